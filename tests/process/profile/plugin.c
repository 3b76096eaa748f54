/*
 * A library that allocates SIZE bytes from a function whose symbol is SYMBOL. Given a C++ symbol,
 * it stands for C++ code in a process that has no C++ library of its own to demangle with.
 */
#include <cuda_runtime_api.h>

void enter(void);

static void allocate(void) __asm__(SYMBOL);

__attribute__((noinline, used)) static void allocate(void)
{
    void *pointer;
    cudaMalloc(&pointer, SIZE);
}

void enter(void)
{
    allocate();
}
