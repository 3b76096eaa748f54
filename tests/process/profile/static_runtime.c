/* A library with a runtime linked into it, whose functions are named as NVIDIA's are. */
#include <cuda.h>

void enter(void);

__attribute__((noinline)) static void libcudart_static_4d8b33a1(size_t size)
{
    CUdeviceptr pointer;
    cuMemAlloc(&pointer, size);
}

__attribute__((noinline)) static void cudaMallocPitch(size_t size)
{
    libcudart_static_4d8b33a1(size);
}

void enter(void)
{
    cudaMallocPitch(5);
}
