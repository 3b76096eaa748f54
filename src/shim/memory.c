/* The driver's calls that allocate and free device memory. */
#include "shim/memory.h"
#include "pool/fast_free.h"
#include "shim/hooks.h"

DA_THREAD_LOCAL CUresult da_short_cut_failure;
char da_every_stream;

/*
 * The slow paths are functions of their own, so that the fast paths keep nothing in a register for
 * them.
 */
DA_NOINLINE static CUresult allocate_slowly(CUdeviceptr *pointer, size_t size)
{
    CUresult failure = da_take_short_cut_failure();
    return failure ? failure : DA_WITH_DRIVER(da_allocate_on_device(pointer, size));
}

DA_NOINLINE static CUresult finish_free(CUdeviceptr pointer, CUresult result, const void *caller)
{
    (void)caller;
    if (result != DA_DECLINED || (result = da_take_short_cut_failure()))
        return result;
    result = da_free_shared_fast(pointer, DA_KIND_MANAGED);
    return result == DA_DECLINED ? DA_WITH_DRIVER(da_free(&da_device_memory, pointer)) : result;
}

CUresult da_hook_cuMemAlloc_v2(CUdeviceptr *pointer, size_t size)
{
    if (da_allocate_fast(da_recent_pool(DA_KIND_DEVICE), pointer, size))
        return CUDA_SUCCESS;
    return allocate_slowly(pointer, size);
}

CUresult da_hook_cuMemFree_v2(CUdeviceptr pointer)
{
    return free_fast(pointer, da_recent_pool(DA_KIND_DEVICE), NULL);
}

CUresult da_hook_cuMemFreeAsync(CUdeviceptr pointer, CUstream stream)
{
    if (stream == DA_EVERY_STREAM)
        return da_free_later(pointer);
    return DA_WITH_DRIVER(da_free_async(da_driver.cuMemFreeAsync, pointer, stream, false));
}
