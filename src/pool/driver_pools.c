/* Following the driver's stream-ordered pools and graph memory. */
#include "pool/driver_pools.h"

#include <devalloc/devalloc.h>

#include "base/pages.h"
#include "pool/devices.h"
#include "pool/owner.h"
#include "pool/stream_ordered.h"
#include "process/environment.h"
#include "stats/shared.h"
#include "tracking/capture.h"

struct pool {
    CUmemoryPool handle; /* NULL once it is destroyed. It lasts until its blocks are freed */
    CUdevice device;     /* -1 for memory of the host */
    _Atomic uint64_t live_bytes;
    struct pool *next;
};

static struct {
    /* It also keeps each reading of the pools together with its entry in the balance. */
    struct da_lock lock;
    struct pool *first;
    struct da_slabs records;
} pools DA_PER_PROCESS;

/* The bytes allocated in captures since a graph last took memory on each device. */
static _Atomic uint64_t captured[DA_MOST_DEVICES] DA_PER_PROCESS;
static atomic_bool has_captured DA_PER_PROCESS;

static struct pool *find(CUmemoryPool handle)
{
    struct pool *pool = pools.first;
    while (pool && pool->handle != handle)
        pool = pool->next;
    return pool;
}

/* Finds a pool's record, or makes one for that device. NULL without host memory. */
static struct pool *enter(CUmemoryPool handle, CUdevice device)
{
    da_lock(&pools.lock);
    struct pool *pool = find(handle);
    for (struct pool *ended = pools.first; ended && !pool; ended = ended->next)
        pool = !ended->handle && !ended->live_bytes ? ended : NULL;
    if (!pool && (pool = da_pages_record(&pools.records, sizeof *pool))) {
        *pool = (struct pool){.next = pools.first};
        pools.first = pool;
    }
    if (pool && !pool->handle) {
        pool->handle = handle;
        pool->device = device;
    }
    da_unlock(&pools.lock);
    return pool;
}

static uint64_t reserved_by(const struct pool *pool)
{
    cuuint64_t reserved = 0;
    if (pool->handle)
        da_driver.cuMemPoolGetAttribute(pool->handle, CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT,
                                        &reserved);
    return da_max(reserved, pool->live_bytes);
}

static void recount_graphs(struct da_balance *balance)
{
    cuuint64_t reserved = 0;
    da_driver.cuDeviceGetGraphMemAttribute(balance->device, CU_GRAPH_MEM_ATTR_RESERVED_MEM_CURRENT,
                                           &reserved);
    da_balance_set(balance, DA_KIND_GRAPH, reserved);
}

/* Reads every pool of the device and its graphs, after a trim if `trims`. */
static void recount_all(struct da_balance *balance, bool trims)
{
    uint64_t reserved = 0;
    struct da_own_calls calls = da_own_calls_begin();
    da_lock(&pools.lock);
    for (const struct pool *pool = pools.first; pool; pool = pool->next) {
        if (pool->device != balance->device)
            continue;
        if (trims && pool->handle)
            DA_IN_DRIVER(da_driver.cuMemPoolTrimTo(pool->handle, 0));
        reserved += reserved_by(pool);
    }
    da_balance_set_pools(balance, reserved);
    if (trims && balance->held[DA_KIND_GRAPH])
        DA_IN_DRIVER(da_driver.cuDeviceGraphMemTrim(balance->device));
    if (balance->held[DA_KIND_GRAPH])
        recount_graphs(balance);
    da_unlock(&pools.lock);
    da_own_calls_end(&calls);
}

