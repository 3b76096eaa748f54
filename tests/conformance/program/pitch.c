/* Pitched allocations. */
#include <string.h>

#include "scenario.h"

enum {
    ROWS = 5,
    WIDEST = 5000
};

static void use_rows(void *block, size_t pitch, size_t width, size_t rows)
{
    static char written[2 * ROWS * WIDEST];
    static char read[sizeof(written)];
    size_t size;
    for (size_t i = 0; i < width * rows; i++)
        written[i] = (char)(i % 251 + width);
    CUdeviceptr neighbour = allocate_marked(1, 1);
    OK(cudaMemset(block, 0, pitch * rows));
    OK(cudaMemcpy2D(block, pitch, written, width, width, rows, cudaMemcpyHostToDevice));
    OK(cudaMemcpy2D(read, width, block, pitch, width, rows, cudaMemcpyDeviceToHost));
    REQUIRE(memcmp(read, written, width * rows) == 0 && marked(neighbour, 1, 1));
    OK(cuMemGetAddressRange(NULL, &size, (uintptr_t)block));
    printf("width %zu: pitch %zu, size %zu\n", width, pitch, size);
    release((uintptr_t)block);
    release(neighbour);
}

SCENARIO(pitched, always)
{
    static const size_t widths[] = {1000, 1, 31, 32, 33, 128, 511, 512, 513, 4096, WIDEST};
    use_device(0);
    for (const size_t *width = widths; width < widths + LENGTH(widths); width++) {
        void *block;
        size_t pitch;
        struct cudaPitchedPtr box;
        OK(cudaMallocPitch(&block, &pitch, *width, ROWS));
        use_rows(block, pitch, *width, ROWS);
        for (unsigned element = 4; element <= 16; element *= 2) {
            OK(cuMemAllocPitch((CUdeviceptr *)&block, &pitch, *width, ROWS, element));
            use_rows(block, pitch, *width, ROWS);
        }
        OK(cudaMalloc3D(&box, (struct cudaExtent){*width, ROWS, 2}));
        REQUIRE(box.xsize == *width && box.ysize == ROWS);
        use_rows(box.ptr, box.pitch, *width, 2 * ROWS);
    }
}

SCENARIO(bad_pitches, always)
{
    CUdeviceptr block;
    void *pointer;
    size_t pitch;
    struct cudaPitchedPtr box;
    use_device(0);
    allocate(1);
    OK(cuMemAllocPitch(&block, &pitch, 1, 1, 4));
    SHOW(cuMemAllocPitch(&block, &pitch, 1, 1, 3));
    SHOW(cuMemAllocPitch(&block, &pitch, 0, 1, 4));
    SHOW(cuMemAllocPitch(&block, &pitch, 1, 0, 4));
    SHOW(cuMemAllocPitch(&block, NULL, 1, 1, 4));
    SHOW(cuMemAllocPitch(NULL, &pitch, 1, 1, 4));
    SHOW(cuMemAllocPitch(&block, &pitch, SIZE_MAX, 1, 4));
    SHOW(cuMemAllocPitch(&block, &pitch, 1 << 16, ((size_t)1 << 48) + 1, 4));
    SHOW(cudaMallocPitch(&pointer, &pitch, 0, 0));
    SHOW(cudaMallocPitch(&pointer, &pitch, SIZE_MAX - 1, 2));
    SHOW(cudaGetLastError());
    SHOW(cudaMalloc3D(&box, (struct cudaExtent){1, ((size_t)1 << 63) + 1, 2}));
    SHOW(cudaGetLastError());
}
