#include "pool/pinned.h"

#include <unistd.h>

#include "pool/allocate.h"
#include "pool/lookup.h"

static CUresult allocate(CUdeviceptr *pointer, size_t size, uint64_t flavour)
{
    return da_driver.cuMemHostAlloc((void **)pointer, size, (unsigned)flavour);
}

static CUresult release(CUdeviceptr pointer)
{
    return da_driver.cuMemFreeHost((void *)pointer);
}

static bool configure(struct da_arena_config *config, CUdevice device)
{
    (void)device;
    da_arena_config_for_kind(config, DA_KIND_PINNED, (uint64_t)getpagesize());
    return true;
}

const struct da_memory_kind da_pinned_memory = {
    .id = DA_KIND_PINNED,
    .shared = true,
    .allocate = allocate,
    .free = release,
    .freed_as = DA_KIND_PINNED,
    .configure = configure,
};

/* The host gives no error when too much is pinned, so what would pass the cap is not pooled. */
struct da_pool *da_pinned_pool(size_t size, unsigned flags)
{
    if (flags & ~DA_POOLED_HOST_FLAGS || size > DA_PINNED_CAP || !da_may_pool(&da_pinned_memory))
        return NULL;
    return da_serving_pool(&da_pinned_memory, da_pinned_flavour(flags));
}

/* CUDA does not say that this call takes an interior pointer, so it is asked about the region. */
CUresult da_pinned_device_pointer(CUdeviceptr *out, void *memory, unsigned flags)
{
    enum da_standing standing;
    struct da_description block;
    struct da_pool *pool = da_describe_block((CUdeviceptr)memory, &standing, &block);
    if (!pool || pool->owner.kind != &da_pinned_memory || standing != DA_FOUND)
        return da_driver.cuMemHostGetDevicePointer_v2(
            out, standing == DA_NOT_LIVE ? (void *)DA_NOWHERE : memory, flags);
    CUresult result = da_driver.cuMemHostGetDevicePointer_v2(out, (void *)block.region_base, flags);
    if (result == CUDA_SUCCESS)
        *out += (CUdeviceptr)memory - block.region_base;
    return result;
}
