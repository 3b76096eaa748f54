/* The driver calls behind an arena's regions, and what the driver says of its room. */
#include "pool/backing.h"

#include "pool/forward.h"
#include "stats/shared.h"
#include "tracking/capture.h"

/* Asking a busy device whether it is idle costs as much as a thousand frees. */
#define IDLE_CHECK_MILLISECONDS 10

_Static_assert(DA_BACKING_OK == CUDA_SUCCESS && DA_BACKING_FULL == CUDA_ERROR_OUT_OF_MEMORY,
               "the driver's results are this backing's");

static struct da_owner *owner_of(struct da_backing *backing)
{
    return &DA_CONTAINER(backing, struct da_pool, backing)->owner;
}

/* The owner is current here, since an arena grows only in a call that found it by that context. */
static int reserve(struct da_backing *backing, uint64_t size, uint64_t *base)
{
    const struct da_owner *owner = owner_of(backing);
    CUdeviceptr pointer = 0;
    if (owner->kind == &da_device_memory)
        da_watch_available(da_balance_of(owner->device));
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = owner->kind->allocate(&pointer, size, owner->flavour);
    da_own_calls_end(&calls);
    *base = pointer;
    return (int)result;
}

static int release(struct da_backing *backing, uint64_t base, uint64_t size)
{
    (void)size;
    struct da_owner *owner = owner_of(backing);
    struct da_entered entered;
    CUresult result = da_context_enter(&entered, owner->context);
    if (result != CUDA_SUCCESS)
        return (int)result;
    result = owner->kind->free(base);
    da_context_leave(&entered);
    return (int)result;
}

static bool is_idle(struct da_backing *backing)
{
    return da_owner_is_idle(owner_of(backing), 0);
}

/* Whether the device is idle, once the pool's retired blocks are behind a fence. */
static bool is_idle_after_frees(struct da_pool *pool)
{
    da_fences_advance(&pool->fences);
    return da_owner_is_idle(&pool->owner, da_arena_idle_bytes(&pool->arena));
}

/* The same for a free, which does not ask again soon after a no. */
static bool seems_idle(struct da_pool *pool)
{
    uint64_t now = da_milliseconds();
    uint64_t idle = da_arena_idle_bytes(&pool->arena);
    if (now < pool->next_idle_check && idle < 2 * pool->idle_at_last_check)
        return false;
    if (is_idle_after_frees(pool))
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
    if ((how == DA_COLLECT_IF_IDLE && !seems_idle(pool)) ||
        (how == DA_COLLECT_IF_IDLE_NOW && !is_idle_after_frees(pool)))
        return false;
    if (how == DA_WAIT_FOR_OLDEST)
        return pool->fences.count && da_fences_wait_for_oldest(&pool->fences);
    if (how == DA_POLL)
        da_fences_poll(&pool->fences);
    else if (how == DA_FENCE)
        da_fences_advance(&pool->fences);
    else if (how == DA_DRAIN_IF_SAFE || how == DA_DRAIN)
        da_fences_drain(&pool->fences);
    else
        da_fences_collect(&pool->fences);
    return true;
}

static const void *context(struct da_backing *backing)
{
    return owner_of(backing)->context;
}

static struct da_allocation forward(struct da_backing *backing, uint64_t size,
                                    enum da_effort effort)
{
    return da_forward_instead(owner_of(backing), size, effort);
}

uint64_t da_driver_free_bytes(void)
{
    size_t available = 0;
    size_t total;
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = da_driver.cuMemGetInfo_v2(&available, &total);
    da_own_calls_end(&calls);
    return result == CUDA_SUCCESS ? available : UINT64_MAX;
}

/*
 * Whether the current context's device would give `size` more. The driver's count is only a hint:
 * on some machines it leaves out a page cache that an allocation would reclaim. So a no is tested
 * by allocating, with cuMemCreate if it can, since that memory can be given back without a wait.
 */
static bool current_device_has_room(uint64_t size)
{
    CUdevice device;
    if (size <= da_driver_free_bytes() || da_driver.cuCtxGetDevice(&device) != CUDA_SUCCESS)
        return true;
    CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                      .location = {CU_MEM_LOCATION_TYPE_DEVICE, device}};
    size_t unit = DA_DEVICE_PAGE;
    CUmemGenericAllocationHandle handle;
    CUdeviceptr pointer;
    struct da_own_calls calls = da_own_calls_begin();
    da_driver.cuMemGetAllocationGranularity(&unit, &properties, CU_MEM_ALLOC_GRANULARITY_MINIMUM);
    CUresult result =
        DA_IN_DRIVER(da_driver.cuMemCreate(&handle, da_round_up(size, unit), &properties, 0));
    if (result == CUDA_SUCCESS)
        DA_IN_DRIVER(da_driver.cuMemRelease(handle));
    else if (result != CUDA_ERROR_OUT_OF_MEMORY &&
             (result = DA_IN_DRIVER(da_driver.cuMemAlloc_v2(&pointer, size))) == CUDA_SUCCESS)
        DA_IN_DRIVER(da_driver.cuMemFree_v2(pointer));
    da_own_calls_end(&calls);
    return result == CUDA_SUCCESS;
}

static bool has_room(struct da_backing *backing, uint64_t size)
{
    (void)backing;
    return current_device_has_room(size);
}

bool da_driver_has_room_for(const struct da_request *request, uint64_t size)
{
    const struct da_balance *balance = request->balance;
    /* Nothing tells how much the host has. Only an arena's own frees are worth a wait there. */
    if (request->kind == DA_KIND_PINNED && !balance->is_integrated)
        return request->arena != NULL;
    return balance->device == da_current_device() ? current_device_has_room(size)
                                                  : size <= balance->device_bytes;
}

struct da_backing da_driver_backing(void)
{
    return (struct da_backing){.reserve = reserve,
                               .release = release,
                               .is_idle = is_idle,
                               .has_room = has_room,
                               .reclaim = reclaim,
                               .context = context,
                               .forward = forward};
}

/* No formula is documented, so this allocates the narrowest row and reads its pitch. */
size_t da_pitch_unit(struct da_pool *pool)
{
    if (pool->pitch_unit)
        return pool->pitch_unit;
    struct da_balance *balance = pool->arena.config.balance;
    struct da_charge page = {DA_KIND_DEVICE, 0, .footprint = DA_DEVICE_PAGE};
    if (da_balance_reserve(balance, page, DA_LAST_RESORT) != DA_DONE)
        return 0;
    CUdeviceptr probe;
    size_t unit = 0;
    struct da_own_calls calls = da_own_calls_begin();
    /* On a busy device a free would wait, so the row is left to go with its context. */
    bool has_row = !DA_IN_DRIVER(da_driver.cuMemAllocPitch_v2(&probe, &unit, 1, 1, 4));
    bool is_left = has_row && !da_owner_is_idle(&pool->owner, 0);
    if (has_row && !is_left)
        DA_IN_DRIVER(da_driver.cuMemFree_v2(probe));
    da_own_calls_end(&calls);
    da_balance_commit(balance, page, is_left ? page.footprint : 0);
    pool->probe_footprint += is_left ? page.footprint : 0;
    pool->pitch_unit = has_row ? unit : 0;
    return pool->pitch_unit;
}
