/* The driver's calls for pinned, managed, stream-ordered and cuMemCreate memory. */
#include "pool/driver_pools.h"
#include "pool/forward.h"
#include "pool/free.h"
#include "pool/mapped.h"
#include "shim/hooks.h"
#include "tracking/capture.h"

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

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define STREAM_ORDERED(symbol, name, since, per_thread, parameters, arguments, its_pool)           \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        if (!da_driver_ready())                                                                    \
            return CUDA_ERROR_NOT_INITIALIZED;                                                     \
        da_note_call();                                                                            \
        CUstream meant = da_stream_meant(stream, per_thread);                                      \
        struct da_record block = da_stream_ordered_request(size, its_pool, meant);                 \
        return DA_FORWARDED(&block, meant ? meant : CU_STREAM_LEGACY, da_driver.symbol arguments,  \
                            pointer);                                                              \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_STREAM_ORDERED_HOOKS(STREAM_ORDERED)

CUresult da_hook_cuMemCreate(CUmemGenericAllocationHandle *handle, size_t size,
                             const CUmemAllocationProp *properties, unsigned long long flags)
{
    return INTERCEPTED(da_mapped_create(handle, size, properties, flags));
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
