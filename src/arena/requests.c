/* An allocation and a free as their steps. The pool and replay share these, and so agree. */
#include "arena/fast.h"
#include "arena/source.h"

/* Reclaims retired blocks through the backing. False if memory must not be given back now. */
static bool reclaim(struct da_arena *arena, enum da_reclaim how)
{
    struct da_backing *backing = arena->config.backing;
    if (backing->reclaim)
        return backing->reclaim(backing, how);
    if (how != DA_POLL)
        da_arena_reclaim(arena, da_arena_take_retired(arena));
    return true;
}

/*
 * Serves a request without growing, reclaiming retired blocks if it must. It tries the free holes
 * first, since an event that has just been recorded has seldom passed.
 */
static struct da_allocation reuse_retired(struct da_arena *arena, uint64_t size, bool after_fast)
{
    struct da_allocation got = {.outcome = DA_NO_ROOM};
    da_lock(&arena->lock);

    bool has_looked = after_fast && arena->fast;
    uint64_t pending = arena->retired.bytes + arena->bytes_in_batches;
    /* An event costs microseconds, so `deferred` lets a few blocks wait for the next batch. */
    bool are_few =
        arena->config.free_mode == DA_FREE_DEFERRED && pending < arena->counters.held_bytes / 4;
    da_unlock(&arena->lock);
    if (pending && !has_looked)
        got = da_arena_allocate(arena, size, DA_REUSE);
    if (!pending || got.outcome != DA_NO_ROOM)
        return got;
    reclaim(arena, are_few ? DA_POLL : DA_COLLECT);
    if (da_arena_allocate_fast(arena, size, &got.address))
        got.outcome = DA_SERVED;
    return got;
}

/*
 * Whether the request would fail even with every unused byte given back. Waiting for such a request
 * could hang a program that expects the failure.
 */
static bool is_hopeless(struct da_arena *arena, uint64_t size, enum da_outcome outcome)
{
    struct da_backing *backing = arena->config.backing;
    struct da_space own = da_arena_space(arena);
    uint64_t unused =
        backing->unused_bytes ? backing->unused_bytes(backing) : own.held_bytes - own.live_bytes;
    return size > unused && (outcome == DA_CANNOT_GROW || !da_has_room(arena, size - unused));
}

struct da_allocation da_arena_last_resort(struct da_arena *arena, uint64_t size)
{
    reclaim(arena, DA_DRAIN);
    return da_arena_allocate(arena, size, DA_LAST_RESORT);
}

/* When the overhead runs short, the other arenas give up the part that they are not using. */
static void share_overhead(struct da_arena *arena, uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    if (da_budget_room(&config->overhead->budget) >= da_max(size, DA_DEVICE_PAGE))
        return;
    for (struct da_arena *other = config->overhead->arenas; other;
         other = other->bound.next_sharer) {
        if (other == arena)
            continue;
        if (config->idle_is_overhead && da_arena_space(other).idle_bytes &&
            reclaim(other, DA_COLLECT_IF_IDLE))
            da_arena_trim(other);
        da_lock(&other->lock);
        da_bound_release(other);
        da_unlock(&other->lock);
    }
}

struct da_allocation da_arena_serve(struct da_arena *arena, uint64_t size, bool after_fast)
{
    struct da_backing *backing = arena->config.backing;
    share_overhead(arena, size);
    struct da_allocation got = reuse_retired(arena, size, after_fast);
    if (got.outcome == DA_NO_ROOM)
        got = da_arena_allocate(arena, size, DA_GROW);
    if (!da_lacks_room(got.outcome) || is_hopeless(arena, size, got.outcome))
        return got;
    got =
        backing->relieve ? backing->relieve(backing, size, got) : da_arena_last_resort(arena, size);
    if (!da_lacks_room(got.outcome))
        return got;
    struct da_allocation squeezed = da_arena_allocate(arena, size, DA_ANY_HOLE);
    return squeezed.outcome == DA_NO_ROOM ? got : squeezed;
}

void da_arena_after_free(struct da_arena *arena, bool may_wait)
{
    if (!may_wait && da_batch_is_due(da_arena_peek_retired(arena)))
        reclaim(arena, DA_FENCE);
    enum da_surplus surplus =
        da_arena_review_is_due(arena) ? da_arena_review(arena) : DA_NO_SURPLUS;
    if (surplus && reclaim(arena, may_wait || surplus == DA_PAST_BOUND ? DA_DRAIN_IF_SAFE
                                                                       : DA_COLLECT_IF_IDLE))
        da_arena_give_back(arena);
}

void da_arena_after_plain_free(struct da_arena *arena)
{
    if (arena->config.frees_give_back)
        da_arena_after_free(arena, arena->config.free_mode == DA_FREE_WAIT);
}
