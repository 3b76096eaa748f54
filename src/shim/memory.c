/* The driver's calls that allocate, free, describe and share memory. */
#include "shim/memory.h"
#include "compat/compat.h"
#include "compat/ipc.h"
#include "pool/free.h"
#include "pool/pressure.h"
#include "shim/hooks.h"

DA_THREAD_LOCAL CUresult da_short_cut_failure;
char da_every_stream;

/* Apart from the fast paths, so that those keep nothing in a register for them. */
DA_NOINLINE static CUresult allocate_slowly(CUdeviceptr *pointer, size_t size)
{
    CUresult failure = da_take_short_cut_failure();
    return failure ? failure : DA_WITH_DRIVER(da_allocate_on_device(pointer, size));
}

DA_NOINLINE static CUresult free_slowly(CUdeviceptr pointer, CUresult result, const void *caller)
{
    (void)caller;
    if (result != DA_DECLINED || (result = da_take_short_cut_failure()))
        return result;
    result = da_free_shared_fast(pointer, DA_KIND_MANAGED);
    return result == DA_DECLINED ? DA_WITH_DRIVER(da_free(&da_device_memory, pointer)) : result;
}

DA_DEFINE_FAST_FREE(free_fast, free_slowly)

CUresult da_hook_cuMemAlloc_v2(CUdeviceptr *pointer, size_t size)
{
    if (da_allocate_fast(da_recent_pool(DA_KIND_DEVICE), pointer, size))
        return CUDA_SUCCESS;
    return allocate_slowly(pointer, size);
}

CUresult da_hook_cuMemFree_v2(CUdeviceptr pointer)
{
    return free_fast(pointer, DA_KIND_DEVICE, NULL);
}

CUresult da_hook_cuMemAllocPitch_v2(CUdeviceptr *pointer, size_t *pitch, size_t width,
                                    size_t height, unsigned element)
{
    return DA_WITH_DRIVER(da_allocate_pitched(pointer, pitch, width, height, element));
}

CUresult da_hook_cuMemFreeAsync(CUdeviceptr pointer, CUstream stream)
{
    if (stream == DA_EVERY_STREAM)
        return da_free_later(pointer);
    return DA_WITH_DRIVER(da_free_async(da_driver.cuMemFreeAsync, pointer, stream, false));
}

CUresult da_hook_cuMemFreeAsync_ptsz(CUdeviceptr pointer, CUstream stream)
{
    return DA_WITH_DRIVER(da_free_async(da_driver.cuMemFreeAsync_ptsz, pointer, stream, true));
}

CUresult da_hook_cuMemGetInfo_v2(size_t *available, size_t *total)
{
    return DA_WITH_DRIVER(da_memory_info(available, total));
}

CUresult da_hook_cuDeviceTotalMem_v2(size_t *total, CUdevice device)
{
    return DA_WITH_DRIVER(da_total_memory(total, device));
}

CUresult da_hook_cuMemGetAddressRange_v2(CUdeviceptr *base, size_t *size, CUdeviceptr pointer)
{
    return DA_WITH_DRIVER(da_address_range(base, size, pointer));
}

CUresult da_hook_cuPointerGetAttribute(void *data, CUpointer_attribute attribute,
                                       CUdeviceptr pointer)
{
    return DA_WITH_DRIVER(da_get_attribute(data, attribute, pointer));
}

CUresult da_hook_cuPointerGetAttributes(unsigned count, CUpointer_attribute *attributes,
                                        void **data, CUdeviceptr pointer)
{
    return DA_WITH_DRIVER(da_get_attributes(count, attributes, data, pointer));
}

CUresult da_hook_cuPointerSetAttribute(const void *value, CUpointer_attribute attribute,
                                       CUdeviceptr pointer)
{
    return DA_WITH_DRIVER(da_set_attribute(value, attribute, pointer));
}

CUresult da_hook_cuIpcGetMemHandle(CUipcMemHandle *handle, CUdeviceptr pointer)
{
    return DA_WITH_DRIVER(da_ipc_export(handle, pointer));
}

CUresult da_hook_cuIpcOpenMemHandle(CUdeviceptr *pointer, CUipcMemHandle handle, unsigned flags)
{
    return DA_WITH_DRIVER(da_ipc_open(da_driver.cuIpcOpenMemHandle, pointer, handle, flags));
}

CUresult da_hook_cuIpcOpenMemHandle_v2(CUdeviceptr *pointer, CUipcMemHandle handle, unsigned flags)
{
    return DA_WITH_DRIVER(da_ipc_open(da_driver.cuIpcOpenMemHandle_v2, pointer, handle, flags));
}

CUresult da_hook_cuIpcCloseMemHandle(CUdeviceptr pointer)
{
    return DA_WITH_DRIVER(da_ipc_close(pointer));
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define RETRIED(symbol, name, since, stream, parameters, arguments)                                \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(DA_RETRIED(da_driver.symbol arguments, DA_CURRENT_DEVICE, 0));       \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_OTHER_ALLOCATORS(RETRIED)
