/* Plays as many random programs as its argument says on CUDA, and prints each one's failures. */
#include <cuda.h>
#include <stdio.h>
#include <stdlib.h>

#include "random_program.h"

static void must(CUresult result)
{
    if (result == CUDA_SUCCESS)
        return;
    fprintf(stderr, "a driver call failed with %d\n", result);
    exit(1);
}

static uint64_t allocate(struct allocator *allocator, uint64_t size)
{
    (void)allocator;
    CUdeviceptr block;
    CUresult result = cuMemAlloc(&block, size);
    if (result == CUDA_ERROR_OUT_OF_MEMORY)
        return 0;
    must(result);
    return block;
}

static void release(struct allocator *allocator, uint64_t address)
{
    (void)allocator;
    must(cuMemFree(address));
}

int main(int argc, char **argv)
{
    struct random random = random_start("programs");
    must(cuInit(0));
    for (long programs = argc > 1 ? strtol(argv[1], NULL, 10) : 1; programs > 0; programs--) {
        CUcontext context;
        must(cuDevicePrimaryCtxRetain(&context, 0));
        must(cuCtxSetCurrent(context));
        printf("%u\n",
               play_random_program(random_next(&random), &(struct allocator){allocate, release}));
        must(cuDevicePrimaryCtxRelease(0));
    }
    return 0;
}
