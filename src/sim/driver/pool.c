/*
 * Stream-ordered allocation. A pool's memory outlives contexts. What its release threshold does not
 * keep goes back to the device when the free runs.
 */
#include "sim/driver/memory.h"
#include "sim/driver/work.h"

/* What the pool has reserved is the charge of its object. */
struct CUmemPoolHandle_st {
    struct da_sim_object object;
    uint64_t used;     /* as requested */
    uint64_t occupied; /* with padding */
    size_t allocations;
    bool destroyed; /* it lasts until its allocations have gone */
    uint64_t attributes[CU_MEMPOOL_ATTR_USED_MEM_HIGH + 1];
};

static CUmemoryPool default_pools[DA_SIM_MAX_DEVICES];
/* NULL stands for the default pool. */
static CUmemoryPool current_pools[DA_SIM_MAX_DEVICES];

/* These attributes are ints, and the later ones have 64 bits. */
static bool is_switch(CUmemPool_attribute attribute)
{
    return attribute < CU_MEMPOOL_ATTR_RELEASE_THRESHOLD;
}

static CUresult new_pool(CUmemoryPool *out, CUdevice device)
{
    *out = da_sim_object_charged(sizeof(**out), DA_SIM_POOL, NULL, device, 0);
    if (!*out)
        return CUDA_ERROR_OUT_OF_MEMORY;
    for (CUmemPool_attribute attribute = 1; is_switch(attribute); attribute++)
        (*out)->attributes[attribute] = 1;
    return CUDA_SUCCESS;
}

static CUresult check(CUmemoryPool pool)
{
    return da_sim_object_check(pool, DA_SIM_POOL) || pool->destroyed ? CUDA_ERROR_INVALID_VALUE
                                                                     : CUDA_SUCCESS;
}

CUresult da_sim_pool_default(CUmemoryPool *out, CUdevice device)
{
    TRY(da_sim_device_check(device));
    if (!default_pools[device])
        TRY(new_pool(&default_pools[device], device));
    return ANSWER(out, default_pools[device]);
}

CUresult da_sim_pool_current(CUmemoryPool *out, CUdevice device)
{
    TRY(da_sim_device_check(device));
    return current_pools[device] ? ANSWER(out, current_pools[device])
                                 : da_sim_pool_default(out, device);
}

CUresult da_sim_pool_set_current(CUdevice device, CUmemoryPool pool)
{
    TRY(da_sim_device_check(device));
    TRY(check(pool));
    if (pool->object.device != device)
        return CUDA_ERROR_INVALID_VALUE;
    current_pools[device] = pool;
    return CUDA_SUCCESS;
}

CUresult da_sim_pool_create(CUmemoryPool *out, const CUmemPoolProps *properties)
{
    if (!out || !properties || properties->allocType != CU_MEM_ALLOCATION_TYPE_PINNED ||
        properties->location.type != CU_MEM_LOCATION_TYPE_DEVICE)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_device_check(properties->location.id));
    return new_pool(out, properties->location.id);
}

/* Gives back idle memory until `keep` bytes are reserved. Live bytes count towards those. */
static void shrink(CUmemoryPool pool, uint64_t keep)
{
    keep = da_sim_larger(keep, pool->occupied);
    if (keep >= pool->object.charge)
        return;
    da_sim_device_refund(pool->object.device, pool->object.charge - keep);
    pool->object.charge = keep;
}

static void release_idle(CUmemoryPool pool)
{
    shrink(pool, pool->destroyed ? 0 : pool->attributes[CU_MEMPOOL_ATTR_RELEASE_THRESHOLD]);
    if (pool->destroyed && !pool->allocations)
        da_sim_object_destroy(pool, DA_SIM_POOL);
}

CUresult da_sim_pool_destroy(CUmemoryPool pool)
{
    TRY(check(pool));
    CUdevice device = pool->object.device;
    if (pool == default_pools[device])
        return CUDA_ERROR_INVALID_VALUE;
    if (pool == current_pools[device])
        current_pools[device] = NULL;
    pool->destroyed = true;
    release_idle(pool);
    return CUDA_SUCCESS;
}

CUresult da_sim_pool_trim(CUmemoryPool pool, size_t keep)
{
    TRY(check(pool));
    shrink(pool, keep);
    return CUDA_SUCCESS;
}

/* Makes an allocation's bytes idle in its pool. */
static void vacate(struct da_sim_allocation *allocation)
{
    if (allocation->freed)
        LIST_REMOVE(allocation, in_stream);
    allocation->pool->used -= allocation->range.size;
    allocation->pool->occupied -= da_sim_allocation_padded(allocation);
    allocation->held = false;
}

void da_sim_pool_give_back(struct da_sim_allocation *allocation)
{
    if (allocation->held)
        vacate(allocation);
    allocation->pool->allocations--;
    release_idle(allocation->pool);
}

static CUresult check_attribute(CUmemoryPool pool, CUmemPool_attribute attribute, const void *value)
{
    TRY(check(pool));
    return value && attribute && attribute < LENGTH(pool->attributes) ? CUDA_SUCCESS
                                                                      : CUDA_ERROR_INVALID_VALUE;
}

static bool is_current_use(CUmemPool_attribute attribute)
{
    return attribute == CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT ||
           attribute == CU_MEMPOOL_ATTR_USED_MEM_CURRENT;
}