void da_recount_driver_pools(struct da_balance *balance)
{
    if (da_nested)
        return;
    if (balance->budget)
        recount_all(balance, false);
    else
        da_balance_set(balance, DA_KIND_IDLE_IN_POOLS, da_stream_pool_idle(balance->device));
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

/* The handle is forgotten first, so that no other thread reads a pool that has gone. */
CUresult da_driver_pool_destroy(CUmemoryPool handle)
{
    da_lock(&pools.lock);
    struct pool *pool = handle ? find(handle) : NULL;
    if (pool)
        pool->handle = NULL;
    CUdevice device = pool ? pool->device : -1;
    da_unlock(&pools.lock);
    CUresult result = da_driver.cuMemPoolDestroy(handle);
    if (result != CUDA_SUCCESS && pool)
        enter(handle, device);
    return result;
}

static bool is_default_pool(CUmemoryPool handle, CUdevice device)
{
    CUmemoryPool usual;
    return da_driver.cuDeviceGetDefaultMemPool(&usual, device) == CUDA_SUCCESS && usual == handle;
}

/* A pool that the program did not create is a default one. NULL if it is not a device's. */
static struct pool *pool_named(CUmemoryPool handle, CUdevice likely)
{
    int count = 0;
    da_lock(&pools.lock);
    struct pool *pool = find(handle);
    da_unlock(&pools.lock);
    if (pool || is_default_pool(handle, likely))
        return pool ? pool : enter(handle, likely);
    da_driver.cuDeviceGetCount(&count);
    for (CUdevice device = 0; device < count; device++)
        if (is_default_pool(handle, device))
            return enter(handle, device);
    return NULL;
}

/* A graph's allocation is refused at once only if it could never fit the budget. */
static void describe_captured(struct da_record *block)
{
    const struct da_balance *balance = block->balance;
    bool can_never_fit = balance->budget && block->size > balance->budget;
    if (da_is_a_device(balance) && !can_never_fit) {
        captured[balance->device] += da_min(block->size, balance->device_bytes);
        has_captured = true;
    }
    block->size = block->charge.bytes = block->charge.footprint = can_never_fit ? block->size : 0;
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
    struct da_record block = {
        .size = size,
        .kind = DA_KIND_STREAM_ORDERED,
        .device = device,
        .balance = da_balance_of(device),
        .charge = {is_on_host ? DA_KIND_PINNED : DA_KIND_STREAM_ORDERED, size, da_in_pages(size)},
        .owner = pool};
    if (da_any_capture_is_open() && da_stream_is_capturing(stream))
        describe_captured(&block);
    return block;
}

void da_driver_pool_served(const struct da_record *block)
{
    struct pool *pool = block->owner;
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
    if (!pool || handle)
        da_stream_pool_freed(block->device, handle, block->size);
    if (pool)
        pool->live_bytes -= block->size;
}

/* Makes room as for an allocation, but refuses nothing: the graph may need less than that. */
static void make_room_for_graph(struct da_balance *balance, uint64_t size)
{
    struct da_charge charge = {DA_KIND_GRAPH, size, size};
    struct da_request request = {balance, DA_KIND_GRAPH, size,
                                 .context = da_context_root(da_context_current())};
    da_request_begin(&request);
    while (da_request_again(&request, da_balance_judge(balance, charge, request.effort)))
        continue;
}

void da_before_graph(void)
{
    int count = 0;
    if (DA_LIKELY(!has_captured) || da_nested || !atomic_exchange(&has_captured, false))
        return;
    da_driver.cuDeviceGetCount(&count);
    for (CUdevice device = 0; device < count && device < DA_MOST_DEVICES; device++) {
        uint64_t size = atomic_exchange(&captured[device], 0);
        if (size)
            make_room_for_graph(da_balance_of(device), size);
    }
}

CUresult da_after_graph(CUresult result)
{
    int count = 0;
    if (result != CUDA_SUCCESS || da_nested || !da_process_may_have_limit() ||
        !da_amount_bytes(da_process_settings()->budget, UINT32_MAX))
        return result;
    struct da_own_calls calls = da_own_calls_begin();
    da_driver.cuDeviceGetCount(&count);
    for (CUdevice device = 0; device < count; device++) {
        struct da_balance *balance = da_balance_of(device);
        da_lock(&pools.lock);
        if (balance->budget)
            recount_graphs(balance);
        da_unlock(&pools.lock);
    }
    da_own_calls_end(&calls);
    return result;
}
