/* What an arena could still give. */
#include "arena/internal.h"
#include "arena/paging.h"

/* A strategy's rounding can make this much less than `room`. */
static uint64_t largest_request_in(const struct da_arena *arena, uint64_t room)
{
    uint64_t size = 0;
    for (uint64_t bit = DA_LARGEST_REQUEST; bit >= arena->config.alignment; bit /= 2) {
        uint64_t needed = da_arena_needed_for(arena, size | bit);
        if (needed && needed <= room)
            size |= bit;
    }
    return size;
}

uint64_t da_arena_largest_request(struct da_arena *arena, uint64_t room)
{
    da_lock(&arena->lock);
    if (arena->config.pager)
        room = da_round_down(room, da_paging_chunk_size(&arena->config));
    if (!arena->native && da_arena_prepare(arena))
        room = largest_request_in(arena, room);
    da_unlock(&arena->lock);
    return room;
}

static uint64_t largest_fit(const struct da_arena *arena)
{
    if (!arena->heap)
        return 0;
    if (arena->paging.chunks)
        return largest_request_in(arena, da_paging_largest_free(arena));
    if (arena->blocks) {
        uint64_t largest = da_blocks_largest_fit(arena->blocks);
        return largest - da_min(largest, 2 * arena->config.margin);
    }
    struct devalloc_heap_stats stats;
    devalloc_heap_get_stats(arena->heap, &stats);
    return largest_request_in(arena, stats.largest_free_bytes);
}

struct da_supply da_arena_supply(struct da_arena *arena)
{
    da_lock(&arena->lock);
    struct da_supply supply = {
        .idle_bytes = da_paging_idle_bytes(arena),
        .largest_fit = largest_fit(arena),
        .held_bytes = arena->counters.held_bytes,
        .live_bytes = arena->counters.live_bytes,
        .can_grow = arena->native || arena->config.grow || !arena->started,
    };
    DA_TREE_EACH (range, &arena->holdings)
        if (da_arena_is_spare(arena, (const struct da_holding *)range))
            supply.idle_bytes += range->size;
    da_unlock(&arena->lock);
    return supply;
}
