/* Allocating and freeing device, managed and page-locked memory. */
#include "sim/driver/memory.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "sim/driver/work.h"

struct da_sim_range *da_sim_allocations;
struct da_sim_range *da_sim_mappings;

/* One for each device, and the last for reservations and imports. */
static struct da_sim_range *spaces[DA_SIM_MAX_DEVICES + 1];

void da_sim_memory_start(void)
{
    uint64_t half = DA_SIM_ADDRESS_SPAN / 2;
    uint64_t each = half / DA_SIM_MAX_DEVICES;
    for (uint64_t i = 0; i < da_sim_settings.devices; i++)
        da_sim_space_give(&spaces[i], DA_SIM_ADDRESS_BASE + i * each, each);
    da_sim_space_give(&spaces[DA_SIM_MAX_DEVICES], DA_SIM_SHARED_ADDRESSES, half);
}

static uint64_t usual_alignment(void)
{
    return da_sim_settings.texture_alignment > 512 ? da_sim_settings.texture_alignment : 512;
}

static uint64_t padded(const struct da_sim_allocation *allocation)
{
    return da_sim_round_up(allocation->range.size, usual_alignment());
}

static uint64_t charge(const struct da_sim_allocation *allocation)
{
    enum da_sim_memory_kind kind = allocation->kind;
    return kind == DA_SIM_PLAIN || kind == DA_SIM_POOLED || kind == DA_SIM_MANAGED
               ? padded(allocation)
               : 0;
}

static struct da_sim_range **space(const struct da_sim_allocation *allocation)
{
    return &spaces[allocation->kind <= DA_SIM_POOLED ? allocation->device : DA_SIM_MAX_DEVICES];
}

