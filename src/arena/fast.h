/*
 * The usual allocation and free, to be compiled into a hook with no call in them. Each `_fast` call
 * returns false, having changed nothing, whenever the call of that name in arena.h has to rule.
 */
#pragma once

#include "arena/arena.h"
#include "arena/block.h"

/* False means that the address is foreign. Takes no lock. */
DA_INLINE bool da_arena_may_hold(const struct da_arena *arena, uint64_t address)
{
    return address >= atomic_load_explicit(&arena->lowest, memory_order_relaxed) &&
           address <= atomic_load_explicit(&arena->highest, memory_order_relaxed);
}

/* After a free or a retire: whether da_arena_review() could say yes. Takes no lock. */
DA_INLINE bool da_arena_review_is_due(const struct da_arena *arena)
{
    return DA_UNLIKELY(atomic_load_explicit(&arena->keep.review_is_due, memory_order_relaxed));
}

/* With the lock: a block that is not live yet. NULL means only that the slow path must rule. */
DA_INLINE struct da_block *da_cut_fast(struct da_arena *arena, const struct da_route *route,
                                       uint64_t size)
{
    struct da_blocks *lists = route->lists;
    if (DA_UNLIKELY(!lists))
        return NULL;
    uint64_t span = ((size - 1) | route->alignment_mask) + 1;
    uint64_t size_class;
    struct da_block *block = da_blocks_find(lists, span, &size_class, DA_TLSF_BITS);
    /* The slow path would search the request's own class first, so that must be empty. */
    if (DA_UNLIKELY(!block) && lists == arena->regions.spill_from &&
        lists->heads[da_class_of(span, DA_TLSF_BITS)] == &lists->end.entry) {
        lists = arena->regions.spill_to;
        block = da_blocks_find(lists, span, &size_class, DA_TLSF_BITS);
    }
    if (DA_UNLIKELY(!block || !lists->records.spare ||
                    block->entry.address & route->alignment_mask))
        return NULL;
    return da_blocks_cut(lists, block, size_class, span, DA_TLSF_BITS);
}

DA_INLINE bool da_arena_allocate_fast(struct da_arena *arena, uint64_t size, uint64_t *address)
{
    if (DA_UNLIKELY(!size || !da_try_lock(&arena->lock)))
        return false;
    struct da_block *block = da_cut_fast(arena, &arena->routes[da_highest_bit(size)], size);
    if (DA_LIKELY(block)) {
        *address = block->entry.address;
        da_begin_life(arena, block, size);
    }
    da_unlock(&arena->lock);
    return block != NULL;
}

/* True if a live block starts at `address`. `marks` may be NULL. */
DA_INLINE bool da_arena_find_fast(struct da_arena *arena, uint64_t address, unsigned *marks)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    const struct da_entry *entry =
        DA_LIKELY(arena->fast) ? da_table_find(&arena->live, address) : NULL;
    if (entry && marks)
        *marks = da_marks_of((const struct da_block *)entry);
    da_unlock(&arena->lock);
    return entry != NULL;
}

/* With the lock: ends the life of the block at `address`, if it is one for the fast path. */
DA_INLINE struct da_block *da_end_life_fast(struct da_arena *arena, uint64_t address)
{
    if (DA_UNLIKELY(!arena->fast))
        return NULL;
    struct da_entry **link = da_table_link(&arena->live, address);
    struct da_block *block = (struct da_block *)*link;
    if (DA_UNLIKELY(!block || !da_area_of(block)->fast))
        return NULL;
    *link = block->entry.next;
    da_end_life(arena, block);
    return block;
}

DA_INLINE bool da_arena_free_fast(struct da_arena *arena, uint64_t address)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    struct da_block *block = da_end_life_fast(arena, address);
    if (DA_LIKELY(block))
        da_reclaim_fast(arena, block);
    da_unlock(&arena->lock);
    return block != NULL;
}

/* `waiting` gets what da_arena_peek_retired() would then give. */
DA_INLINE bool da_arena_retire_fast(struct da_arena *arena, uint64_t address,
                                    struct da_batch *waiting)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    struct da_block *block = da_end_life_fast(arena, address);
    if (DA_LIKELY(block)) {
        da_batch_add(&arena->retired, block);
        *waiting =
            (struct da_batch){.blocks = arena->retired.blocks, .bytes = arena->retired.bytes};
    }
    da_unlock(&arena->lock);
    return block != NULL;
}
