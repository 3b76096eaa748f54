/* A trace's live blocks by arena and pointer, each with a small number that is then used again. */
#pragma once

#include "base/compiler.h"

struct da_live_block {
    uint64_t pointer; /* 0 in a spare record */
    uint64_t size;
    uint32_t arena;
    uint32_t next; /* in its bucket, or among the spare ones; a slot plus 1 */
};

/* Empty when zeroed. A block's slot is its position in `blocks`. */
struct da_live_blocks {
    struct da_live_block *blocks;
    uint32_t *buckets;
    uint32_t capacity;
    uint32_t used; /* the most that were ever live */
    uint32_t spare;
    uint32_t count;
};

void da_live_blocks_clear(struct da_live_blocks *live);

bool da_live_blocks_has(const struct da_live_blocks *live, uint32_t arena, uint64_t pointer);

/* The block is not live yet, and its pointer is not 0. NULL when the host has no memory. */
struct da_live_block *da_live_blocks_add(struct da_live_blocks *live, struct da_live_block block);

/* NULL when it is not live. The size stays until the next block is added. */
struct da_live_block *da_live_blocks_remove(struct da_live_blocks *live, uint32_t arena,
                                            uint64_t pointer);