/* The present value of what one of the four attributes of use measures. */
static uint64_t current_use(CUmemoryPool pool, CUmemPool_attribute attribute)
{
    return attribute < CU_MEMPOOL_ATTR_USED_MEM_CURRENT ? pool->object.charge : pool->used;
}

CUresult da_sim_pool_attribute(CUmemoryPool pool, CUmemPool_attribute attribute, void *out)
{
    TRY(check_attribute(pool, attribute, out));
    if (is_switch(attribute))
        return ANSWER((int *)out, (int)pool->attributes[attribute]);
    return ANSWER((cuuint64_t *)out, is_current_use(attribute) ? current_use(pool, attribute)
                                                               : pool->attributes[attribute]);
}

CUresult da_sim_pool_set_attribute(CUmemoryPool pool, CUmemPool_attribute attribute, void *value)
{
    TRY(check_attribute(pool, attribute, value));
    uint64_t number = is_switch(attribute) ? *(int *)value != 0 : *(cuuint64_t *)value;
    bool is_peak = attribute > CU_MEMPOOL_ATTR_RELEASE_THRESHOLD;
    if (is_current_use(attribute) || (is_peak && number))
        return CUDA_ERROR_INVALID_VALUE;
    pool->attributes[attribute] = is_peak ? current_use(pool, attribute) : number;
    return CUDA_SUCCESS;
}

static void raise_peak(CUmemoryPool pool, CUmemPool_attribute peak)
{
    pool->attributes[peak] = da_sim_larger(pool->attributes[peak], current_use(pool, peak));
}

/*
 * Makes room for `size` more bytes. What this stream has freed can be had at once, since the stream
 * orders its uses. Only the bytes pass on: the old allocation keeps its address until its free
 * runs.
 */
static CUresult make_room(CUmemoryPool pool, uint64_t size, CUstream stream)
{
    struct da_sim_allocation *next = LIST_FIRST(&stream->freed);
    while (next && pool->occupied + size > pool->object.charge) {
        struct da_sim_allocation *freed = next;
        next = LIST_NEXT(freed, in_stream);
        if (freed->pool == pool)
            vacate(freed);
    }
    if (pool->occupied + size <= pool->object.charge)
        return CUDA_SUCCESS;
    TRY(da_sim_object_grow(&pool->object, pool->occupied + size - pool->object.charge));
    da_sim_pool_growths++;
    return CUDA_SUCCESS;
}

static CUresult take(CUdeviceptr *out, size_t size, CUmemoryPool pool, CUstream stream)
{
    TRY(check(pool));
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    if (size > DA_SIM_LARGEST_REQUEST)
        return CUDA_ERROR_OUT_OF_MEMORY;
    struct da_sim_allocation model = {.range.size = size,
                                      .kind = DA_SIM_POOLED,
                                      .device = pool->object.device,
                                      .pool = pool,
                                      .held = true};
    TRY(make_room(pool, da_sim_allocation_padded(&model), stream));
    TRY(da_sim_allocation_new(model, 0, out));
    pool->allocations++;
    pool->used += size;
    pool->occupied += da_sim_allocation_padded(&model);
    raise_peak(pool, CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH);
    raise_peak(pool, CU_MEMPOOL_ATTR_USED_MEM_HIGH);
    return CUDA_SUCCESS;
}

CUresult da_sim_pool_allocate(CUdeviceptr *out, size_t size, CUmemoryPool pool, CUstream stream)
{
    TRY(check(pool));
    TRY(da_sim_stream_find(&stream));
    if (!size)
        return ANSWER(out, 0);
    if (stream->capture)
        return da_sim_graph_memory_allocate(out, size, pool->object.device, stream);
    TRY(da_sim_capture_allow_stream(stream));
    CUresult result = take(out, size, pool, stream);
    if (result != CUDA_ERROR_OUT_OF_MEMORY)
        return result;
    /* Whatever is freed before this point of the stream, in any pool, is there to be had. */
    TRY(da_sim_work_finish_stream(stream));
    return take(out, size, pool, stream);
}

CUresult da_sim_allocate_async(CUdeviceptr *out, size_t size, CUstream stream)
{
    CUdevice device;
    CUmemoryPool pool;
    TRY(da_sim_stream_device(stream, &device));
    TRY(da_sim_pool_current(&pool, device));
    return da_sim_pool_allocate(out, size, pool, stream);
}

static CUresult run_free(const struct da_sim_task *task, UNUSED CUstream stream)
{
    struct da_sim_allocation *allocation = da_sim_tree_at(da_sim_allocations, task->address);
    if (allocation && allocation->freed)
        da_sim_allocation_free(allocation);
    return CUDA_SUCCESS;
}

CUresult da_sim_free_async(CUdeviceptr address, CUstream stream)
{
    struct da_sim_allocation *allocation;
    TRY(da_sim_stream_find(&stream));
    if (!address)
        return CUDA_SUCCESS;
    if (!da_sim_allocation_freeable(address, &allocation))
        return CUDA_ERROR_INVALID_VALUE;
    if (allocation->kind == DA_SIM_IN_GRAPH)
        return da_sim_graph_memory_free(allocation, stream);
    if (stream->capture)
        return CUDA_ERROR_INVALID_VALUE;
    struct da_sim_task task = {.run = run_free, .survives_fault = true, .address = address};
    TRY(da_sim_work_submit(stream, &task));
    allocation->freed = true;
    if (allocation->pool)
        LIST_INSERT_HEAD(&stream->freed, allocation, in_stream);
    return CUDA_SUCCESS;
}
