/*
 * What the program has advised and prefetched for each pooled managed block. The driver keeps these
 * by page and beyond a pooled free, so it cannot answer for a block. Thread-safe.
 */
#pragma once

#include "pool/pool.h"

/* All zero for a block that nothing was said about. */
struct da_hints {
    bool read_mostly;
    CUmemLocation preferred;
    CUmemLocation prefetched;
    uint64_t accessed_by; /* bit 0 is the host, and the devices follow */
};

/* The driver's advice reaches a block only if no other block shares its pages. */
static inline bool da_owns_its_pages(const struct da_pool *pool, const struct da_description *block)
{
    return block->size >= pool->arena.config.large_size;
}

/*
 * Both are false without host memory. Advice that is noted for a block that owns its pages is taken
 * back from the driver when the block is freed.
 */
bool da_note_advice(struct da_pool *pool, const struct da_description *block, CUmem_advise advice,
                    CUmemLocation location);
bool da_note_prefetch(struct da_pool *pool, const struct da_description *block,
                      CUmemLocation location);

struct da_hints da_hints_of(const struct da_description *block);
