/*
 * How much memory a device has and has free, within the limit and the budget, and the length of a
 * pitched row.
 */
#include "compat/compat.h"
#include "pool/allocate.h"
#include "pool/backing.h"
#include "pool/driver_pools.h"
#include "pool/forward.h"
#include "pool/stream_ordered.h"

#define NOTICEABLE (64 * DA_MIB)

static void apply_limit(size_t *total, const struct da_balance *balance)
{
    if (total)
        *total = da_min(*total, da_balance_capacity(balance));
}

CUresult da_total_memory(size_t *total, CUdevice device)
{
    CUresult result = da_driver.cuDeviceTotalMem_v2(total, device);
    if (result == CUDA_SUCCESS && da_process_may_have_limit())
        apply_limit(total, da_balance_of(device));
    return result;
}

/* What a trim would give back to the device. */
static uint64_t idle_on(CUdevice device)
{
    uint64_t idle = 0;
    DA_EACH_POOL (pool) {
        if (pool->owner.device != device || pool->owner.kind != &da_device_memory)
            continue;
        da_fences_collect(&pool->fences);
        idle += da_arena_idle_bytes(&pool->arena);
    }
    return idle;
}

static uint64_t obtainable(struct da_balance *balance, uint64_t driver_free)
{
    struct da_pool *pool = da_current_pool(&da_device_memory, 0);
    uint64_t in_arenas = idle_on(balance->device);
    uint64_t in_pools = da_stream_pool_idle(balance->device);
    if (balance->budget)
        da_recount_driver_pools(balance);
    uint64_t allowed = da_balance_room_after(balance, DA_KIND_DEVICE, in_arenas, in_pools);
    driver_free += in_arenas + in_pools;
    return pool ? da_arena_obtainable(&pool->arena, driver_free, allowed)
                : da_min(driver_free, allowed);
}

/* Programs size one allocation from this answer, so it is what one allocation could get. */
CUresult da_memory_info(size_t *available, size_t *total)
{
    /* Only the driver knows how much of the idle managed memory is on the device. */
    DA_EACH_POOL (pool)
        if (pool->owner.kind == &da_managed_memory && !da_nested &&
            da_arena_idle_bytes(&pool->arena) >= NOTICEABLE)
            da_arena_trim_if_idle(&pool->arena);
    CUresult result = da_driver.cuMemGetInfo_v2(available, total);
    if (result != CUDA_SUCCESS || da_nested)
        return result;
    da_note_call();
    struct da_balance *balance = da_balance_of(da_current_device());
    if (available)
        *available = obtainable(balance, *available);
    apply_limit(total, balance);
    return result;
}

/* Works out the pitch and the size. False if the request is one for the driver to judge. */
static bool measure(struct da_pool *pool, size_t width, size_t height, unsigned element,
                    size_t *pitch, size_t *size)
{
    if (!width || !height || width > INT32_MAX || (element != 4 && element != 8 && element != 16))
        return false;
    size_t unit = da_pitch_unit(pool);
    if (!unit || unit % element)
        return false;
    *pitch = (width + unit - 1) / unit * unit;
    return *pitch <= INT32_MAX && !__builtin_mul_overflow(*pitch, height, size);
}

CUresult da_allocate_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                             unsigned element)
{
    struct da_pool *pool = da_serving_pool(&da_device_memory, 0);
    size_t row;
    size_t size;
    if (!pool || !pointer || !pitch || !measure(pool, width, height, element, &row, &size))
        return da_forward_pitched(pointer, pitch, width, height, element);
    CUresult result = da_allocate(pool, pointer, size);
    if (result == CUDA_SUCCESS)
        *pitch = row;
    return result;
}
