/* Following the driver's stream-ordered pools, and frees that have yet to run. */
#include "pool/driver_pools.h"

#include <devalloc/devalloc.h>

#include "base/pages.h"
#include "ledger/ledger.h"
#include "pool/devices.h"
#include "pool/events.h"
#include "pool/graphs.h"
#include "pool/owner.h"
#include "pool/stream_ordered.h"
#include "process/environment.h"
#include "stats/shared.h"
#include "tracking/capture.h"

/* A record with no handle is what is left of a destroyed pool, or stands for one pending free. */
struct pool {
    CUmemoryPool handle;
    CUdevice device; /* -1 for memory of the host */
    _Atomic uint64_t live_bytes;
    uint64_t leaving_bytes; /* freed, but held until `events` have passed */
    struct da_event *events;
    struct pool *next;
};

static struct {
    /* It also keeps each reading of the pools together with its entry in the balance. */
    struct da_lock lock;
    struct pool *first;
    struct da_slabs records;
} pools DA_PER_PROCESS;

static struct pool *find(CUmemoryPool handle)
{
    struct pool *pool = pools.first;
    while (pool && pool->handle != handle)
        pool = pool->next;
    return pool;
}

/* With the lock: an empty record for that device. NULL without host memory. */
static struct pool *new_record(CUdevice device)
{
    struct pool *pool = pools.first;
    while (pool && (pool->handle || pool->live_bytes || pool->events))
        pool = pool->next;
    if (!pool && (pool = da_pages_record(&pools.records, sizeof *pool))) {
        *pool = (struct pool){.next = pools.first};
        pools.first = pool;
    }
    if (pool) {
        pool->device = device;
        pool->leaving_bytes = 0;
    }
    return pool;
}

/* Finds a pool's record, or makes one. */
static struct pool *enter(CUmemoryPool handle, CUdevice device)
{
    da_lock(&pools.lock);
    struct pool *pool = find(handle);
    if (!pool && (pool = new_record(device)))
        pool->handle = handle;
    da_unlock(&pools.lock);
    return pool;
}

/* With the lock. */
static uint64_t reserved_by(struct pool *pool)
{
    cuuint64_t reserved = 0;
    if (pool->handle)
        da_driver.cuMemPoolGetAttribute(pool->handle, CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT,
                                        &reserved);
    if (da_events_poll(&pool->events, false))
        pool->leaving_bytes = 0;
    return da_max(reserved, pool->live_bytes) + pool->leaving_bytes;
}

/* Reads every pool of the device and its graphs, after a trim if `trims`. */
static void recount_all(struct da_balance *balance, bool trims)
{
    uint64_t reserved = 0;
    struct da_own_calls calls = da_own_calls_begin();
    /* Without a budget, no allocation asks which pool it is using. */
    CUmemoryPool usual = balance->budget ? NULL : da_default_pool_of(balance->device);
    if (usual)
        enter(usual, balance->device);
    uint64_t ours = balance->budget ? UINT64_MAX : da_stream_pool_idle(balance->device);
    da_lock(&pools.lock);
    for (struct pool *pool = pools.first; pool; pool = pool->next) {
        if (pool->device != balance->device)
            continue;
        if (trims && pool->handle)
            DA_IN_DRIVER(da_driver.cuMemPoolTrimTo(pool->handle, 0));
        reserved += reserved_by(pool);
    }
    da_balance_set_pools(balance, reserved, ours);
    da_unlock(&pools.lock);
    da_own_calls_end(&calls);
    if (balance->held[DA_KIND_GRAPH])
        da_recount_graphs(balance, trims);
}

void da_recount_driver_pools(struct da_balance *balance)
{
    if (!da_nested && da_is_a_device(balance))
        recount_all(balance, false);
}

static uint64_t kept_by_driver(const struct da_balance *balance)
{
    return balance->held[DA_KIND_IDLE_IN_POOLS] + balance->held[DA_KIND_GRAPH];
}

static bool trim_for_budget(struct da_balance *balance)
{
    uint64_t before = kept_by_driver(balance);
    recount_all(balance, true);
    return kept_by_driver(balance) < before;
}

/* The driver keeps memory whose free has not run yet. This waits for as little as will do. */
static bool wait_and_trim(const struct da_request *request)
{
    struct da_balance *balance = request->balance;
    if (request->stream && !da_stream_is_capturing(request->stream)) {
        struct da_own_calls calls = da_own_calls_begin();
        DA_WAITING(da_driver.cuStreamSynchronize(request->stream));
        da_own_calls_end(&calls);
        if (trim_for_budget(balance))
            return true;
    }
    for (int is_own = 1; is_own >= 0; is_own--) {
        DA_EACH_CONTEXT (context) {
            if (context->device != balance->device || !da_context_is_root(context) ||
                (context == request->context) != is_own)
                continue;
            if (da_wait_for(context) == DA_CONTEXT_IS_BUSY)
                da_wait_by_freeing(context);
            if (trim_for_budget(balance))
                return true;
        }
    }
    return false;
}

bool da_trim_driver_pools(const struct da_request *request, bool may_wait)
{
    struct da_balance *balance = request->balance;
    if (balance->budget && may_wait)
        return kept_by_driver(balance) && (trim_for_budget(balance) || wait_and_trim(request));
    if (balance->budget)
        return trim_for_budget(balance);
    bool has_given = da_stream_pool_trim(request->size ? balance->device : DEVALLOC_ALL_DEVICES);
    if (has_given)
        da_recount_driver_pools(balance);
    return has_given;
}

