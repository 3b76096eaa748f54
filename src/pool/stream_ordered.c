/* Keeping the release threshold of each device's default pool above its live bytes. */
#include "pool/stream_ordered.h"

#include <devalloc/devalloc.h>

#include "arena/keep.h"
#include "base/pages.h"
#include "pool/devices.h"
#include "pool/registry.h"
#include "process/environment.h"
#include "stats/shared.h"
#include "tracking/primary.h"

/*
 * A pool whose threshold is ours. Its bytes are worked out from the requests, since reading the
 * driver's would cost each call two more.
 */
struct kept_pool {
    CUmemoryPool handle;
    uint64_t live;
    uint64_t threshold; /* from live and idle bytes together, up to live bytes and the allowance */
    struct da_keep keep;
};

static struct {
    /* It guards the records, and keeps our threshold from overwriting one that the program sets. */
    struct da_lock lock;
    struct da_slabs records; /* never given back, so a record's handle can be read with no lock */
    atomic_bool is_decided[DA_MOST_DEVICES];
    _Atomic(struct kept_pool *) ours[DA_MOST_DEVICES];
} pools DA_PER_PROCESS;

static bool is_wanted(void)
{
    return !da_nested && da_kind_is_pooled(da_process_settings(), DA_KIND_STREAM_ORDERED);
}

static struct kept_pool *ours_on(CUdevice device)
{
    return device >= 0 && device < DA_MOST_DEVICES ? pools.ours[device] : NULL;
}

static uint64_t attribute_of(CUmemoryPool pool, CUmemPool_attribute attribute)
{
    cuuint64_t value = 0;
    da_driver.cuMemPoolGetAttribute(pool, attribute, &value);
    return value;
}

/* The idle bytes that may always stay. */
static uint64_t baseline_for(const struct da_settings *settings, struct da_balance *balance)
{
    bool is_current = balance->device == da_current_device();
    uint64_t available = is_current ? da_available_bytes(balance) : balance->available;
    if (settings->keep == DA_KEEP_AUTO)
        return da_overhead_limit(settings, DA_KIND_DEVICE, balance, available);
    return settings->keep == DA_KEEP_ALL
               ? UINT64_MAX
               : da_amount_bytes(settings->keep_size,
                                 available ? available : balance->device_bytes);
}

static uint64_t highest_threshold(const struct kept_pool *pool)
{
    return pool->live + da_min(pool->keep.allowed, UINT64_MAX - pool->live);
}

/* Moves the threshold to the live bytes and the allowance. False if the driver refuses. */
static bool set_threshold(struct kept_pool *pool)
{
    cuuint64_t threshold = highest_threshold(pool);
    if (threshold == pool->threshold)
        return true;
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = da_driver.cuMemPoolSetAttribute(
        pool->handle, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD, &threshold);
    da_own_calls_end(&calls);
    if (result == CUDA_SUCCESS)
        pool->threshold = threshold;
    return result == CUDA_SUCCESS;
}

/* With the lock: raises the threshold of a default pool, unless someone else has. */
static void adopt(CUdevice device, uint64_t baseline)
{
    CUmemoryPool handle = da_default_pool_of(device);
    if (!handle || attribute_of(handle, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD))
        return;
    struct kept_pool *pool = da_pages_record(&pools.records, sizeof *pool);
    if (!pool)
        return;
    *pool = (struct kept_pool){.handle = handle};
    da_keep_init(&pool->keep, baseline, da_process_settings()->keep == DA_KEEP_AUTO);
    if (set_threshold(pool))
        pools.ours[device] = pool;
}

void da_stream_pool_prepare(CUdevice device)
{
    if (device < 0 || device >= DA_MOST_DEVICES || pools.is_decided[device] || !is_wanted())
        return;
    struct da_balance *balance = da_balance_of(device);
    uint64_t baseline = da_is_a_device(balance) ? baseline_for(da_process_settings(), balance) : 0;
    struct da_own_calls calls = da_own_calls_begin();
    da_lock(&pools.lock);
    if (!pools.is_decided[device] && baseline)
        adopt(device, baseline);
    pools.is_decided[device] = true;
    da_unlock(&pools.lock);
    da_own_calls_end(&calls);
}

/* Takes the lock and gives the device's pool, if that is ours and `handle` means it. */
static struct kept_pool *lock_if_ours(CUdevice device, CUmemoryPool handle)
{
    struct kept_pool *pool = ours_on(device);
    if (!pool || (handle && handle != pool->handle))
        return NULL;
    da_lock(&pools.lock);
    if (ours_on(device))
        return pool;
    da_unlock(&pools.lock);
    return NULL;
}

