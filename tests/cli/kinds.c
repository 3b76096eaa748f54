/*
 * kinds SEED [LARGEST_BIT]: a driver-API program that replaces random blocks of device, pinned and
 * managed memory, and now and then frees all that it has of one kind.
 */
#include <cuda.h>
#include <stdlib.h>

#define ROUNDS 400
#define BLOCKS 24

enum kind {
    DEVICE,
    PINNED,
    MANAGED,
    KINDS
};

static CUdeviceptr blocks[KINDS][BLOCKS];

static void require(CUresult result)
{
    if (result != CUDA_SUCCESS)
        exit(EXIT_FAILURE);
}

static void release(enum kind kind, CUdeviceptr *block)
{
    if (*block)
        require(kind == PINNED ? cuMemFreeHost((void *)*block) : cuMemFree(*block));
    *block = 0;
}

static void replace(enum kind kind, CUdeviceptr *block, size_t size)
{
    release(kind, block);
    require(kind == DEVICE   ? cuMemAlloc(block, size)
            : kind == PINNED ? cuMemAllocHost((void **)block, size)
                             : cuMemAllocManaged(block, size, CU_MEM_ATTACH_GLOBAL));
}

int main(int count, char **words)
{
    CUcontext context;
    long bits = count > 2 ? strtol(words[2], NULL, 10) : 23;
    srand48(count > 1 ? strtol(words[1], NULL, 10) : 0);
    require(cuInit(0));
    require(cuDevicePrimaryCtxRetain(&context, 0));
    require(cuCtxSetCurrent(context));
    for (int round = 0; round < ROUNDS; round++) {
        for (enum kind kind = 0; kind < KINDS; kind++) {
            long bit = bits - lrand48() % (lrand48() % 2 ? bits : 3);
            replace(kind, &blocks[kind][lrand48() % BLOCKS],
                    1 + (size_t)lrand48() % ((size_t)1 << bit));
            if (lrand48() % 50 == 0)
                for (int i = 0; i < BLOCKS; i++)
                    release(kind, &blocks[kind][i]);
        }
    }
    return EXIT_SUCCESS;
}
