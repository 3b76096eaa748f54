/* Blocks in heaps of any strategy: all that the sources share. The lock must be held. */
#pragma once

#include "arena/block.h"

/* The margin on each side of the block for a request. */
static inline uint64_t da_margin_for(const struct da_arena_config *config, uint64_t size)
{
    return da_round_up(config->margin, da_alignment_for(config, size));
}

/* The bytes that a request takes in a heap, with its rounding and margins. */
static inline uint64_t da_span_for(const struct da_arena_config *config, uint64_t size)
{
    return da_round_up(size, da_alignment_for(config, size)) + 2 * da_margin_for(config, size);
}

/* The bytes that it takes with a region to itself, where no neighbour needs its end rounded. */
static inline uint64_t da_single_span_for(const struct da_arena_config *config, uint64_t size)
{
    return config->margin ? da_span_for(config, size) : da_round_up(size, config->alignment);
}

/* For an address where no live block starts: DA_NOT_LIVE or DA_FOREIGN. */
static inline enum da_address_status da_status_of_other(const struct da_arena *arena,
                                                        uint64_t address)
{
    return da_tree_containing(&arena->areas, address) ? DA_NOT_LIVE : DA_FOREIGN;
}

static inline void da_observe(struct da_arena *arena, enum da_action action, uint64_t address,
                              uint64_t size)
{
    if (arena->config.observe)
        arena->config.observe(arena, action, address, size);
}

/* Whether the arena uses this heap's own record for a block, and so needs none of its own. */
static inline bool da_shares_records(const struct devalloc_heap *heap)
{
    return heap->strategy == &da_tlsf || heap->strategy == &da_segregated_fit;
}

/* Makes `*heap`, unless that is done. False without host memory. */
bool da_have_heap(struct da_arena *arena, struct devalloc_heap **heap, uint64_t granularity);

/* Gives a heap the aligned part of an idle area. False if there is none, or no host memory. */
bool da_attach(struct da_area *area, struct devalloc_heap *heap);
void da_detach(struct da_area *area);

/* The size of the part of an area that is aligned to `granularity`. */
uint64_t da_aligned_size(const struct da_area *area, uint64_t granularity);

/*
 * Each gives a block that is not live yet, for da_serve() or da_uncut(). Otherwise it gives NULL
 * and why: DA_NO_ROOM or DA_HOST_FULL. da_cut() takes a heap, which may be NULL; da_whole() is for
 * a region that is in none.
 */
struct da_block *da_cut(struct da_arena *arena, struct devalloc_heap *heap, uint64_t size,
                        enum da_outcome *why);
struct da_block *da_whole(struct da_arena *arena, struct da_area *area, uint64_t address,
                          uint64_t size, enum da_outcome *why);

/*
 * As da_cut(), but only where the bound allows, and it lowers the region's floor. The heap's
 * granularity must suit the request. `region` is NULL, or the region to cut from, which da_attach()
 * has just given to the heap.
 */
struct da_block *da_cut_within_bound(struct da_arena *arena, struct devalloc_heap *heap,
                                     const struct da_area *region, uint64_t size, int64_t floor,
                                     enum da_outcome *why);

/* Gives a block's memory back to its heap, if it has one, and recycles its record. */
void da_uncut(struct da_arena *arena, struct da_block *block);

/* Makes a block live, and counts and traces it. */
struct da_allocation da_serve(struct da_arena *arena, struct da_block *block);

/* Makes host memory ready for this many live blocks in a heap, as far as its strategy allows. */
void da_prepare_blocks(struct da_arena *arena, struct devalloc_heap *heap, uint64_t count);

/* The smallest region that serves a request, in a heap or in none; 0 if no device has that much. */
uint64_t da_region_size_for(const struct da_arena *arena, const struct devalloc_heap *heap,
                            uint64_t size);

/*
 * The largest request that a free range would serve. The heap is NULL for memory that is in none.
 */
uint64_t da_largest_request_in(const struct da_arena *arena, const struct devalloc_heap *heap,
                               uint64_t start, uint64_t room);
/* The largest request that any hole of a heap would serve. The heap may be NULL. */
uint64_t da_largest_fit_in(const struct da_arena *arena, const struct devalloc_heap *heap);
