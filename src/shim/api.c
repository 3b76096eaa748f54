/* devalloc.h, and the two moments at which the loader calls us. */
#include <devalloc/devalloc.h>

#include "cuda/allocate.h"
#include "cuda/capture.h"
#include "cuda/free.h"
#include "cuda/lifetime.h"
#include "cuda/pressure.h"

__attribute__((constructor)) static void on_load(void)
{
    da_process_begin();
}

__attribute__((destructor)) static void on_exit_of_process(void)
{
    da_process_end();
}

int devalloc_get_stats(int device, struct devalloc_stats *stats, size_t size)
{
    if (!stats || device < DEVALLOC_ALL_DEVICES)
        return -1;
    struct devalloc_stats sum = {0};
    DA_EACH_CONTEXT (context) {
        if (device != DEVALLOC_ALL_DEVICES && context->device != device)
            continue;
        struct da_counters counters = da_arena_counters(&context->arena);
        sum.allocations += counters.allocations;
        sum.frees += counters.frees;
        sum.live_bytes += counters.live_bytes;
        sum.peak_live_bytes += counters.peak_live_bytes;
        sum.held_bytes += counters.held_bytes;
        sum.peak_held_bytes += counters.peak_held_bytes;
        sum.largest_free_bytes = da_max(sum.largest_free_bytes, counters.largest_free_bytes);
        sum.driver_allocations += counters.driver_allocations;
        sum.driver_frees += counters.driver_frees;
        sum.live_blocks += counters.live_blocks;
    }
    memset(stats, 0, size);
    memcpy(stats, &sum, da_min(size, sizeof sum));
    return 0;
}

uint64_t devalloc_trim(int device)
{
    return da_relieve(device);
}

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
