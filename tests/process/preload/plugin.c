/* A library that uses CUDA, for a host that does not and that loads it RTLD_LOCAL. */
#include <cuda.h>
#include <cuda_runtime_api.h>

int plugin_allocate(void **block, size_t size);
int plugin_allocate_by_jump(void **block, size_t size);
int plugin_allocate_from_driver(void **block, size_t size);
int plugin_free(void *block);
int plugin_free_by_jump(void *block);
int plugin_free_to_driver(void *block);
int plugin_last_error(void);

/* Storing the result keeps the call from becoming a jump. */
static volatile int result;

int plugin_allocate(void **block, size_t size)
{
    return result = cudaMalloc(block, size);
}

int plugin_free(void *block)
{
    return result = cudaFree(block);
}

/* After a jump, the return address is the host's and does not lead to the runtime. */
int plugin_allocate_by_jump(void **block, size_t size)
{
    return cudaMalloc(block, size);
}

int plugin_free_by_jump(void *block)
{
    return cudaFree(block);
}

int plugin_allocate_from_driver(void **block, size_t size)
{
    return cuMemAlloc((CUdeviceptr *)block, size);
}

int plugin_free_to_driver(void *block)
{
    return cuMemFree((CUdeviceptr)block);
}

int plugin_last_error(void)
{
    return cudaGetLastError();
}
