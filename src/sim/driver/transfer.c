/*
 * Addresses are checked when work is queued and resolved again when it runs, so work that outlives
 * its memory hits whatever has taken its place, or faults.
 */
#include "sim/driver/transfer.h"

#include <stdlib.h>
#include <string.h>

#include "sim/driver/memory.h"

/* Guarded by the lock. */
static uint32_t buffer[1 << 14];

enum place {
    PAGEABLE,
    PAGE_LOCKED,
    DEVICE
};

static size_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static void move_in_host(uint64_t address, void *bytes, size_t count, bool writes)
{
    if (writes)
        memcpy(da_sim_pointer(address), bytes, count);
    else
        memcpy(bytes, da_sim_pointer(address), count);
}

/* Moves the first `count` bytes of the buffer to or from device memory. */
static CUresult move_device(uint64_t address, size_t count, bool writes)
{
    for (size_t done = 0; done < count;) {
        uint64_t at = address + done;
        struct da_sim_allocation *allocation = da_sim_tree_at(da_sim_allocations, at);
        struct da_sim_mapping *mapping = da_sim_tree_at(da_sim_mappings, at);
        if (!allocation || (allocation->kind == DA_SIM_RESERVED && !mapping))
            return CUDA_ERROR_ILLEGAL_ADDRESS;
        const struct da_sim_range *range = mapping ? &mapping->range : &allocation->range;
        struct da_sim_store *store = mapping ? &mapping->physical->store : &allocation->store;
        size_t part = smaller(count - done, da_sim_range_end(range) - at);
        char *bytes = (char *)buffer + done;
        if (da_sim_settings.host_kernels) {
            move_in_host(at, bytes, part, writes);
        } else if (writes) {
            TRY(da_sim_store_place(store, mapping ? mapping->physical->size : range->size, false));
            TRY(da_sim_store_write(store, at - range->start, bytes, part));
        } else {
            TRY(da_sim_store_read(store, at - range->start, bytes, part));
        }
        done += part;
    }
    return CUDA_SUCCESS;
}

static CUresult move(uint64_t address, size_t count, bool writes, bool pageable)
{
    if (da_sim_is_device_address(address))
        return move_device(address, count, writes);
    const struct da_sim_range *range = da_sim_tree_at(da_sim_allocations, address);
    if (!pageable && (!range || count > da_sim_range_end(range) - address))
        return CUDA_ERROR_ILLEGAL_ADDRESS;
    move_in_host(address, buffer, count, writes);
    return CUDA_SUCCESS;
}

/* A task with nothing to read from is a fill. */
static CUresult run(const struct da_sim_task *task, UNUSED CUstream stream)
{
    struct da_sim_rows to = task->transfer.to;
    struct da_sim_rows from = task->transfer.from;
    for (uint64_t row = 0; row < task->transfer.height; row++) {
        for (uint64_t done = 0; done < task->transfer.width; done += sizeof(buffer)) {
            size_t count = smaller(task->transfer.width - done, sizeof(buffer));
            if (from.address)
                TRY(move(from.address + row * from.pitch + done, count, false,
                         task->transfer.from_pageable));
            else
                for (size_t i = 0; i * sizeof(*buffer) < count; i++)
                    buffer[i] = task->transfer.pattern;
            TRY(move(to.address + row * to.pitch + done, count, true, task->transfer.to_pageable));
        }
    }
    return CUDA_SUCCESS;
}

static bool granted(uint64_t start, uint64_t size, CUdevice device, unsigned access)
{
    for (uint64_t at = start; at < start + size;) {
        const struct da_sim_mapping *mapping = da_sim_tree_at(da_sim_mappings, at);
        if (!mapping || (mapping->access[device] & access) != access)
            return false;
        at = da_sim_range_end(&mapping->range);
    }
    return true;
}

static CUresult check_side(const struct da_sim_side *side, const struct da_sim_task *task,
                           unsigned access, enum place *place)
{
    uint64_t address = side->rows.address;
    uint64_t width = task->transfer.width;
    uint64_t size;
    if (!address || (task->transfer.height > 1 && side->rows.pitch < width) ||
        __builtin_mul_overflow(side->rows.pitch, task->transfer.height - 1, &size) ||
        __builtin_add_overflow(size, width, &size))
        return CUDA_ERROR_INVALID_VALUE;

    const struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    if (!allocation) {
        *place = PAGEABLE;
        bool wrong = da_sim_is_device_address(address) || side->type == CU_MEMORYTYPE_DEVICE;
        return wrong ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS;
    }
    *place = allocation->kind >= DA_SIM_MANAGED ? PAGE_LOCKED : DEVICE;
    if ((*place == DEVICE && side->type == CU_MEMORYTYPE_HOST) ||
        size > da_sim_range_end(&allocation->range) - address ||
        (allocation->kind == DA_SIM_RESERVED &&
         !granted(address, size, side->context->device, access)))
        return CUDA_ERROR_INVALID_VALUE;
    return CUDA_SUCCESS;
}

