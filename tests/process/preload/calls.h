/* An allocation and a free, reached by one of the ways into CUDA. A failure ends the process. */
#pragma once

#include <cuda.h>
#include <cudaTypedefs.h>
#include <cuda_runtime_api.h>

/* Either pair may be set. */
struct calls {
    PFN_cuMemAlloc_v3020 driver_allocate;
    PFN_cuMemFree_v3020 driver_free;
    cudaError_t (*runtime_allocate)(void **, size_t);
    cudaError_t (*runtime_free)(void *);
};

/* `way` is one of WAYS in preloading.py. */
struct calls calls_by(const char *way);

CUdeviceptr allocate(const struct calls *calls, size_t size);
void release(const struct calls *calls, CUdeviceptr block);
