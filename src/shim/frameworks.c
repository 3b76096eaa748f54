/* The allocators of devalloc.h, for PyTorch and CuPy. */
#include <devalloc/devalloc.h>

#include "pool/allocate.h"
#include "pool/free.h"
#include "pool/pressure.h"
#include "tracking/capture.h"
#include "tracking/lifetime.h"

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

static void *allocate_on(int device, size_t size)
{
    CUdeviceptr pointer = 0;
    CUcontext primary;
    bool pushed;
    if (is_current(device)) {
        if (!da_allocate_fast(&pointer, size) && da_allocate(&pointer, size) != CUDA_SUCCESS)
            pointer = 0;
    } else if (retain_primary(device, &primary) == CUDA_SUCCESS) {
        if (da_enter(primary, &pushed) == CUDA_SUCCESS) {
            if (da_allocate(&pointer, size) != CUDA_SUCCESS)
                pointer = 0;
            da_leave(pushed);
        }
        da_primary_release(da_driver.cuDevicePrimaryCtxRelease_v2, device);
    }
    return (void *)pointer;
}

/* These may be loaded without the preload, and then no hook has seen a capture begin. */
void *devalloc_torch_alloc(ssize_t size, int device, struct CUstream_st *stream)
{
    if (size <= 0 || !da_driver_ready())
        return NULL;
    if (!da_stream_is_capturing(stream))
        return allocate_on(device, (size_t)size);
    CUdeviceptr pointer;
    da_process.forwarded_allocations++;
    return da_driver.cuMemAlloc_v2(&pointer, (size_t)size) == CUDA_SUCCESS ? (void *)pointer : NULL;
}

void devalloc_torch_free(void *pointer, size_t size, int device, struct CUstream_st *stream)
{
    (void)size;
    (void)device;
    if (pointer && da_driver_ready())
        da_free_later((CUdeviceptr)pointer, da_stream_is_capturing(stream));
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
        da_free_later((CUdeviceptr)pointer, false);
}
