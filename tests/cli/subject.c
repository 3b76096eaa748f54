/* `subject NAME`: silent programs, each of whose counts suggest one setting to `devalloc compare`.
 */
#include <cuda.h>
#include <stdlib.h>
#include <string.h>

#define MIB ((size_t)1 << 20)

static void require(CUresult result)
{
    if (result != CUDA_SUCCESS)
        exit(EXIT_FAILURE);
}

static void allocate_and_free(int times, size_t size)
{
    CUdeviceptr block;
    for (int i = 0; i < times; i++) {
        require(cuMemAlloc(&block, size));
        require(cuMemFree(block));
    }
}

static void pin_often(void)
{
    void *block;
    for (int i = 0; i < 150; i++) {
        require(cuMemAllocHost(&block, 1));
        require(cuMemFreeHost(block));
    }
}

int main(int count, char **words)
{
    const char *name = count > 1 ? words[1] : "";
    CUcontext context;
    require(cuInit(0));
    require(cuDevicePrimaryCtxRetain(&context, 0));
    require(cuCtxSetCurrent(context));
    if (strcmp(name, "pin") == 0)
        pin_often();
    else if (strcmp(name, "free") == 0)
        allocate_and_free(1000, MIB);
    else if (strcmp(name, "churn") == 0)
        allocate_and_free(30, 300 * MIB);
    else if (strcmp(name, "probe") == 0)
        cuMemAlloc(&(CUdeviceptr){0}, MIB << 20);
    else
        require(cuMemAlloc(&(CUdeviceptr){0}, MIB));
    return EXIT_SUCCESS;
}