static uint64_t take_addresses(const struct da_sim_allocation *allocation, uint64_t alignment)
{
    if (allocation->kind == DA_SIM_REGISTERED)
        return allocation->range.start;
    if (allocation->kind < DA_SIM_MANAGED)
        return da_sim_space_take(space(allocation), padded(allocation), alignment);
    void *memory = mmap(NULL, allocation->range.size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return memory == MAP_FAILED ? 0 : (uintptr_t)memory;
}

CUresult da_sim_allocation_new(struct da_sim_allocation model, uint64_t alignment, CUdeviceptr *out)
{
    if (!out || !model.range.size)
        return CUDA_ERROR_INVALID_VALUE;
    if (model.range.size > DA_SIM_ADDRESS_SPAN || alignment > DA_SIM_ADDRESS_SPAN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    TRY(da_sim_device_charge(model.device, charge(&model)));
    struct da_sim_allocation *allocation = malloc(sizeof(*allocation));
    model.range.start =
        allocation ? take_addresses(&model, alignment ? alignment : usual_alignment()) : 0;
    if (!model.range.start) {
        da_sim_device_refund(model.device, charge(&model));
        free(allocation);
        return CUDA_ERROR_OUT_OF_MEMORY;
    }
    model.id = da_sim_next_id();
    *allocation = model;
    da_sim_tree_insert(&da_sim_allocations, &allocation->range);
    *out = model.range.start;
    return CUDA_SUCCESS;
}

void da_sim_allocation_free(struct da_sim_allocation *allocation)
{
    da_sim_tree_remove(&da_sim_allocations, &allocation->range);
    da_sim_device_refund(allocation->device, charge(allocation));
    da_sim_store_release(&allocation->store, allocation->range.size);
    if (allocation->kind < DA_SIM_MANAGED)
        da_sim_space_give(space(allocation), allocation->range.start, padded(allocation));
    else if (allocation->kind != DA_SIM_REGISTERED)
        munmap(da_sim_pointer(allocation->range.start), allocation->range.size);
    free(allocation);
}

struct da_sim_allocation *da_sim_allocation_at(uint64_t address)
{
    struct da_sim_allocation *allocation = da_sim_tree_at(da_sim_allocations, address);
    return allocation && !allocation->freed ? allocation : NULL;
}

struct da_sim_allocation *da_sim_allocation_from(uint64_t address, enum da_sim_memory_kind kind)
{
    struct da_sim_allocation *found = da_sim_allocation_at(address);
    return found && found->range.start == address && found->kind == kind ? found : NULL;
}

void da_sim_memory_drop(CUcontext context)
{
    struct da_sim_allocation *allocation;
    for (uint64_t next = 0; (allocation = da_sim_tree_from(da_sim_allocations, next));) {
        next = da_sim_range_end(&allocation->range);
        if (allocation->context == context)
            da_sim_allocation_free(allocation);
    }
}

static struct da_sim_allocation in_context(enum da_sim_memory_kind kind, size_t size)
{
    CUcontext context = da_sim_thread.current->root;
    return (struct da_sim_allocation){
        .range.size = size, .kind = kind, .context = context, .device = context->device};
}

CUresult da_sim_allocate(CUdeviceptr *out, size_t size)
{
    return da_sim_allocation_new(in_context(DA_SIM_PLAIN, size), 0, out);
}

CUresult da_sim_allocate_pitch(CUdeviceptr *out, size_t *pitch, size_t width, size_t height,
                               unsigned element)
{
    if (!out || !pitch || !width || !height || (element != 4 && element != 8 && element != 16))
        return CUDA_ERROR_INVALID_VALUE;
    size_t row = da_sim_round_up(width, da_sim_settings.pitch_unit);
    size_t size;
    if (row < width || __builtin_mul_overflow(row, height, &size))
        return CUDA_ERROR_OUT_OF_MEMORY;
    TRY(da_sim_allocate(out, size));
    *pitch = row;
    return CUDA_SUCCESS;
}

CUresult da_sim_allocate_managed(CUdeviceptr *out, size_t size, unsigned flags)
{
    if (flags != CU_MEM_ATTACH_GLOBAL && flags != CU_MEM_ATTACH_HOST)
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_allocation_new(in_context(DA_SIM_MANAGED, size), 0, out);
}

CUresult da_sim_free_after_work(uint64_t address, enum da_sim_memory_kind kind)
{
    struct da_sim_allocation *allocation = da_sim_allocation_from(address, kind);
    if (!allocation)
        return CUDA_ERROR_INVALID_VALUE;
    if (allocation->context && !da_sim_work_idle()) {
        TRY(da_sim_work_finish_context(allocation->context, true));
        /* The lock may have been released meanwhile. */
        allocation = da_sim_allocation_from(address, kind);
        if (!allocation)
            return CUDA_ERROR_INVALID_VALUE;
    }
    da_sim_allocation_free(allocation);
    return CUDA_SUCCESS;
}

bool da_sim_allocation_freeable(uint64_t address, struct da_sim_allocation **out)
{
    struct da_sim_allocation *found = *out = da_sim_allocation_at(address);
    return found && found->range.start == address &&
           (found->kind <= DA_SIM_POOLED || found->kind == DA_SIM_MANAGED);
}

CUresult da_sim_free(CUdeviceptr address)
{
    struct da_sim_allocation *allocation;
    if (!address)
        return CUDA_SUCCESS;
    if (!da_sim_allocation_freeable(address, &allocation))
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_free_after_work(address, allocation->kind);
}

CUresult da_sim_host_allocate(void **out, size_t size, unsigned flags)
{
    CUdeviceptr address = 0;
    if (!out || flags & ~(unsigned)(CU_MEMHOSTALLOC_PORTABLE | CU_MEMHOSTALLOC_DEVICEMAP |
                                    CU_MEMHOSTALLOC_WRITECOMBINED))
        return CUDA_ERROR_INVALID_VALUE;
    if (size)
        TRY(da_sim_allocation_new(in_context(DA_SIM_PINNED, size), 0, &address));
    return ANSWER(out, da_sim_pointer(address));
}

CUresult da_sim_host_allocate_plain(void **out, size_t size)
{
    return da_sim_host_allocate(out, size, 0);
}

CUresult da_sim_host_free(void *memory)
{
    return memory ? da_sim_free_after_work((uintptr_t)memory, DA_SIM_PINNED) : CUDA_SUCCESS;
}

CUresult da_sim_host_register(void *memory, size_t size, UNUSED unsigned flags)
{
    struct da_sim_allocation model = in_context(DA_SIM_REGISTERED, size);
    CUdeviceptr address = model.range.start = (uintptr_t)memory;
    if (!memory || da_sim_is_device_address(address))
        return CUDA_ERROR_INVALID_VALUE;
    const struct da_sim_range *next = da_sim_tree_from(da_sim_allocations, address);
    if (next && next->start < address + size)
        return CUDA_ERROR_HOST_MEMORY_ALREADY_REGISTERED;
    return da_sim_allocation_new(model, 0, &address);
}

CUresult da_sim_host_unregister(void *memory)
{
    if (!da_sim_allocation_from((uintptr_t)memory, DA_SIM_REGISTERED))
        return CUDA_ERROR_HOST_MEMORY_NOT_REGISTERED;
    return da_sim_free_after_work((uintptr_t)memory, DA_SIM_REGISTERED);
}

CUresult da_sim_host_device_pointer(CUdeviceptr *out, void *memory, unsigned flags)
{
    const struct da_sim_allocation *allocation = da_sim_allocation_at((uintptr_t)memory);
    if (flags || !allocation || allocation->kind < DA_SIM_PINNED)
        return CUDA_ERROR_INVALID_VALUE;
    return ANSWER(out, (uintptr_t)memory);
}
