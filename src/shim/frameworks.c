/* The allocators of devalloc.h, for PyTorch and CuPy. */
#include "shim/frameworks.h"

#include <devalloc/devalloc.h>

#include "base/message.h"
#include "pool/free.h"
#include "pool/process.h"
#include "shim/exports.h"
#include "tracking/capture.h"
#include "tracking/lifetime.h"

char da_every_stream;

static bool is_current(int device)
{
    CUdevice current;
    return da_driver.cuCtxGetDevice(&current) == CUDA_SUCCESS && current == device;
}

/* As the runtime does, we keep one reference to a primary context that we had to start. */
static CUresult retain_primary(int device, CUcontext *primary)
{
    unsigned flags;
    int active = 0;
    CUresult result = da_driver.cuInit(0);
    if (result == CUDA_SUCCESS)
        result = da_driver.cuDevicePrimaryCtxGetState(device, &flags, &active);
    if (result == CUDA_SUCCESS && !active)
        result = da_primary_retain(primary, device);
    return result == CUDA_SUCCESS ? da_primary_retain(primary, device) : result;
}

/* Through the export, since UCX patches it to learn of allocations. */
static void *allocate(size_t size)
{
    CUdeviceptr pointer;
    return da_export_cuMemAlloc_v2(&pointer, size) == CUDA_SUCCESS ? (void *)pointer : NULL;
}

static void *allocate_on(int device, size_t size)
{
    if (is_current(device))
        return allocate(size);
    CUcontext primary;
    if (retain_primary(device, &primary) != CUDA_SUCCESS)
        return NULL;
    void *pointer = NULL;
    bool pushed;
    if (da_enter(primary, &pushed) == CUDA_SUCCESS) {
        pointer = allocate(size);
        da_leave(pushed);
    }
    da_primary_release(da_driver.cuDevicePrimaryCtxRelease_v2, device);
    return pointer;
}

/*
 * Only the caller can keep a graph's memory for as long as the graph lives. A MemPool does, and
 * allocates in relaxed mode. For other callers the driver refuses, and invalidates the capture.
 */
static void *allocate_in_capture(size_t size)
{
    CUdeviceptr pointer;
    da_record_count(DA_FORWARDED_ALLOCATIONS);
    CUresult result = da_driver.cuMemAlloc_v2(&pointer, size);
    if (result == CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED)
        da_message("devalloc_torch_alloc cannot allocate during graph capture; give the allocator "
                   "to torch.cuda.MemPool instead of change_current_allocator");
    return result == CUDA_SUCCESS ? (void *)pointer : NULL;
}

/*
 * UCX must see each free, or it keeps a registration of memory that has gone. It patches our
 * exports only under the preload, and then the hooks have seen every capture.
 */
static void free_later(void *pointer, bool capturing)
{
    if (DA_IS_PATCHED(cuMemFreeAsync))
        da_export_cuMemFreeAsync((CUdeviceptr)pointer, DA_EVERY_STREAM);
    else
        da_free_later((CUdeviceptr)pointer, capturing);
}

/* These may be loaded without the preload, and then no hook has seen a capture begin. */
void *devalloc_torch_alloc(ssize_t size, int device, struct CUstream_st *stream)
{
    if (size <= 0 || !da_driver_ready())
        return NULL;
    return da_stream_is_capturing(stream) ? allocate_in_capture((size_t)size)
                                          : allocate_on(device, (size_t)size);
}

void devalloc_torch_free(void *pointer, size_t size, int device, struct CUstream_st *stream)
{
    (void)size;
    (void)device;
    if (pointer && da_driver_ready())
        free_later(pointer, da_stream_is_capturing(stream));
}

void *devalloc_cupy_alloc(void *user, size_t size, int device)
{
    (void)user;
    return size && da_driver_ready() ? allocate_on(device, size) : NULL;
}

void devalloc_cupy_free(void *user, void *pointer, int device)
{
    (void)user;
    (void)device;
    if (pointer && da_driver_ready())
        free_later(pointer, false);
}