CUresult da_driver_pool_create(CUmemoryPool *pool, const CUmemPoolProps *properties)
{
    CUresult result = da_driver.cuMemPoolCreate(pool, properties);
    if (result == CUDA_SUCCESS && !da_nested)
        enter(*pool, properties->location.type == CU_MEM_LOCATION_TYPE_DEVICE
                         ? properties->location.id
                         : -1);
    return result;
}

/* With the lock: keeps counting the memory of a pool's frees that have not run, once it is gone. */
static void follow_last_frees(struct pool *pool)
{
    struct da_own_calls calls = da_own_calls_begin();
    DA_IN_DRIVER(da_driver.cuMemPoolTrimTo(pool->handle, 0));
    pool->leaving_bytes = reserved_by(pool) - pool->live_bytes;
    da_own_calls_end(&calls);
    DA_EACH_CONTEXT (context)
        if (pool->leaving_bytes && context->device == pool->device && da_context_is_root(context))
            da_event_after_context(context, &pool->events);
}

/* The lock is held throughout, so that no other thread reads a pool that has gone. */
CUresult da_driver_pool_destroy(CUmemoryPool handle)
{
    da_lock(&pools.lock);
    struct pool *pool = handle ? find(handle) : NULL;
    if (pool && !da_nested && da_balance_of(pool->device)->budget)
        follow_last_frees(pool);
    CUresult result = da_driver.cuMemPoolDestroy(handle);
    if (pool && result == CUDA_SUCCESS)
        pool->handle = NULL;
    else if (pool)
        pool->leaving_bytes = 0;
    da_unlock(&pools.lock);
    return result;
}

/* A pool that the program did not create is a default one. NULL if it is not a device's. */
static struct pool *pool_named(CUmemoryPool handle, CUdevice likely)
{
    da_lock(&pools.lock);
    struct pool *pool = find(handle);
    da_unlock(&pools.lock);
    if (pool)
        return pool;
    CUdevice device = da_device_of_default_pool(handle, likely);
    return device < 0 ? NULL : enter(handle, device);
}

/*
 * A captured allocation takes nothing yet, so only `charge.bytes` keeps its size. It is refused at
 * once only if it could never fit the budget.
 */
static void describe_captured(struct da_record *block)
{
    if (!block->balance->budget || block->size <= block->balance->budget)
        block->size = block->charge.footprint = 0;
}

static bool is_captured(const struct da_record *block)
{
    return !block->size && block->charge.bytes && da_is_a_device(block->balance);
}

struct da_record da_stream_ordered_request(size_t size, CUmemoryPool handle, CUstream stream)
{
    const struct da_context *context = da_context_of_stream(stream);
    CUdevice device = context ? context->device : -1;
    da_stream_pool_prepare(device);
    if (!handle && da_balance_of(device)->budget)
        da_driver.cuDeviceGetMemPool(&handle, device);
    struct pool *pool = handle && !da_nested ? pool_named(handle, device) : NULL;
    bool is_on_host = handle && !da_nested && (!pool || pool->device < 0);
    device = pool && !is_on_host ? pool->device : device;
    struct da_record block = {.size = size,
                              .kind = DA_KIND_STREAM_ORDERED,
                              .device = device,
                              .balance = da_balance_of(device),
                              .charge = {is_on_host ? DA_KIND_PINNED : DA_KIND_STREAM_ORDERED, size,
                                         .footprint = da_in_pages(size)},
                              .owner = pool};
    if (da_any_capture_is_open() && da_stream_is_capturing(stream))
        describe_captured(&block);
    return block;
}

void da_driver_pool_served(const struct da_record *block)
{
    struct pool *pool = block->owner;
    if (is_captured(block))
        da_graph_allocated(block->balance, block->charge.bytes);
    if (pool)
        pool->live_bytes += block->size;
    da_stream_pool_allocated(block->device, pool ? pool->handle : NULL, block->size);
    if (block->balance->budget)
        da_recount_driver_pools(block->balance);
}

void da_driver_pool_freed(const struct da_record *block)
{
    struct pool *pool = block->owner;
    /* A pool that has been destroyed was not the default one. */
    CUmemoryPool handle = pool ? pool->handle : NULL;
    if (is_captured(block))
        da_graph_freed(block->balance, block->charge.bytes);
    if (!pool || handle)
        da_stream_pool_freed(block->device, handle, block->size);
    if (pool)
        pool->live_bytes -= block->size;
}

/* Whether a budget counts the block, and no pool's figures will show it until its free has run. */
static bool would_vanish_early(const struct da_record *block)
{
    const struct pool *pool = block->owner;
    return block->balance->budget && !da_nested &&
           (block->kind == DA_KIND_DEVICE ||
            (block->charge.kind == DA_KIND_STREAM_ORDERED && block->size && pool && !pool->handle));
}

void da_release_in_stream(struct da_record *block, CUstream stream)
{
    struct da_context *context = would_vanish_early(block) ? da_context_of_stream(stream) : NULL;
    if (!context || da_stream_is_capturing(stream)) {
        da_ledger_release(block, DA_FREE);
        return;
    }
    /* The lock keeps a recount from coming between the two places where the bytes are counted. */
    da_lock(&pools.lock);
    struct pool *leaving = new_record(block->device);
    if (leaving) {
        /* A small block shares its page. */
        leaving->leaving_bytes = da_min(block->charge.footprint, 2 * block->size);
        da_event_after_stream(context, stream, &leaving->events);
    }
    block->charge.lingers = true;
    da_ledger_release(block, DA_FREE);
    da_unlock(&pools.lock);
}
