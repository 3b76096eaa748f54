/* The driver's calls that allocate, free, describe and share memory. */
#include "cuda/allocate.h"
#include "cuda/free.h"
#include "cuda/ipc.h"
#include "cuda/pressure.h"
#include "cuda/query.h"
#include "shim/hooks.h"

/* Apart from the fast paths, so that those keep nothing in a register for them. */
DA_NOINLINE static CUresult allocate_slowly(CUdeviceptr *pointer, size_t size)
{
    return DA_WITH_DRIVER(da_allocate(pointer, size));
}

DA_NOINLINE static CUresult free_slowly(CUdeviceptr pointer)
{
    return DA_WITH_DRIVER(da_free(pointer));
}

CUresult da_hook_cuMemAlloc_v2(CUdeviceptr *pointer, size_t size)
{
    return da_allocate_fast(pointer, size) ? CUDA_SUCCESS : allocate_slowly(pointer, size);
}

CUresult da_hook_cuMemFree_v2(CUdeviceptr pointer)
{
    return da_free_fast(pointer) ? CUDA_SUCCESS : free_slowly(pointer);
}

CUresult da_hook_cuMemAllocPitch_v2(CUdeviceptr *pointer, size_t *pitch, size_t width,
                                    size_t height, unsigned element)
{
    return DA_WITH_DRIVER(da_allocate_pitched(pointer, pitch, width, height, element));
}

CUresult da_hook_cuMemFreeAsync(CUdeviceptr pointer, CUstream stream)
{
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

static void count_call(_Atomic uint64_t *counter)
{
    if (!counter)
        return;
    da_process_note_call();
    ++*counter;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define FORWARD(hook, real, parameters, arguments, counter)                                        \
    CUresult hook parameters                                                                       \
    {                                                                                              \
        count_call(counter);                                                                       \
        CUresult result = DA_WITH_DRIVER(real arguments);                                          \
        return da_worth_retrying(result) ? real arguments : result;                                \
    }
#define MANAGED(symbol, name, since, stream, parameters, arguments)                                \
    FORWARD(da_hook_##symbol, da_driver.symbol, parameters, arguments, &da_process.managed)
#define IN_STREAM(symbol, name, since, stream, parameters, arguments)                              \
    FORWARD(da_hook_##symbol, da_driver.symbol, parameters, arguments, &da_process.stream_ordered)
#define OTHER(symbol, name, since, stream, parameters, arguments)                                  \
    FORWARD(da_hook_##symbol, da_driver.symbol, parameters, arguments, NULL)
/* NOLINTEND(bugprone-macro-parentheses) */

DA_MANAGED_ALLOCATORS(MANAGED)
DA_STREAM_ALLOCATORS(IN_STREAM)
DA_OTHER_ALLOCATORS(OTHER)
