/*
 * Stands in for the driver as Nsight Compute's library does. Its dlopen() gives itself for the
 * driver's name, but not for its path. Its functions reach the driver past any interposer, and its
 * cuGetProcAddress gives the driver's own functions. It reports each allocation on stderr.
 */
#include <cuda.h>
#include <stdio.h>
#include <string.h>

#include "process/preload/libc_dlsym.h"

#define NEXT(function) ((__typeof__(function) *)libc_dlsym()(RTLD_NEXT, #function))

void *dlopen(const char *file, int mode)
{
    static const char inside = 0;
    Dl_info self;
    if (file && strcmp(file, "libcuda.so.1") == 0 && dladdr(&inside, &self))
        file = self.dli_fname;
    return NEXT(dlopen)(file, mode);
}

CUresult cuMemAlloc_v2(CUdeviceptr *dptr, size_t bytesize)
{
    fputs("stand-in cuMemAlloc_v2\n", stderr);
    return NEXT(cuMemAlloc_v2)(dptr, bytesize);
}

CUresult cuMemFree_v2(CUdeviceptr dptr)
{
    return NEXT(cuMemFree_v2)(dptr);
}

CUresult cuGetProcAddress_v2(const char *symbol, void **pfn, int cudaVersion, cuuint64_t flags,
                             CUdriverProcAddressQueryResult *symbolStatus)
{
    return NEXT(cuGetProcAddress_v2)(symbol, pfn, cudaVersion, flags, symbolStatus);
}
