/*
 * Stream-ordered allocation. A pool's memory outlives contexts. What its release threshold does not
 * keep goes back to the device when the free runs.
 */
#include "sim/driver/memory.h"
#include "sim/driver/work.h"

static CUmemoryPool default_pools[DA_SIM_MAX_DEVICES];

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
    return da_sim_object_check(pool, DA_SIM_POOL) ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS;
}

CUresult da_sim_pool_default(CUmemoryPool *out, CUdevice device)
{
    TRY(da_sim_device_check(device));
    if (!default_pools[device])
        TRY(new_pool(&default_pools[device], device));
    return ANSWER(out, default_pools[device]);
}

CUresult da_sim_pool_create(CUmemoryPool *out, const CUmemPoolProps *properties)
{
    if (!out || !properties || properties->allocType != CU_MEM_ALLOCATION_TYPE_PINNED ||
        properties->location.type != CU_MEM_LOCATION_TYPE_DEVICE)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_device_check(properties->location.id));
    return new_pool(out, properties->location.id);
}

CUresult da_sim_pool_destroy(CUmemoryPool pool)
{
    TRY(check(pool));
    if (pool == default_pools[pool->object.device])
        return CUDA_ERROR_INVALID_VALUE;
    struct da_sim_allocation *allocation;
    for (uint64_t next = 0;
         pool->used && (allocation = da_sim_tree_from(da_sim_allocations, next));) {
        next = da_sim_range_end(&allocation->range);
        if (allocation->pool == pool)
            allocation->pool = NULL;
    }
    return da_sim_object_destroy(pool, DA_SIM_POOL);
}

static void drop_idle(CUmemoryPool pool, uint64_t bytes)
{
    bytes = bytes < pool->object.charge ? bytes : pool->object.charge;
    pool->object.charge -= bytes;
    da_sim_device_refund(pool->object.device, bytes);
}

CUresult da_sim_pool_trim(CUmemoryPool pool, size_t keep)
{
    TRY(check(pool));
    uint64_t reserved = pool->used + pool->object.charge;
    drop_idle(pool, reserved > keep ? reserved - keep : 0);
    return CUDA_SUCCESS;
}

void da_sim_pool_keep(CUmemoryPool pool, uint64_t bytes)
{
    da_sim_object_grow(&pool->object, bytes);
    da_sim_pool_trim(pool, pool->attributes[CU_MEMPOOL_ATTR_RELEASE_THRESHOLD]);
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

CUresult da_sim_pool_attribute(CUmemoryPool pool, CUmemPool_attribute attribute, void *out)
{
    TRY(check_attribute(pool, attribute, out));
    if (is_switch(attribute))
        return ANSWER((int *)out, (int)pool->attributes[attribute]);
    uint64_t idle = attribute == CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT ? pool->object.charge : 0;
    return ANSWER((cuuint64_t *)out,
                  is_current_use(attribute) ? pool->used + idle : pool->attributes[attribute]);
}

CUresult da_sim_pool_set_attribute(CUmemoryPool pool, CUmemPool_attribute attribute, void *value)
{
    TRY(check_attribute(pool, attribute, value));
    uint64_t number = is_switch(attribute) ? *(int *)value != 0 : *(cuuint64_t *)value;
    bool is_peak = attribute > CU_MEMPOOL_ATTR_RELEASE_THRESHOLD;
    if (is_current_use(attribute) || (is_peak && number))
        return CUDA_ERROR_INVALID_VALUE;
    pool->attributes[attribute] = is_peak ? pool->used : number;
    return CUDA_SUCCESS;
}

static void raise_peak(CUmemoryPool pool, CUmemPool_attribute peak)
{
    if (pool->attributes[peak] < pool->used)
        pool->attributes[peak] = pool->used;
}

static CUresult take(struct da_sim_allocation model, CUdeviceptr *out)
{
    TRY(check(model.pool));
    bool grows = model.range.size > model.pool->object.charge;
    drop_idle(model.pool, model.range.size);
    TRY(da_sim_allocation_new(model, 0, out));
    da_sim_pool_growths += grows;
    model.pool->used += model.range.size;
    raise_peak(model.pool, CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH);
    raise_peak(model.pool, CU_MEMPOOL_ATTR_USED_MEM_HIGH);
    return CUDA_SUCCESS;
}

CUresult da_sim_pool_allocate(CUdeviceptr *out, size_t size, CUmemoryPool pool, CUstream stream)
{
    TRY(check(pool));
    TRY(da_sim_stream_find(&stream));
    if (!size)
        return ANSWER(out, 0);
    struct da_sim_allocation model = {.range.size = size,
                                      .kind = DA_SIM_POOLED,
                                      .device = pool->object.device,
                                      .pool = pool,
                                      .in_graph = stream->capture != NULL};
    if (!model.in_graph)
        TRY(da_sim_capture_allow_stream(stream));
    CUresult result = take(model, out);
    if (result != CUDA_ERROR_OUT_OF_MEMORY || model.in_graph)
        return result;
    /* What the stream frees before this point is there to be had. */
    TRY(da_sim_work_finish_stream(stream));
    return take(model, out);
}

CUresult da_sim_allocate_async(CUdeviceptr *out, size_t size, CUstream stream)
{
    CUdevice device;
    CUmemoryPool pool;
    TRY(da_sim_stream_device(stream, &device));
    TRY(da_sim_pool_default(&pool, device));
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
    /* A graph's memory stays, for the graph's next launch. */
    if (stream->capture)
        return allocation->in_graph ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
    struct da_sim_task task = {.run = run_free, .survives_fault = true, .address = address};
    TRY(da_sim_work_submit(stream, &task));
    allocation->freed = true;
    return CUDA_SUCCESS;
}
