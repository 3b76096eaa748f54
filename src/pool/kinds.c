/* The kinds of memory that can be pooled. Only pinned memory has more than one flavour. */
#include "pool/owner.h"
#include "stats/shared.h"

static CUresult allocate_on_device(CUdeviceptr *pointer, size_t size, uint64_t flavour)
{
    (void)flavour;
    return DA_IN_DRIVER(da_driver.cuMemAlloc_v2(pointer, size));
}

static CUresult allocate_pinned(CUdeviceptr *pointer, size_t size, uint64_t flavour)
{
    return DA_IN_DRIVER(da_driver.cuMemHostAlloc((void **)pointer, size, (unsigned)flavour));
}

static CUresult allocate_managed(CUdeviceptr *pointer, size_t size, uint64_t flavour)
{
    (void)flavour;
    return DA_IN_DRIVER(da_driver.cuMemAllocManaged(pointer, size, CU_MEM_ATTACH_GLOBAL));
}

static CUresult free_on_device(CUdeviceptr pointer)
{
    return DA_IN_DRIVER(da_driver.cuMemFree_v2(pointer));
}

static CUresult free_pinned(CUdeviceptr pointer)
{
    return DA_IN_DRIVER(da_driver.cuMemFreeHost((void *)pointer));
}

const struct da_memory_kind da_device_memory = {DA_KIND_DEVICE, .on_device = true,
                                                allocate_on_device, free_on_device,
                                                .freed_as = DA_KIND_DEVICE};
const struct da_memory_kind da_pinned_memory = {DA_KIND_PINNED, .shared = true,
                                                .allocate = allocate_pinned, free_pinned,
                                                .freed_as = DA_KIND_PINNED};
const struct da_memory_kind da_managed_memory = {DA_KIND_MANAGED,   .shared = true,
                                                 .on_device = true, allocate_managed,
                                                 free_on_device,    .freed_as = DA_KIND_DEVICE};
