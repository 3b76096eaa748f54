/* The allocators of devalloc.h, for PyTorch and CuPy. */

#include <devalloc/devalloc.h>

#include "base/message.h"
#include "pool/free.h"
#include "shim/exports.h"
#include "shim/memory.h"
#include "shim/wrappers.h"
#include "tracking/capture.h"
#include "tracking/context.h"
#include "tracking/lifetime.h"

static bool is_current(int device)
{
    CUdevice current;
    return da_driver.cuCtxGetDevice(&current) == CUDA_SUCCESS && current == device;
}

/*
 * Retains the primary context. If that starts it, it is retained once more for good, as the runtime
 * does.
 */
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

/* Allocates through the export, since UCX patches that to learn of allocations. */
static void *allocate(size_t size)
{
    CUdeviceptr pointer;
    CUresult result =
        (da_has_wrappers() ? da_direct_cuMemAlloc_v2 : da_export_cuMemAlloc_v2)(&pointer, size);
    /*
     * Only the caller can keep a graph's memory for as long as the graph lives. A MemPool does, and
     * allocates in relaxed mode. For other callers the driver refuses, and invalidates the capture.
     */
    if (result == CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED)
        da_message(
            "a framework cannot allocate during graph capture; with PyTorch, give the allocator "
            "to torch.cuda.MemPool instead of change_current_allocator");
    return result == CUDA_SUCCESS ? (void *)pointer : NULL;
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
    if (da_push_context(primary, &pushed) == CUDA_SUCCESS) {
        pointer = allocate(size);
        da_pop_context(pushed);
    }
    da_primary_release(da_driver.cuDevicePrimaryCtxRelease_v2, device);
    return pointer;
}

/*
 * Frees through the export if UCX has patched it, or UCX would keep a registration of memory that
 * has gone.
 */
static void free_later(void *pointer)
{
    if (DA_IS_PATCHED(cuMemFreeAsync))
        (da_has_wrappers() ? da_direct_cuMemFreeAsync
                           : da_export_cuMemFreeAsync)((CUdeviceptr)pointer, DA_EVERY_STREAM);
    else
        da_free_later((CUdeviceptr)pointer);
}

/*
 * Notes a capture for the length of one call, since without the preload no hook saw it begin. Its
 * mode is not known, and the strictest leaves it to the driver to judge. Gives 0 if there is
 * nothing to note.
 */
static da_capture_id note_unseen_capture(CUstream stream)
{
    if (!da_stream_is_capturing(stream) ||
        da_context_is_capturing(da_context_root(da_context_of_stream(stream))))
        return 0;
    return da_capture_beginning(stream, CU_STREAM_CAPTURE_MODE_THREAD_LOCAL);
}

void *devalloc_torch_alloc(ssize_t size, int device, struct CUstream_st *stream)
{
    if (size <= 0 || !da_driver_ready())
        return NULL;
    da_capture_id capture = note_unseen_capture(stream);
    void *pointer = allocate_on(device, (size_t)size);
    if (capture)
        da_capture_forget(capture);
    return pointer;
}

void devalloc_torch_free(void *pointer, size_t size, int device, struct CUstream_st *stream)
{
    (void)size;
    (void)device;
    if (!pointer || !da_driver_ready())
        return;
    da_capture_id capture = note_unseen_capture(stream);
    free_later(pointer);
    if (capture)
        da_capture_forget(capture);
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
        free_later(pointer);
}
