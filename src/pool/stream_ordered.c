/* Raising and trimming the release threshold of each device's default pool. */
#include "pool/stream_ordered.h"

#include <devalloc/devalloc.h>

#include "pool/devices.h"
#include "pool/registry.h"
#include "process/environment.h"
#include "stats/shared.h"
#include "tracking/primary.h"

static struct {
    struct da_lock lock; /* keeps our threshold from overwriting one that the program is setting */
    atomic_bool is_decided[DA_MOST_DEVICES];
    _Atomic(CUmemoryPool) ours[DA_MOST_DEVICES];
} pools DA_PER_PROCESS;

static bool is_wanted(void)
{
    return !da_nested && da_kind_is_pooled(da_process_settings(), DA_KIND_STREAM_ORDERED);
}

static uint64_t attribute_of(CUmemoryPool pool, CUmemPool_attribute attribute)
{
    cuuint64_t value = 0;
    da_driver.cuMemPoolGetAttribute(pool, attribute, &value);
    return value;
}

static cuuint64_t threshold_for(const struct da_balance *balance)
{
    const struct da_settings *settings = da_process_settings();
    uint64_t overhead = da_overhead_limit(settings, DA_KIND_DEVICE, balance, 0);
    uint64_t keep = da_amount_bytes(settings->keep_size, balance->device_bytes);
    return settings->keep == DA_KEEP_SIZE ? da_min(keep, overhead) : overhead;
}

void da_stream_pool_prepare(CUdevice device)
{
    if (device < 0 || device >= DA_MOST_DEVICES || pools.is_decided[device] || !is_wanted())
        return;
    const struct da_balance *balance = da_balance_of(device);
    cuuint64_t threshold = da_is_a_device(balance) ? threshold_for(balance) : 0;
    CUmemoryPool pool;
    struct da_own_calls calls = da_own_calls_begin();
    da_lock(&pools.lock);
    if (!atomic_exchange(&pools.is_decided[device], true) && threshold &&
        !da_driver.cuDeviceGetDefaultMemPool(&pool, device) &&
        !attribute_of(pool, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD) &&
        !da_driver.cuMemPoolSetAttribute(pool, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD, &threshold))
        pools.ours[device] = pool;
    da_unlock(&pools.lock);
    da_own_calls_end(&calls);
}

CUresult da_stream_pool_set(CUmemoryPool pool, CUmemPool_attribute attribute, void *value)
{
    int count = 0;
    if (attribute == CU_MEMPOOL_ATTR_RELEASE_THRESHOLD && is_wanted())
        da_driver.cuDeviceGetCount(&count);
    for (CUdevice device = 0; device < count && device < DA_MOST_DEVICES; device++) {
        CUmemoryPool usual;
        if (da_driver.cuDeviceGetDefaultMemPool(&usual, device) || usual != pool)
            continue;
        da_lock(&pools.lock);
        pools.is_decided[device] = true;
        pools.ours[device] = NULL;
        da_unlock(&pools.lock);
    }
    return da_driver.cuMemPoolSetAttribute(pool, attribute, value);
}

uint64_t da_stream_pool_idle(CUdevice device)
{
    CUmemoryPool pool = device >= 0 && device < DA_MOST_DEVICES ? pools.ours[device] : NULL;
    if (!pool)
        return 0;
    struct da_own_calls calls = da_own_calls_begin();
    uint64_t reserved = attribute_of(pool, CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT);
    uint64_t used = attribute_of(pool, CU_MEMPOOL_ATTR_USED_MEM_CURRENT);
    da_own_calls_end(&calls);
    return da_less_or_zero(reserved, used);
}

uint64_t da_stream_pool_trim(CUdevice device)
{
    uint64_t given = 0;
    for (CUdevice each = 0; each < DA_MOST_DEVICES; each++) {
        uint64_t idle =
            device == each || device == DEVALLOC_ALL_DEVICES ? da_stream_pool_idle(each) : 0;
        CUmemoryPool pool = pools.ours[each];
        if (!idle || !pool)
            continue;
        struct da_own_calls calls = da_own_calls_begin();
        DA_IN_DRIVER(da_driver.cuMemPoolTrimTo(pool, 0));
        da_own_calls_end(&calls);
        given += da_less_or_zero(idle, da_stream_pool_idle(each));
    }
    return given;
}
