/*
 * Preloaded after the shim with a dlsym of its own, it lies beneath it. It calls CUDA from inside
 * the shim's own calls to the driver, as a profiler's callback does. Each time that this works it
 * prints a line.
 */
#include <cuda.h>
#include <dlfcn.h>
#include <stdio.h>

#include "../preload/libc_dlsym.h"

void *dlsym(void *restrict handle, const char *restrict name)
{
    return libc_dlsym()(handle, name);
}

/* A block of the program's, for the next meddling to free. */
__attribute__((visibility("default"))) CUdeviceptr meddlers_block;

static void meddle(const char *where)
{
    static int inside;
    if (inside++ == 0) {
        size_t available;
        size_t total;
        CUdeviceptr scratch;
        CUcontext primary;
        if (meddlers_block && !cuMemFree(meddlers_block))
            meddlers_block = 0;
        if (!cuMemGetInfo(&available, &total) && !cuMemAlloc(&scratch, (size_t)1 << 30) &&
            !cuMemFree(scratch) && !cuDevicePrimaryCtxRetain(&primary, 0) &&
            !cuDevicePrimaryCtxRelease(0))
            printf("meddled in %s\n", where);
    }
    inside--;
}

#define MEDDLE_IN(function, ...)                                                                   \
    meddle(#function);                                                                             \
    return ((__typeof__(function) *)dlsym(RTLD_NEXT, #function))(__VA_ARGS__)

CUresult cuMemAlloc_v2(CUdeviceptr *dptr, size_t bytesize)
{
    MEDDLE_IN(cuMemAlloc_v2, dptr, bytesize);
}

CUresult cuMemCreate(CUmemGenericAllocationHandle *handle, size_t size,
                     const CUmemAllocationProp *prop, unsigned long long flags)
{
    MEDDLE_IN(cuMemCreate, handle, size, prop, flags);
}

CUresult cuDevicePrimaryCtxReset_v2(CUdevice dev)
{
    MEDDLE_IN(cuDevicePrimaryCtxReset_v2, dev);
}
