/* Plain use, and the program's own mistakes. */
#include <stdlib.h>

#include "scenario.h"

static void *churn(void *seed)
{
    CUdeviceptr blocks[16] = {0};
    size_t sizes[LENGTH(blocks)];
    unsigned state = (uintptr_t)seed;
    int first_byte = (int)(state * LENGTH(blocks));
    int texture_alignment;
    use_device(0);
    OK(cuDeviceGetAttribute(&texture_alignment, CU_DEVICE_ATTRIBUTE_TEXTURE_ALIGNMENT, 0));
    for (int step = 0; step < 300; step++) {
        int i = rand_r(&state) % (int)LENGTH(blocks);
        if (blocks[i]) {
            REQUIRE(marked(blocks[i], sizes[i], first_byte + i));
            release(blocks[i]);
        }
        sizes[i] = 1 + rand_r(&state) % (2 << rand_r(&state) % 23);
        blocks[i] = allocate_marked(sizes[i], first_byte + i);
        REQUIRE(blocks[i] % 256 == 0 && blocks[i] % texture_alignment == 0);
    }
    for (size_t i = 0; i < LENGTH(blocks); i++)
        release(blocks[i]);
    return NULL;
}

SCENARIO(blocks_keep_their_data, always)
{
    churn(NULL);
}

SCENARIO(threads_keep_their_data, always)
{
    in_threads(churn);
}

/* The first block may share its address with whatever it was cut from. */
SCENARIO(bad_frees, always)
{
    use_device(0);
    CUdeviceptr first = allocate(4096);
    CUdeviceptr second = allocate_marked(4096, 2);
    SHOW(try_free(second + 1));
    SHOW(try_free(second + 512));
    SHOW(cudaGetLastError());
    release(first);
    SHOW(try_free(first));
    SHOW(cudaGetLastError());
    SHOW(cudaGetLastError());
    SHOW(cuMemFreeAsync(first, NULL));
    SHOW(cuMemFreeAsync(second + 512, NULL));
    OK(cuCtxSynchronize());
    CUdeviceptr third = allocate_marked(4096, 3);
    REQUIRE(marked(second, 4096, 2));
    release(second);
    release(third);
}

SCENARIO(foreign_pointers_and_nothing, always)
{
    CUdeviceptr block = 1;
    void *pinned;
    use_device(0);
    for (int round = 0; round < 2; round++) {
        SHOW(try_free(0));
        SHOW(try_allocate(&block, 0));
        SHOW(block == 0);
        SHOW(try_allocate(NULL, 1));
        SHOW(try_free((uintptr_t)&block));
        OK(cuMemAllocHost(&pinned, 4096));
        SHOW(try_free((uintptr_t)pinned));
        SHOW(cudaGetLastError());
        allocate(1);
    }
}

SCENARIO(huge_sizes, always)
{
    static const size_t sizes[] = {SIZE_MAX,       SIZE_MAX - 255,   SIZE_MAX - 511,
                                   SIZE_MAX - MIB, SIZE_MAX / 2 + 1, (size_t)1 << 48};
    CUdeviceptr block;
    will_risk("filling");
    use_device(0);
    CUdeviceptr kept = allocate_marked(100, 1);
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        REQUIRE(try_allocate(&block, sizes[i]) == CUDA_ERROR_OUT_OF_MEMORY);
        release(allocate(100));
        SHOW(cudaPeekAtLastError());
        SHOW(cudaGetLastError());
        SHOW(cudaGetLastError());
    }
    REQUIRE(marked(kept, 100, 1));
}

SCENARIO(before_there_is_a_context, always)
{
    CUdeviceptr block;
    CUcontext context;
    SHOW(cuMemAlloc(&block, 1));
    OK(cuInit(0));
    SHOW(cuMemAlloc(&block, 1));
    OK(cudaFree(NULL));
    OK(cuCtxGetCurrent(&context));
    REQUIRE(context);
    release(allocate_marked(1, 1));
}

SCENARIO(device_name, special)
{
    char name[256];
    if (cuInit(0) || cuDeviceGetName(name, sizeof(name), 0))
        skip("there is no GPU");
    puts(name);
}
