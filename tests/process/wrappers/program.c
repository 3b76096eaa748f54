/* Allocates and frees in every way. It is built as a library too, whose `work` Python calls. */
#include <cuda.h>
#include <cuda_runtime_api.h>
#include <dlfcn.h>

#include "process/preload/require.h"

void work(void);

void work(void)
{
    CUresult (*looked_up)(CUdeviceptr);
    for (size_t size = 1000; size < UINT64_C(8) << 30; size *= 2) {
        void *block;
        CUdeviceptr address;
        SUCCEED(cudaMalloc(&block, size));
        SUCCEED(cudaFree(block));
        SUCCEED(cuMemAlloc(&address, size));
        SUCCEED(cuMemFree(address));
        SUCCEED(cudaMallocManaged(&block, size, cudaMemAttachGlobal));
        SUCCEED(cudaFree(block));
        SUCCEED(cuGetProcAddress("cuMemFree", (void **)&looked_up, CUDA_VERSION, 0, NULL));
        SUCCEED(cudaMalloc(&block, size));
        SUCCEED(looked_up((CUdeviceptr)block));
    }
    for (int i = 0; i < 10; i++) {
        void *block;
        SUCCEED(cudaMalloc(&block, 1));
        SUCCEED(cudaFree(block));
    }
}

int main(void)
{
    work();
    return 0;
}
