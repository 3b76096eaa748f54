/*
 * Memory that is allocated in a stream capture. The capture takes only its addresses, which are
 * never reused. The device reserves the memory when the graph is uploaded or launched, lets all
 * graphs share that reservation, and keeps it until the program asks for a trim.
 */
#include "sim/driver/memory.h"
#include "sim/driver/work.h"

static struct graph_memory {
    uint64_t reserved, peaks[2]; /* the peaks of "used" and "reserved" can be reset apart */
    uint64_t held;               /* by allocations that a launch has made and nothing has freed */
    uint64_t busy;               /* what queued work may still use */
    size_t users;                /* the pieces of that work */
} devices[DA_SIM_MAX_DEVICES];

static CUresult reserve(CUdevice device, uint64_t bytes)
{
    struct graph_memory *memory = &devices[device];
    if (bytes <= memory->reserved)
        return CUDA_SUCCESS;
    TRY(da_sim_device_charge(device, bytes - memory->reserved));
    memory->reserved = bytes;
    for (size_t i = 0; i < LENGTH(memory->peaks); i++)
        memory->peaks[i] = da_sim_larger(memory->peaks[i], bytes);
    return CUDA_SUCCESS;
}

static CUresult end_use(const struct da_sim_task *task, UNUSED CUstream stream)
{
    if (!--devices[task->device].users)
        devices[task->device].busy = 0;
    return CUDA_SUCCESS;
}

/* Keeps `bytes` from being trimmed until the stream has run all that it now holds. */
static CUresult keep_for(CUstream stream, CUdevice device, uint64_t bytes)
{
    struct da_sim_task task = {.run = end_use, .survives_fault = true, .device = device};
    TRY(da_sim_work_submit(stream, &task));
    devices[device].users++;
    devices[device].busy = da_sim_larger(devices[device].busy, bytes);
    return CUDA_SUCCESS;
}

static void set_held(struct da_sim_allocation *allocation, bool held)
{
    struct graph_memory *memory = &devices[allocation->device];
    uint64_t size = da_sim_allocation_padded(allocation);
    if (held != allocation->held)
        memory->held = held ? memory->held + size : memory->held - size;
    allocation->held = held;
}

/* A graph's allocations and frees are tasks that do nothing in their turn but mark a place. */
static CUresult record(CUstream stream, struct da_sim_allocation *allocation, bool allocates)
{
    return da_sim_capture_add(
        stream, &(struct da_sim_task){.graph_allocation = allocation, .allocates = allocates});
}

CUresult da_sim_graph_memory_allocate(CUdeviceptr *out, size_t size, CUdevice device,
                                      CUstream stream)
{
    struct da_sim_allocation model = {
        .range.size = size, .kind = DA_SIM_IN_GRAPH, .device = device};
    TRY(da_sim_allocation_new(model, 0, out));
    struct da_sim_allocation *allocation = da_sim_allocation_at(*out);
    CUresult result = record(stream, allocation, true);
    if (result)
        da_sim_allocation_free(allocation);
    return result;
}

CUresult da_sim_graph_memory_free(struct da_sim_allocation *allocation, CUstream stream)
{
    if (stream && stream->capture)
        return record(stream, allocation, false);
    if (!allocation->held)
        return CUDA_ERROR_INVALID_VALUE;
    if (stream)
        TRY(keep_for(stream, allocation->device, devices[allocation->device].held));
    set_held(allocation, false);
    return CUDA_SUCCESS;
}

/* The most graph memory that the device holds at one time if these tasks run now. */
static uint64_t need(const struct da_sim_task *tasks, size_t count, CUdevice device)
{
    int64_t now = (int64_t)devices[device].held;
    int64_t most = 0;
    for (const struct da_sim_task *task = tasks; task < tasks + count; task++) {
        const struct da_sim_allocation *allocation = task->graph_allocation;
        if (!allocation || allocation->device != device)
            continue;
        int64_t size = (int64_t)da_sim_allocation_padded(allocation);
        most = now > most ? now : most;
        if (!task->allocates)
            now -= size;
        else if (!allocation->held)
            now += size;
        most = now > most ? now : most;
    }
    return (uint64_t)most;
}

CUresult da_sim_graph_memory_reserve(const struct da_sim_task *tasks, size_t count)
{
    for (CUdevice device = 0; !da_sim_device_check(device); device++)
        TRY(reserve(device, need(tasks, count, device)));
    return CUDA_SUCCESS;
}

bool da_sim_graph_memory_is_held(const struct da_sim_task *tasks, size_t count)
{
    for (const struct da_sim_task *task = tasks; task < tasks + count; task++)
        if (task->allocates && task->graph_allocation->held)
            return true;
    return false;
}

CUresult da_sim_graph_memory_launched(const struct da_sim_task *tasks, size_t count,
                                      CUstream stream)
{
    for (CUdevice device = 0; !da_sim_device_check(device); device++) {
        uint64_t bytes = need(tasks, count, device);
        if (bytes)
            TRY(keep_for(stream, device, bytes));
    }
    for (const struct da_sim_task *task = tasks; task < tasks + count; task++)
        if (task->graph_allocation)
            set_held(task->graph_allocation, task->allocates);
    return CUDA_SUCCESS;
}

CUresult da_sim_graph_memory_trim(CUdevice device)
{
    TRY(da_sim_device_check(device));
    struct graph_memory *memory = &devices[device];
    uint64_t kept = da_sim_larger(memory->held, memory->busy);
    da_sim_device_refund(device, memory->reserved - kept);
    memory->reserved = kept;
    return CUDA_SUCCESS;
}

/* Where the peak that an attribute names is kept, or NULL if it names none. */
static uint64_t *peak(CUdevice device, CUgraphMem_attribute attribute)
{
    if (attribute == CU_GRAPH_MEM_ATTR_USED_MEM_HIGH)
        return &devices[device].peaks[0];
    return attribute == CU_GRAPH_MEM_ATTR_RESERVED_MEM_HIGH ? &devices[device].peaks[1] : NULL;
}

/* Memory stays mapped to its graph until a trim, so all that is reserved also reads as used. */
CUresult da_sim_graph_memory_attribute(CUdevice device, CUgraphMem_attribute attribute, void *out)
{
    TRY(da_sim_device_check(device));
    if (attribute > CU_GRAPH_MEM_ATTR_RESERVED_MEM_HIGH)
        return CUDA_ERROR_INVALID_VALUE;
    const uint64_t *highest = peak(device, attribute);
    return ANSWER((cuuint64_t *)out, highest ? *highest : devices[device].reserved);
}

CUresult da_sim_graph_memory_set_attribute(CUdevice device, CUgraphMem_attribute attribute,
                                           void *value)
{
    TRY(da_sim_device_check(device));
    uint64_t *highest = peak(device, attribute);
    if (!highest || !value || *(cuuint64_t *)value)
        return CUDA_ERROR_INVALID_VALUE;
    *highest = devices[device].reserved;
    return CUDA_SUCCESS;
}