/*
 * The threshold rises only when the pool grows, and falls only when it allows too much. So a loop
 * that is warm makes no extra call.
 */
void da_stream_pool_allocated(CUdevice device, CUmemoryPool handle, uint64_t size)
{
    struct kept_pool *pool = lock_if_ours(device, handle);
    if (!pool)
        return;
    uint64_t reused = da_min(size, pool->keep.idle);
    pool->live += size;
    da_keep_note_reuse(&pool->keep, reused);
    if (size > reused) {
        da_keep_note_growth(&pool->keep, size - reused);
        /* Taking a gigabyte again costs a pool tens of milliseconds. */
        da_keep_expect_again(&pool->keep, size);
        set_threshold(pool);
    }
    da_unlock(&pools.lock);
}

static void trim_to(CUmemoryPool handle, uint64_t size)
{
    struct da_own_calls calls = da_own_calls_begin();
    DA_IN_DRIVER(da_driver.cuMemPoolTrimTo(handle, size));
    da_own_calls_end(&calls);
}

void da_stream_pool_freed(CUdevice device, CUmemoryPool handle, uint64_t size)
{
    struct kept_pool *pool = lock_if_ours(device, handle);
    if (!pool)
        return;
    struct da_keep *keep = &pool->keep;
    size = da_min(size, pool->live);
    pool->live -= size;
    keep->idle += size;
    da_keep_note_free(keep, size);
    if (keep->review_is_due)
        da_keep_review(keep);
    uint64_t surplus = da_keep_surplus(keep);
    da_keep_note_reuse(keep, surplus);
    da_keep_note_given_back(keep, surplus);
    if (pool->threshold > highest_threshold(pool))
        set_threshold(pool);
    uint64_t threshold = pool->threshold;
    da_unlock(&pools.lock);
    /* The pool looks at its threshold only in a synchronisation, and none may follow. */
    if (surplus)
        trim_to(pool->handle, threshold);
}

/* The device whose default pool this is, or -1. Also -1 unless its threshold could be ours. */
static CUdevice device_of_threshold(CUmemoryPool pool, CUmemPool_attribute attribute)
{
    bool could_be_ours = attribute == CU_MEMPOOL_ATTR_RELEASE_THRESHOLD && is_wanted();
    return could_be_ours ? da_device_of_default_pool(pool, -1) : -1;
}

CUresult da_stream_pool_get(CUmemoryPool pool, CUmemPool_attribute attribute, void *value)
{
    CUdevice device = device_of_threshold(pool, attribute);
    if (device < 0)
        return da_driver.cuMemPoolGetAttribute(pool, attribute, value);
    da_lock(&pools.lock);
    CUresult result = da_driver.cuMemPoolGetAttribute(pool, attribute, value);
    if (result == CUDA_SUCCESS && pools.ours[device])
        *(cuuint64_t *)value = 0;
    da_unlock(&pools.lock);
    return result;
}

CUresult da_stream_pool_set(CUmemoryPool pool, CUmemPool_attribute attribute, void *value)
{
    CUdevice device = device_of_threshold(pool, attribute);
    if (device < 0)
        return da_driver.cuMemPoolSetAttribute(pool, attribute, value);
    da_lock(&pools.lock);
    CUresult result = da_driver.cuMemPoolSetAttribute(pool, attribute, value);
    if (result == CUDA_SUCCESS) {
        pools.is_decided[device] = true;
        pools.ours[device] = NULL;
    }
    da_unlock(&pools.lock);
    return result;
}

uint64_t da_stream_pool_idle(CUdevice device)
{
    const struct kept_pool *pool = ours_on(device);
    if (!pool)
        return 0;
    struct da_own_calls calls = da_own_calls_begin();
    uint64_t reserved = attribute_of(pool->handle, CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT);
    uint64_t used = attribute_of(pool->handle, CU_MEMPOOL_ATTR_USED_MEM_CURRENT);
    da_own_calls_end(&calls);
    return da_less_or_zero(reserved, used);
}

uint64_t da_stream_pool_trim(CUdevice device)
{
    uint64_t given = 0;
    for (CUdevice each = 0; each < DA_MOST_DEVICES; each++) {
        const struct kept_pool *pool =
            device == each || device == DEVALLOC_ALL_DEVICES ? ours_on(each) : NULL;
        uint64_t idle = pool ? da_stream_pool_idle(each) : 0;
        if (!idle)
            continue;
        trim_to(pool->handle, 0);
        given += da_less_or_zero(idle, da_stream_pool_idle(each));
    }
    return given;
}
