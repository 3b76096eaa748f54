/* An allocation and a free as their steps. The pool and replay share these, and so agree. */
#include "arena/fast.h"
#include "arena/room.h"

bool da_arena_bring_back(struct da_arena *arena, enum da_reclaim how)
{
    struct da_backing *backing = arena->config.backing;
    if (backing->reclaim)
        return backing->reclaim(backing, how);
    if (how == DA_WAIT_FOR_OLDEST)
        return false;
    if (how != DA_POLL)
        da_arena_reclaim(arena, da_arena_take_retired(arena));
    return how != DA_COLLECT_IF_IDLE_NOW || backing->is_idle(backing);
}

uint64_t da_arena_trim_if_idle(struct da_arena *arena)
{
    bool may_trim =
        da_arena_idle_bytes(arena) && da_arena_bring_back(arena, DA_COLLECT_IF_IDLE_NOW);
    return may_trim ? da_arena_trim(arena) : 0;
}

uint64_t da_arena_drain_and_trim(struct da_arena *arena)
{
    bool may_trim = da_arena_idle_bytes(arena) && da_arena_bring_back(arena, DA_DRAIN);
    return may_trim ? da_arena_trim(arena) : 0;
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
    da_arena_bring_back(arena, are_few ? DA_POLL : DA_COLLECT);
    if (da_arena_allocate_fast(arena, size, &got.address))
        got.outcome = DA_SERVED;
    return got;
}

/* When the overhead runs short, the other arenas give up the part that they are not using. */
static void share_overhead(struct da_arena *arena, uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    if (da_overhead_untaken(config->overhead) >= da_max(size, DA_DEVICE_PAGE))
        return;
    for (struct da_arena *other = config->balance->machine->arenas; other; other = other->next) {
        if (other == arena || other->config.overhead != config->overhead)
            continue;
        if (config->idle_is_overhead && da_arena_idle_bytes(other) &&
            da_arena_bring_back(other, DA_COLLECT_IF_IDLE))
            da_arena_trim(other);
        da_lock(&other->lock);
        da_bound_release(other);
        da_unlock(&other->lock);
    }
}

struct da_allocation da_arena_serve(struct da_arena *arena, uint64_t size, bool after_fast)
{
    share_overhead(arena, size);
    struct da_allocation got = reuse_retired(arena, size, after_fast);
    return got.outcome == DA_SERVED ? got : da_arena_make_room_for(arena, size);
}

void da_arena_after_free(struct da_arena *arena, bool may_wait)
{
    if (!may_wait && da_batch_is_due(da_arena_peek_retired(arena)))
        da_arena_bring_back(arena, DA_FENCE);
    enum da_surplus surplus =
        da_arena_review_is_due(arena) ? da_arena_review(arena) : DA_NO_SURPLUS;
    if (surplus &&
        da_arena_bring_back(arena, may_wait || surplus == DA_PAST_BOUND ? DA_DRAIN_IF_SAFE
                                                                        : DA_COLLECT_IF_IDLE))
        da_arena_give_back(arena);
}

void da_arena_after_plain_free(struct da_arena *arena)
{
    if (arena->config.frees_give_back)
        da_arena_after_free(arena, arena->config.free_mode == DA_FREE_WAIT);
}
