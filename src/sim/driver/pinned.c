/* Page-locked host memory: the driver's own, and what a program registers. */
#include "sim/driver/memory.h"

enum {
    KNOWN_FLAGS =
        CU_MEMHOSTALLOC_PORTABLE | CU_MEMHOSTALLOC_DEVICEMAP | CU_MEMHOSTALLOC_WRITECOMBINED,
    KNOWN_REGISTER_FLAGS = CU_MEMHOSTREGISTER_PORTABLE | CU_MEMHOSTREGISTER_DEVICEMAP |
                           CU_MEMHOSTREGISTER_IOMEMORY | CU_MEMHOSTREGISTER_READ_ONLY
};

/* Devices reach write-combined memory at an address other than the host's, unless they are the
 * host. */
static CUresult add_alias(struct da_sim_allocation *pinned)
{
    struct da_sim_allocation model = da_sim_allocation_model(DA_SIM_ALIAS, pinned->range.size);
    CUdeviceptr address;
    model.origin = pinned->range.start;
    CUresult result = da_sim_allocation_new(model, 0, &address);
    if (result)
        da_sim_allocation_free(pinned);
    else
        pinned->alias = address;
    return result;
}

CUresult da_sim_host_allocate(void **out, size_t size, unsigned flags)
{
    if (!out || flags & ~(unsigned)KNOWN_FLAGS)
        return CUDA_ERROR_INVALID_VALUE;
    if (!size)
        return ANSWER(out, NULL);
    struct da_sim_allocation model = da_sim_allocation_model(DA_SIM_PINNED, size);
    CUdeviceptr address;
    model.flags = flags;
    TRY(da_sim_allocation_new(model, 0, &address));
    if (flags & CU_MEMHOSTALLOC_WRITECOMBINED && !da_sim_settings.host_kernels)
        TRY(add_alias(da_sim_allocation_at(address)));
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

/* With unified addressing all pinned memory is mapped, whatever was asked for. */
CUresult da_sim_host_flags(unsigned *out, void *memory)
{
    const struct da_sim_allocation *allocation =
        da_sim_allocation_at(da_sim_resolve_alias((uintptr_t)memory));
    if (!allocation || allocation->kind != DA_SIM_PINNED)
        return CUDA_ERROR_INVALID_VALUE;
    return ANSWER(out, allocation->flags | CU_MEMHOSTALLOC_DEVICEMAP);
}

CUresult da_sim_host_register(void *memory, size_t size, unsigned flags)
{
    struct da_sim_allocation model = da_sim_allocation_model(DA_SIM_REGISTERED, size);
    CUdeviceptr address = model.range.start = (uintptr_t)memory;
    if (!memory || da_sim_is_device_address(address) || !size || size > DA_SIM_LARGEST_REQUEST ||
        flags & ~(unsigned)KNOWN_REGISTER_FLAGS)
        return CUDA_ERROR_INVALID_VALUE;
    const struct da_sim_range *next = da_sim_tree_from(da_sim_allocations, address);
    if (next && next->start < address + size)
        return CUDA_ERROR_HOST_MEMORY_ALREADY_REGISTERED;
    return da_sim_allocation_new(model, 0, &address);
}

CUresult da_sim_host_unregister(void *memory)
{
    if (!memory)
        return CUDA_ERROR_INVALID_VALUE;
    if (!da_sim_allocation_from((uintptr_t)memory, DA_SIM_REGISTERED))
        return CUDA_ERROR_HOST_MEMORY_NOT_REGISTERED;
    return da_sim_free_after_work((uintptr_t)memory, DA_SIM_REGISTERED);
}

CUresult da_sim_host_device_pointer(CUdeviceptr *out, void *memory, unsigned flags)
{
    const struct da_sim_allocation *allocation = da_sim_allocation_at((uintptr_t)memory);
    if (flags || !allocation || allocation->kind < DA_SIM_PINNED)
        return CUDA_ERROR_INVALID_VALUE;
    return ANSWER(out, da_sim_device_address(allocation, (uintptr_t)memory));
}
