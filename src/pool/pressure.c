/* Making room on a device: reclaiming freed blocks, and trimming this pool and its rivals. */
#include "pool/pressure.h"

#include "pool/backing.h"
#include "pool/stream_ordered.h"
#include "tracking/capture.h"
#include "tracking/context.h"

/* Asking a busy device whether it is idle costs as much as a thousand frees. */
#define IDLE_CHECK_MILLISECONDS 10
#define MOST_ROUNDS 8
#define PAUSE_MICROSECONDS 200

static bool is_idle_now(struct da_pool *pool)
{
    uint64_t now = da_milliseconds();
    if (now < pool->next_idle_check &&
        da_arena_space(&pool->arena).idle_bytes < 2 * pool->idle_at_last_check)
        return false;
    da_fences_advance(&pool->fences);
    uint64_t idle = da_arena_space(&pool->arena).idle_bytes;
    if (da_owner_is_idle(&pool->owner, idle))
        return true;
    /* Ask again only when ten times the cost has passed, or there is twice as much to gain. */
    pool->next_idle_check = now + da_max(IDLE_CHECK_MILLISECONDS, da_patience_for(idle) / 100);
    pool->idle_at_last_check = idle;
    return false;
}

static bool reclaim(struct da_backing *backing, enum da_reclaim how)
{
    struct da_pool *pool = DA_CONTAINER(backing, struct da_pool, backing);
    if ((how == DA_COLLECT_IF_IDLE || how == DA_DRAIN_IF_SAFE) &&
        (da_nested || da_context_is_capturing(pool->owner.context)))
        return false;
    if (how == DA_COLLECT_IF_IDLE && !is_idle_now(pool))
        return false;
    if (how == DA_POLL)
        da_fences_poll(&pool->fences);
    else if (how == DA_FENCE)
        da_fences_advance(&pool->fences);
    else if (how == DA_COLLECT || how == DA_COLLECT_IF_IDLE)
        da_fences_collect(&pool->fences);
    else
        da_fences_drain(&pool->fences);
    return true;
}

/* Drains and trims a pool, unless it has nothing idle that would be worth the wait. */
static uint64_t trim(struct da_pool *pool)
{
    if (!pool->owner.context || !da_arena_space(&pool->arena).idle_bytes)
        return 0;
    da_fences_drain(&pool->fences);
    return da_arena_trim(&pool->arena);
}

uint64_t da_trim(CUdevice device)
{
    uint64_t given = da_nested ? 0 : da_stream_pool_trim(device);
    DA_EACH_POOL (pool)
        if (!da_nested && (device == DEVALLOC_ALL_DEVICES || pool->owner.device == device))
            given += trim(pool);
    return given;
}

/* Whether memory that `pool` gave back could serve such a request on `device`. */
static bool competes(const struct da_pool *pool, CUdevice device, bool on_device)
{
    return pool->owner.kind->on_device == on_device && pool->owner.device == device;
}

uint64_t da_unused_bytes(CUdevice device, bool on_device)
{
    uint64_t unused = on_device ? da_stream_pool_idle(device) : 0;
    DA_EACH_POOL (pool) {
        struct da_space space =
            competes(pool, device, on_device) ? da_arena_space(&pool->arena) : (struct da_space){0};
        unused += space.held_bytes - space.live_bytes;
    }
    return unused;
}

static uint64_t unused_nearby(struct da_backing *backing)
{
    const struct da_owner *owner = &DA_CONTAINER(backing, struct da_pool, backing)->owner;
    return da_unused_bytes(owner->device, owner->kind->on_device);
}

static bool could_fit(CUdevice device, CUdevice current, uint64_t size)
{
    uint64_t unused = da_unused_bytes(device, true);
    size_t total = 0;
    if (size <= unused)
        return true;
    if (device == current)
        return da_driver_has_room(size - unused);
    return da_driver.cuDeviceTotalMem_v2(&total, device) != CUDA_SUCCESS || size <= total;
}

struct returns {
    unsigned running;
    unsigned done;
};

static struct returns returns_on(CUdevice device)
{
    struct returns sum = {0};
    DA_EACH_POOL (pool) {
        if (pool->owner.device == device) {
            sum.running += pool->owner.returning;
            sum.done += pool->owner.returned;
        }
    }
    return sum;
}

/*
 * Waits for memory that other threads are bringing back. Says whether any has since `done` was
 * read.
 */
static bool await_returns(CUdevice device, unsigned done)
{
    struct returns now = returns_on(device);
    for (; now.running && now.done == done; now = returns_on(device))
        da_sleep(PAUSE_MICROSECONDS);
    return now.done != done;
}

/*
 * Waits for the fences one by one. An event covers only the work before a free, so these waits are
 * the shortest that could do.
 */
static struct da_allocation reuse_freed_blocks(struct da_pool *pool, uint64_t size)
{
    struct da_allocation got = {.outcome = DA_NO_ROOM};
    for (unsigned tries = MOST_ROUNDS * pool->fences.count;
         tries && got.outcome == DA_NO_ROOM && da_fences_wait_for_oldest(&pool->fences); tries--)
        got = da_arena_allocate(&pool->arena, size, DA_REUSE);
    return got;
}