/* The program may reuse pageable memory as soon as the call returns. */
static CUresult stage(struct da_sim_task *task)
{
    struct da_sim_rows *from = &task->transfer.from;
    size_t width = task->transfer.width;
    char *staged = reallocarray(NULL, task->transfer.height, width);
    if (!staged)
        return CUDA_ERROR_OUT_OF_MEMORY;
    for (uint64_t row = 0; row < task->transfer.height; row++)
        memcpy(staged + row * width, da_sim_pointer(from->address + row * from->pitch), width);
    *from = (struct da_sim_rows){(uintptr_t)staged, width};
    task->staged = staged;
    return CUDA_SUCCESS;
}

static CUresult submit(CUstream stream, const struct da_sim_task *task, bool finishes)
{
    CUresult result = da_sim_work_submit(stream, task);
    if (result)
        free(task->staged);
    return !result && finishes ? da_sim_work_finish_stream(stream) : result;
}

static bool synchronous_memory(uint64_t address, CUstream stream)
{
    const struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    return stream->context->flags & CU_CTX_SYNC_MEMOPS || (allocation && allocation->sync_memops);
}

/* Each case returns as early as CUDA's "API synchronization behavior" allows. */
CUresult da_sim_transfer_copy(struct da_sim_side to, struct da_sim_side from, size_t width,
                              size_t height, CUstream stream, bool waits)
{
    TRY(da_sim_stream_find(&stream));
    if (!width || !height)
        return CUDA_SUCCESS;
    to.context = to.context ? to.context : stream->context;
    from.context = from.context ? from.context : stream->context;
    to.rows.address = da_sim_resolve_alias(to.rows.address);
    from.rows.address = da_sim_resolve_alias(from.rows.address);
    struct da_sim_task task = {
        .run = run,
        .transfer = {.to = to.rows, .from = from.rows, .width = width, .height = height}};
    enum place target;
    enum place source;
    TRY(check_side(&to, &task, CU_MEM_ACCESS_FLAGS_PROT_READWRITE, &target));
    TRY(check_side(&from, &task, CU_MEM_ACCESS_FLAGS_PROT_READ, &source));
    task.transfer.to_pageable = target == PAGEABLE;
    task.transfer.from_pageable = source == PAGEABLE;
    if (stream->capture && !waits)
        return da_sim_work_submit(stream, &task);
    TRY(da_sim_capture_allow_stream(stream));

    bool finishes = target == PAGEABLE || (target != DEVICE && source == PAGEABLE);
    if (waits)
        finishes |= target != DEVICE || source == PAGE_LOCKED ||
                    synchronous_memory(to.rows.address, stream) ||
                    synchronous_memory(from.rows.address, stream);
    if (!finishes && source == PAGEABLE) {
        if (waits)
            TRY(da_sim_work_finish_stream(stream));
        TRY(stage(&task));
    }
    return submit(stream, &task, finishes);
}

CUresult da_sim_transfer_fill(struct da_sim_rows to, uint32_t value, unsigned element, size_t width,
                              size_t height, CUstream stream, bool waits)
{
    TRY(da_sim_stream_find(&stream));
    if (!width || !height)
        return CUDA_SUCCESS;
    if ((to.address | to.pitch) % element || width > SIZE_MAX / element)
        return CUDA_ERROR_INVALID_VALUE;
    for (unsigned bytes = element; bytes < sizeof(value); bytes *= 2)
        value |= value << 8 * bytes;
    to.address = da_sim_resolve_alias(to.address);
    struct da_sim_task task = {
        .run = run,
        .transfer = {.to = to, .width = width * element, .height = height, .pattern = value}};
    struct da_sim_side side = {to, CU_MEMORYTYPE_DEVICE, stream->context};
    enum place target;
    TRY(check_side(&side, &task, CU_MEM_ACCESS_FLAGS_PROT_READWRITE, &target));

    /* A fill runs on the device as a kernel does, so unlike a copy it needs peer access. */
    const struct da_sim_allocation *allocation = da_sim_allocation_at(to.address);
    if (target == DEVICE && allocation->context &&
        !da_sim_context_reaches(stream->context, allocation->context))
        return CUDA_ERROR_INVALID_VALUE;
    if (waits)
        TRY(da_sim_capture_allow_stream(stream));
    return submit(
        stream, &task,
        waits && (allocation->kind >= DA_SIM_PINNED || synchronous_memory(to.address, stream)));
}
