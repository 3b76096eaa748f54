/*
 * The usual allocation and free, to be compiled into a hook with no call in them. Each `_fast` call
 * returns false, having changed nothing, when the slow path in arena.h must handle the request.
 */
#pragma once

#include "arena/arena.h"
#include "arena/block.h"
#include "arena/bound.h"
#include "base/ticks.h"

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

/* Whether a request would add to a region's risk, and is below its least request. */
DA_INLINE bool da_is_too_small_for(const struct da_area *area, uint64_t size)
{
    return DA_UNLIKELY((int64_t)size <= area->floor) && size < area->least_request;
}

/* With the lock: cuts a block that is not live yet. NULL if the slow path must decide. */
DA_INLINE struct da_block *da_cut_fast(struct da_arena *arena, const struct da_route *route,
                                       uint64_t size)
{
    struct da_blocks *lists = route->lists;
    if (DA_UNLIKELY(!lists))
        return NULL;
    uint64_t span = ((size - 1) | route->alignment_mask) + 1;
    uint64_t size_class;
    struct da_block *block = da_blocks_find(lists, span, &size_class, DA_TLSF_BITS);
    if (DA_UNLIKELY(!block || !lists->records.spare))
        return NULL;
    /*
     * The holes come in the slow path's order, so that a traced run places blocks in the same way.
     */
    for (unsigned probes = DA_MOST_PROBES - 1;
         DA_UNLIKELY(da_is_too_small_for(da_area_of(block), size));) {
        if (!--probes || !(size_class = da_blocks_class_above(lists, size_class, DA_TLSF_BITS)))
            return NULL;
        block = (struct da_block *)lists->heads[size_class];
    }
    if (DA_UNLIKELY(block->entry.address & route->alignment_mask))
        return NULL;
    struct da_area *area = da_area_of(block);
    if (DA_UNLIKELY((int64_t)size <= area->floor)) {
        int64_t risk = area->floor - da_floor_for(&arena->config, size);
        if (DA_UNLIKELY(risk > arena->bound.spare))
            return NULL;
        arena->bound.spare -= risk;
        area->floor -= risk;
    }
    return da_blocks_cut(lists, block, size_class, span, DA_TLSF_BITS);
}

DA_INLINE bool da_arena_allocate_fast(struct da_arena *arena, uint64_t size, uint64_t *address)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    struct da_block *block = da_cut_fast(arena, &arena->routes[da_route_number(size)], size);
    if (DA_LIKELY(block)) {
        *address = block->entry.address;
        da_begin_life(arena, block, size);
    }
    da_unlock(&arena->lock);
    return block != NULL;
}

/* With the lock: the link to the live block at `address`, if the fast path may free it. */
DA_INLINE struct da_entry **da_link_fast(struct da_arena *arena, uint64_t address)
{
    struct da_entry **link = da_table_link(&arena->live, address);
    return DA_LIKELY(*link && da_area_of((struct da_block *)*link)->fast) ? link : NULL;
}

/* The size of the live block that starts at `address`, or 0 if the slow path must say. */
DA_INLINE uint64_t da_arena_request_fast(struct da_arena *arena, uint64_t address)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return 0;
    struct da_entry **link = da_link_fast(arena, address);
    uint64_t request = link ? da_request_of((struct da_block *)*link) : 0;
    da_unlock(&arena->lock);
    return request;
}

DA_INLINE struct da_block *da_end_life_at(struct da_arena *arena, struct da_entry **link)
{
    struct da_block *block = (struct da_block *)*link;
    *link = block->entry.next;
    da_end_life(arena, block);
    return block;
}

DA_INLINE bool da_arena_free_fast(struct da_arena *arena, uint64_t address)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    struct da_entry **link = da_link_fast(arena, address);
    if (DA_LIKELY(link))
        da_reclaim_fast(arena, da_end_life_at(arena, link));
    da_unlock(&arena->lock);
    return link != NULL;
}

/* A free in two steps, with a wait for the device between them and one look-up for both. */
struct da_waiting_free {
    struct da_entry **link; /* NULL if the first step declined */
    uint64_t changes;
};

/* Rises whenever the table of live blocks changes, and so tells whether a link is still good. */
DA_INLINE uint64_t da_changes_of(const struct da_arena *arena)
{
    return DA_AS_ONE_VALUE(arena->counters.allocations + arena->counters.frees +
                           arena->other_changes);
}

/*
 * Finds the block. If the link is not NULL, da_arena_end_free() or da_arena_cancel_free() must
 * follow.
 */
DA_INLINE struct da_waiting_free da_arena_begin_free(struct da_arena *arena, uint64_t address)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return (struct da_waiting_free){0};
    struct da_waiting_free begun = {.changes = da_changes_of(arena)};
    begun.link = da_link_fast(arena, address);
    if (DA_LIKELY(begun.link))
        arena->waits++;
    da_unlock(&arena->lock);
    return begun;
}

/*
 * Frees the block, and counts a wait that began at the tick `start`. False, with nothing changed,
 * if another thread has used the arena meanwhile. The clock is read after the lock is taken, where
 * the processor can overlap it with the rest of the free.
 */
DA_INLINE bool da_arena_end_free(struct da_arena *arena, struct da_waiting_free begun,
                                 uint64_t start)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    bool is_as_it_was = da_changes_of(arena) == begun.changes;
    if (DA_LIKELY(is_as_it_was)) {
        arena->waits--;
        arena->counters.waiting_ticks += da_ticks() - start;
        da_reclaim_fast(arena, da_end_life_at(arena, begun.link));
    }
    da_unlock(&arena->lock);
    return is_as_it_was;
}

/* Retires the block, and gives `waiting` what da_arena_peek_retired() would then return. */
DA_INLINE bool da_arena_retire_fast(struct da_arena *arena, uint64_t address,
                                    struct da_batch *waiting)
{
    if (DA_UNLIKELY(!da_try_lock(&arena->lock)))
        return false;
    struct da_entry **link = da_link_fast(arena, address);
    if (DA_LIKELY(link)) {
        da_batch_add(&arena->retired, da_end_life_at(arena, link));
        *waiting =
            (struct da_batch){.blocks = arena->retired.blocks, .bytes = arena->retired.bytes};
    }
    da_unlock(&arena->lock);
    return link != NULL;
}
