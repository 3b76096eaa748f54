/*
 * The usual allocation and free, to be compiled into a hook with no call in them. Each returns
 * false, having changed nothing, whenever the call of the same name in arena.h has to rule.
 */
#ifndef DEVALLOC_ARENA_FAST_H
#define DEVALLOC_ARENA_FAST_H

#include "arena/arena.h"

/* A live entry's tag is its request, above the heap's own bit. */
DA_INLINE uint64_t da_request_of(const struct da_entry *entry)
{
    return entry->tag >> 1;
}

DA_INLINE void da_count_allocation(struct da_arena *arena, struct da_entry *entry, uint64_t size)
{
    struct da_counters *counters = &arena->counters;
    entry->tag = size * 2 + DA_LIVE;
    counters->allocations++;
    counters->live_bytes += size;
    if (DA_UNLIKELY(counters->live_bytes > counters->peak_live_bytes))
        counters->peak_live_bytes = counters->live_bytes;
}

DA_INLINE void da_count_free(struct da_arena *arena, const struct da_entry *entry)
{
    arena->counters.frees++;
    arena->counters.live_bytes -= da_request_of(entry);
}

DA_INLINE void da_batch_add(struct da_batch *batch, struct da_entry *entry)
{
    entry->next = batch->first;
    batch->first = entry;
    batch->blocks++;
    batch->bytes += da_request_of(entry);
}

DA_INLINE bool da_arena_allocate_fast(struct da_arena *arena, uint64_t size, uint64_t *address)
{
    if (DA_UNLIKELY(size - 1 >= DA_LARGEST_REQUEST || !da_try_lock(&arena->lock)))
        return false;
    uint64_t rounded = ((size - 1) | arena->alignment_mask) + 1;
    struct da_block *block = NULL;
    if (DA_LIKELY(arena->fast))
        block = da_blocks_take(arena->fast, rounded, DA_TLSF_BITS);
    if (DA_LIKELY(block)) {
        da_count_allocation(arena, &block->entry, size);
        *address = block->entry.address;
    }
    da_unlock(&arena->lock);
    return block != NULL;
}

DA_INLINE bool da_arena_free_fast(struct da_arena *arena, uint64_t address)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    struct da_blocks *blocks = arena->fast;
    struct da_entry *entry = DA_LIKELY(blocks) ? da_table_remove(&blocks->live, address) : NULL;
    if (DA_LIKELY(entry)) {
        da_count_free(arena, entry);
        da_blocks_release(blocks, (struct da_block *)entry, DA_TLSF_BITS);
    }
    da_unlock(&arena->lock);
    return entry != NULL;
}

/* `waiting` gets what da_arena_peek_retired() would then give. */
DA_INLINE bool da_arena_retire_fast(struct da_arena *arena, uint64_t address,
                                    struct da_batch *waiting)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    struct da_blocks *blocks = arena->fast;
    struct da_entry *entry = DA_LIKELY(blocks) ? da_table_remove(&blocks->live, address) : NULL;
    if (DA_LIKELY(entry)) {
        da_count_free(arena, entry);
        da_batch_add(&arena->retired, entry);
        *waiting =
            (struct da_batch){.blocks = arena->retired.blocks, .bytes = arena->retired.bytes};
    }
    da_unlock(&arena->lock);
    return entry != NULL;
}

#endif
