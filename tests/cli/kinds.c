/* A driver-API program that replaces random blocks of device, pinned and managed memory. */
#include <cuda.h>
#include <stdlib.h>

#define ROUNDS 400
#define BLOCKS 24

static void require(CUresult result)
{
    if (result != CUDA_SUCCESS)
        exit(EXIT_FAILURE);
}

static size_t random_size(void)
{
    return 1 + (size_t)lrand48() % ((size_t)1 << lrand48() % 24);
}

int main(void)
{
    static CUdeviceptr device[BLOCKS];
    static void *pinned[BLOCKS];
    static CUdeviceptr managed[BLOCKS];
    CUcontext context;
    require(cuInit(0));
    require(cuDevicePrimaryCtxRetain(&context, 0));
    require(cuCtxSetCurrent(context));
    for (int round = 0; round < ROUNDS; round++) {
        long i = lrand48() % BLOCKS;
        if (device[i]) {
            require(cuMemFree(device[i]));
            require(cuMemFreeHost(pinned[i]));
            require(cuMemFree(managed[i]));
        }
        require(cuMemAlloc(&device[i], random_size()));
        require(cuMemAllocHost(&pinned[i], random_size()));
        require(cuMemAllocManaged(&managed[i], random_size(), CU_MEM_ATTACH_GLOBAL));
    }
    return EXIT_SUCCESS;
}