static const struct da_context *richest_but(const struct da_context *own, CUdevice device,
                                            bool on_device)
{
    const struct da_context *richest = NULL;
    uint64_t most = 0;
    DA_EACH_POOL (pool) {
        if (!competes(pool, device, on_device) || pool->owner.context == own)
            continue;
        uint64_t idle = da_arena_space(&pool->arena).idle_bytes;
        if (idle > most) {
            most = idle;
            richest = pool->owner.context;
        }
    }
    return richest;
}

/*
 * Trims the pools of one class of donors, where `own` is the context that needs memory. May wait.
 */
static uint64_t trim_donors(enum da_donors donors, CUdevice device, bool on_device,
                            const struct da_context *own)
{
    const struct da_context *named =
        donors == DA_RICHEST_CONTEXT ? richest_but(own, device, on_device) : own;
    uint64_t given = 0;
    DA_EACH_POOL (pool)
        if (competes(pool, device, on_device) &&
            (pool->owner.context == named) != (donors == DA_OTHER_CONTEXTS))
            given += trim(pool);
    return given;
}

static uint64_t trim_idle_rivals(const struct da_pool *pool)
{
    uint64_t given = pool->owner.kind->on_device ? da_stream_pool_trim(pool->owner.device) : 0;
    DA_EACH_POOL (other)
        if (other != pool && competes(other, pool->owner.device, pool->owner.kind->on_device))
            given += da_trim_if_idle(other, 1);
    return given;
}

static struct da_allocation wait_for_room(struct da_pool *pool, uint64_t size)
{
    const struct da_owner *owner = &pool->owner;
    struct da_allocation got = da_arena_last_resort(&pool->arena, size);
    for (enum da_donors donors = DA_OWN_CONTEXT; donors < DA_NO_DONORS; donors++)
        if (da_lacks_room(got.outcome) &&
            trim_donors(donors, owner->device, owner->kind->on_device, owner->context))
            got = da_arena_allocate(&pool->arena, size, DA_LAST_RESORT);
    return got;
}

/*
 * Finds room on a full device, in steps that each may wait for more work than the one before. None
 * waits for another device.
 */
static struct da_allocation relieve(struct da_backing *backing, uint64_t size,
                                    struct da_allocation failed)
{
    struct da_pool *pool = DA_CONTAINER(backing, struct da_pool, backing);
    /* The arena knows no bound on managed memory, which may exceed the device's. */
    if (pool->owner.kind == &da_managed_memory &&
        !could_fit(pool->owner.device, pool->owner.device, size))
        return failed;
    struct da_allocation got =
        trim_idle_rivals(pool) ? da_arena_allocate(&pool->arena, size, DA_GROW) : failed;
    if (!da_lacks_room(got.outcome))
        return got;
    got = reuse_freed_blocks(pool, size);
    for (unsigned round = 0; got.outcome != DA_SERVED && round < MOST_ROUNDS; round++) {
        unsigned done = returns_on(pool->owner.device).done;
        got = wait_for_room(pool, size);
        if (!da_lacks_room(got.outcome) || !await_returns(pool->owner.device, done))
            break;
    }
    return got;
}

void da_share_pressure(struct da_backing *backing)
{
    backing->reclaim = reclaim;
    backing->unused_bytes = unused_nearby;
    backing->relieve = relieve;
}

uint64_t da_trim_if_idle(struct da_pool *pool, uint64_t least)
{
    if (!pool->owner.context || da_arena_space(&pool->arena).idle_bytes < least)
        return 0;
    da_fences_advance(&pool->fences);
    if (!da_owner_is_idle(&pool->owner, da_arena_space(&pool->arena).idle_bytes))
        return 0;
    da_fences_collect(&pool->fences);
    return da_arena_trim(&pool->arena);
}

bool da_make_room(CUdevice device, uint64_t size, enum da_donors *next)
{
    if (da_nested || *next == DA_NO_DONORS)
        return false;
    /* This repeats only while it frees something, so the retries come to an end. */
    if (da_stream_pool_trim(DEVALLOC_ALL_DEVICES))
        return true;
    if (!da_pools)
        return false;
    if (*next == DA_IDLE_CONTEXTS) {
        /* On any device: a call can need memory elsewhere too, as a graph that spans them does. */
        DA_EACH_POOL (pool)
            da_trim_if_idle(pool, 1);
        *next = DA_OWN_CONTEXT;
        /* Try again even if we gave nothing back, since another thread may just have. */
        return true;
    }
    struct da_context *context = da_context_root(da_context_current());
    CUdevice current = context ? context->device : DA_CURRENT_DEVICE;
    if (device == DA_CURRENT_DEVICE)
        device = current;
    if (!could_fit(device, current, size))
        return false;
    unsigned done = returns_on(device).done;
    while (*next < DA_NO_DONORS)
        if (trim_donors((*next)++, device, true, context))
            return true;
    return await_returns(device, done);
}
