/* The driver's calls for pinned, managed, stream-ordered and cuMemCreate memory. */
#include "compat/mapped.h"
#include "pool/forward.h"
#include "pool/free.h"
#include "pool/pressure.h"
#include "pool/registry.h"
#include "pool/stream_ordered.h"
#include "process/environment.h"
#include "shim/hooks.h"
#include "stats/shared.h"
#include "tracking/capture.h"
#include "tracking/context.h"

/* The body of each hook. */
#define INTERCEPTED(call) DA_WITH_DRIVER((da_note_call(), call))

DA_INLINE bool allocate_pinned_fast(void **pointer, size_t size, unsigned flags)
{
    struct da_pool *pool = da_recent_pool(DA_KIND_PINNED);
    return pool && pool->owner.flavour == da_pinned_flavour(flags) &&
           da_allocate_fast(pool, (CUdeviceptr *)pointer, size);
}

CUresult da_hook_cuMemAllocHost_v2(void **pointer, size_t size)
{
    if (allocate_pinned_fast(pointer, size, 0))
        return CUDA_SUCCESS;
    return INTERCEPTED(da_allocate_pinned(pointer, size, NULL));
}

CUresult da_hook_cuMemHostAlloc(void **pointer, size_t size, unsigned flags)
{
    if (allocate_pinned_fast(pointer, size, flags))
        return CUDA_SUCCESS;
    return INTERCEPTED(da_allocate_pinned(pointer, size, &flags));
}

CUresult da_hook_cuMemFreeHost(void *pointer)
{
    CUresult result = da_free_shared_fast((CUdeviceptr)pointer, DA_KIND_PINNED);
    if (result != DA_DECLINED)
        return result;
    return DA_WITH_DRIVER(da_free(&da_pinned_memory, (CUdeviceptr)pointer));
}

CUresult da_hook_cuMemAllocManaged(CUdeviceptr *pointer, size_t size, unsigned flags)
{
    if (flags == CU_MEM_ATTACH_GLOBAL &&
        da_allocate_fast(da_recent_pool(DA_KIND_MANAGED), pointer, size))
        return CUDA_SUCCESS;
    return INTERCEPTED(da_allocate_managed(pointer, size, flags));
}

static CUdevice device_of_stream(CUstream stream)
{
    const struct da_context *context = da_context_of_stream(stream);
    return context ? context->device : DA_CURRENT_DEVICE;
}

static void prepare_for(CUstream stream)
{
    if (da_kind_is_pooled(da_process_settings(), DA_KIND_STREAM_ORDERED))
        da_stream_pool_prepare(device_of_stream(stream));
}

/* In a capture the call only adds a node to a graph, so it is counted and its bytes are not. */
static CUresult allocated_in_stream(CUresult result, const CUdeviceptr *pointer, size_t size,
                                    CUstream stream)
{
    bool in_graph =
        result == CUDA_SUCCESS && da_any_capture_is_open() && da_stream_is_capturing(stream);
    return da_count_forwarded(result, DA_KIND_STREAM_ORDERED, pointer, in_graph ? 0 : size);
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define STREAM_ORDERED(symbol, name, since, per_thread, parameters, arguments)                     \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        CUstream meant = da_stream_meant(stream, per_thread);                                      \
        return INTERCEPTED(allocated_in_stream(                                                    \
            DA_RETRIED((prepare_for(meant), DA_IN_DRIVER(da_driver.symbol arguments)),             \
                       device_of_stream(meant), size),                                             \
            pointer, size, meant));                                                                \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_STREAM_ORDERED_HOOKS(STREAM_ORDERED)

static CUdevice place_of(const CUmemAllocationProp *properties)
{
    return properties && properties->location.type == CU_MEM_LOCATION_TYPE_DEVICE
               ? properties->location.id
               : DA_HOST;
}

CUresult da_hook_cuMemCreate(CUmemGenericAllocationHandle *handle, size_t size,
                             const CUmemAllocationProp *properties, unsigned long long flags)
{
    return INTERCEPTED(da_mapped_created(
        DA_RETRIED(DA_IN_DRIVER(da_driver.cuMemCreate(handle, size, properties, flags)),
                   place_of(properties), size),
        handle, size, properties));
}

CUresult da_hook_cuMemRetainAllocationHandle(CUmemGenericAllocationHandle *handle, void *pointer)
{
    return INTERCEPTED(da_mapped_retain(handle, pointer));
}

CUresult da_hook_cuMemRelease(CUmemGenericAllocationHandle handle)
{
    return INTERCEPTED(da_mapped_release(handle));
}

CUresult da_hook_cuMemMap(CUdeviceptr pointer, size_t size, size_t offset,
                          CUmemGenericAllocationHandle handle, unsigned long long flags)
{
    return INTERCEPTED(da_mapped_map(pointer, size, offset, handle, flags));
}

CUresult da_hook_cuMemUnmap(CUdeviceptr pointer, size_t size)
{
    return INTERCEPTED(da_mapped_unmap(pointer, size));
}
