/* A block's record, and what its allocation and free do to the counters. The lock must be held. */
#pragma once

#include "arena/state.h"

/*
 * A live block's tag holds its requested size above two bits: DA_LIVE, and DA_NOTED, which says
 * that its `note` has its id and marks.
 */
#define DA_NOTED 2
#define DA_TAG_BITS 2

DA_INLINE uint64_t da_request_of(const struct da_block *block)
{
    return block->entry.tag >> DA_TAG_BITS;
}

DA_INLINE unsigned da_marks_of(const struct da_block *block)
{
    return block->entry.tag & DA_NOTED ? block->note % (1U << DA_MARK_BITS) : 0;
}

DA_INLINE struct da_area *da_area_of(const struct da_block *block)
{
    return block->region_note;
}

DA_INLINE void da_begin_life(struct da_arena *arena, struct da_block *block, uint64_t request)
{
    struct da_counters *counters = &arena->counters;
    struct da_area *area = da_area_of(block);
    assert(request && block->entry.address - area->range.base < area->range.size);
    assert(!da_table_find(&arena->live, block->entry.address));
    block->entry.tag = (request << DA_TAG_BITS) + DA_LIVE;
    da_index_note(&arena->index, counters->allocations, block->entry.address);
    counters->allocations++;
    counters->live_bytes += request;
    if (DA_UNLIKELY(counters->live_bytes > counters->peak_live_bytes))
        counters->peak_live_bytes = counters->live_bytes;
    if (!area->live_blocks++)
        da_keep_note_reuse(&arena->keep, area->range.size);
    da_table_insert(&arena->live, &block->entry);
}

/* Counts a free. The caller has already taken the block out of the table. */
DA_INLINE void da_end_life(struct da_arena *arena, const struct da_block *block)
{
    struct da_area *area = da_area_of(block);
    assert(area->live_blocks && arena->counters.live_bytes >= da_request_of(block));
    arena->counters.frees++;
    arena->counters.live_bytes -= da_request_of(block);
    if (!--area->live_blocks) {
        arena->keep.idle += area->range.size;
        arena->bound.spare += area->idle_floor - area->floor;
        area->floor = area->idle_floor;
    }
    da_keep_note_free(&arena->keep, da_request_of(block));
}

/* Notes a region whose last live block has gone, so that growth finds it without a walk. */
DA_INLINE void da_note_if_vacated(struct da_arena *arena, struct da_area *area)
{
    if (DA_UNLIKELY(!area->listed) && !area->live_blocks) {
        area->listed = true;
        area->next_vacated = arena->regions.vacated;
        arena->regions.vacated = area;
    }
}

DA_INLINE void da_batch_add(struct da_batch *batch, struct da_block *block)
{
    block->entry.next = batch->first;
    batch->first = &block->entry;
    batch->blocks++;
    batch->bytes += da_request_of(block);
}

DA_INLINE void da_reclaim_fast(struct da_arena *arena, struct da_block *block)
{
    struct da_area *area = da_area_of(block);
    da_note_if_vacated(arena, area);
    da_blocks_release(area->fast, block, DA_TLSF_BITS);
}
