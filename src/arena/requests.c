/* An allocation and a free as their steps. The pool and replay share these, and so agree. */
#include "arena/fast.h"
#include "arena/source.h"

/* False if memory must not be given back now. */
static bool reclaim(struct da_arena *arena, enum da_reclaim how)
{
    struct da_backing *backing = arena->config.backing;
    if (backing->reclaim)
        return backing->reclaim(backing, how);
    if (how != DA_POLL)
        da_arena_reclaim(arena, da_arena_take_retired(arena));
    return true;
}

/* Held memory first, since an event that has just been recorded has seldom passed. */
static struct da_allocation reuse_retired(struct da_arena *arena, uint64_t size, bool after_fast)
{
    struct da_allocation got = {.outcome = DA_NO_ROOM};
    da_lock(&arena->lock);
    uint64_t pending = arena->retired.bytes + arena->bytes_in_batches;
    /* An event costs microseconds, so `deferred` lets a few blocks wait for the next batch. */
    bool are_few =
        arena->config.free_mode == DA_FREE_DEFERRED && pending < arena->counters.held_bytes / 4;
    da_unlock(&arena->lock);
    if (pending && !after_fast)
        got = da_arena_allocate(arena, size, DA_REUSE);
    if (!pending || got.outcome != DA_NO_ROOM)
        return got;
    reclaim(arena, are_few ? DA_POLL : DA_COLLECT);
    if (da_arena_allocate_fast(arena, size, &got.address))
        got.outcome = DA_SERVED;
    return got;
}

/* Waiting for a request that will fail anyway could hang a program that expects the failure. */
static bool is_hopeless(struct da_arena *arena, uint64_t size, enum da_outcome outcome)
{
    struct da_backing *backing = arena->config.backing;
    struct da_space own = da_arena_space(arena);
    uint64_t unused =
        backing->unused_bytes ? backing->unused_bytes(backing) : own.held_bytes - own.live_bytes;
    return size > unused && (outcome == DA_CANNOT_GROW || size - unused > da_room(arena));
}

struct da_allocation da_arena_last_resort(struct da_arena *arena, uint64_t size)
{
    reclaim(arena, DA_DRAIN);
    struct da_allocation got = da_arena_allocate(arena, size, DA_LAST_RESORT);
    if (da_lacks_room(got.outcome) && da_arena_space(arena).idle_bytes && da_arena_trim(arena))
        got = da_arena_allocate(arena, size, DA_LAST_RESORT);
    return got;
}

struct da_allocation da_arena_serve(struct da_arena *arena, uint64_t size, bool after_fast)
{
    struct da_backing *backing = arena->config.backing;
    struct da_allocation got = reuse_retired(arena, size, after_fast);
    if (got.outcome == DA_NO_ROOM)
        got = da_arena_allocate(arena, size, DA_GROW);
    if (!da_lacks_room(got.outcome) || is_hopeless(arena, size, got.outcome))
        return got;
    return backing->relieve ? backing->relieve(backing, size, got)
                            : da_arena_last_resort(arena, size);
}

void da_arena_after_free(struct da_arena *arena, bool may_wait)
{
    if (!may_wait && da_batch_is_due(da_arena_peek_retired(arena)))
        reclaim(arena, DA_FENCE);
    if (da_arena_review_is_due(arena) && da_arena_review(arena) &&
        reclaim(arena, may_wait ? DA_DRAIN_IF_SAFE : DA_COLLECT_IF_IDLE))
        da_arena_give_back(arena);
}

void da_arena_after_plain_free(struct da_arena *arena)
{
    if (arena->config.frees_give_back)
        da_arena_after_free(arena, arena->config.free_mode == DA_FREE_WAIT);
}
