#include "pool/managed.h"

#include <unistd.h>

#include "base/message.h"
#include "pool/allocate.h"
#include "pool/lookup.h"
#include "tracking/capture.h"

static CUresult allocate(CUdeviceptr *pointer, size_t size, uint64_t flavour)
{
    (void)flavour;
    return da_driver.cuMemAllocManaged(pointer, size, CU_MEM_ATTACH_GLOBAL);
}

static CUresult release(CUdeviceptr pointer)
{
    return da_driver.cuMemFree_v2(pointer);
}

static bool configure(struct da_arena_config *config, CUdevice device)
{
    (void)device;
    da_arena_config_for_kind(config, DA_KIND_MANAGED, (uint64_t)getpagesize());
    return true;
}

const struct da_memory_kind da_managed_memory = {
    .id = DA_KIND_MANAGED,
    .shared = true,
    .on_device = true,
    .allocate = allocate,
    .free = release,
    .freed_as = DA_KIND_DEVICE,
    .configure = configure,
};

/* Without it, attaching decides who may touch the memory, and it acts on whole regions. */
static bool every_device_has_concurrent_access(void)
{
    enum {
        UNKNOWN,
        YES,
        NO
    };
    static atomic_int answer;
    int count = 0;
    if (answer != UNKNOWN || da_driver.cuDeviceGetCount(&count) != CUDA_SUCCESS)
        return answer == YES;
    for (CUdevice device = 0; device < count; device++) {
        if (da_device_attribute(device, CU_DEVICE_ATTRIBUTE_CONCURRENT_MANAGED_ACCESS))
            continue;
        if (atomic_exchange(&answer, NO) != NO)
            da_message("device %d lacks concurrent managed access, so the driver serves managed "
                       "memory in spite of DEVALLOC_POOL",
                       device);
        return false;
    }
    answer = YES;
    return true;
}

struct da_pool *da_managed_pool(unsigned flags)
{
    static atomic_bool has_spoken;
    if (!da_may_pool(&da_managed_memory) || !every_device_has_concurrent_access())
        return NULL;
    if (flags == CU_MEM_ATTACH_HOST && !atomic_exchange(&has_spoken, true))
        da_message("the driver serves managed memory with CU_MEM_ATTACH_HOST; DEVALLOC_POOL covers "
                   "CU_MEM_ATTACH_GLOBAL");
    return flags == CU_MEM_ATTACH_GLOBAL ? da_serving_pool(&da_managed_memory, 0) : NULL;
}

static bool may_attach(CUstream stream, unsigned flags)
{
    bool is_legacy = !stream || stream == CU_STREAM_LEGACY;
    return flags == CU_MEM_ATTACH_GLOBAL || flags == CU_MEM_ATTACH_HOST ||
           (flags == CU_MEM_ATTACH_SINGLE && !is_legacy);
}

/*
 * With concurrent access an attachment changes nothing, so the block needs none. Attaching its
 * region as it already is lets the driver judge the stream.
 */
CUresult da_managed_attach(CUresult (*attach)(CUstream, CUdeviceptr, size_t, unsigned),
                           CUstream stream, bool per_thread, CUdeviceptr pointer, size_t size,
                           unsigned flags)
{
    enum da_standing standing;
    struct da_description block;
    struct da_pool *pool = da_describe_block(pointer, &standing, &block);
    if (!pool || pool->owner.kind != &da_managed_memory)
        return attach(stream, pointer, size, flags);
    if (standing != DA_FOUND || pointer != block.address || (size && size != block.size) ||
        !may_attach(da_stream_meant(stream, per_thread), flags))
        return attach(stream, DA_NOWHERE, size, flags);
    return attach(stream, block.region_base, 0, CU_MEM_ATTACH_GLOBAL);
}
