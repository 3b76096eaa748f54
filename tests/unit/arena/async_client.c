/*
 * Makes the stream-ordered calls that its arguments spell. Sizes are in MiB.
 *
 *   +SIZE  allocates a block          -      frees the newest block in its stream
 *   =SIZE  sets the release threshold !      frees it with cuMemFree
 *   =      sets it wrongly            s      synchronises
 *   ?      prints the threshold       r      prints what the pool has reserved
 *   p      from now on allocates from a pool of its own
 */
#include <cuda.h>
#include <stdio.h>
#include <stdlib.h>

#define MIB_BITS 20
#define MOST_BLOCKS 1024

static CUmemoryPool usual;
static CUmemoryPool own;
static CUdeviceptr blocks[MOST_BLOCKS];
static size_t count;

static CUresult print(CUmemPool_attribute attribute)
{
    cuuint64_t value = 0;
    CUresult result = cuMemPoolGetAttribute(usual, attribute, &value);
    printf("%llu\n", (unsigned long long)value >> MIB_BITS);
    return result;
}

static CUresult set_threshold(const char *text, cuuint64_t size)
{
    CUresult result =
        cuMemPoolSetAttribute(usual, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD, *text ? &size : NULL);
    return !*text && result == CUDA_ERROR_INVALID_VALUE ? CUDA_SUCCESS : result;
}

static CUresult obey(const char *word)
{
    const CUmemPoolProps properties = {.allocType = CU_MEM_ALLOCATION_TYPE_PINNED,
                                       .location = {CU_MEM_LOCATION_TYPE_DEVICE, 0}};
    size_t size = strtoull(word + 1, NULL, 10) << MIB_BITS;
    switch (*word) {
    case '+':
        return own ? cuMemAllocFromPoolAsync(&blocks[count++], size, own, NULL)
                   : cuMemAllocAsync(&blocks[count++], size, NULL);
    case '-':
        return cuMemFreeAsync(blocks[--count], NULL);
    case '!':
        return cuMemFree(blocks[--count]);
    case '=':
        return set_threshold(word + 1, size);
    case '?':
        return print(CU_MEMPOOL_ATTR_RELEASE_THRESHOLD);
    case 'r':
        return print(CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT);
    case 'p':
        return cuMemPoolCreate(&own, &properties);
    default:
        return cuCtxSynchronize();
    }
}

int main(int argc, char **argv)
{
    CUcontext context;
    if (cuInit(0) || cuDevicePrimaryCtxRetain(&context, 0) || cuCtxSetCurrent(context) ||
        cuDeviceGetDefaultMemPool(&usual, 0))
        return 1;
    for (int i = 1; i < argc; i++) {
        CUresult result = obey(argv[i]);
        if (result != CUDA_SUCCESS) {
            fprintf(stderr, "word %d, %s, failed with %d\n", i, argv[i], result);
            return 1;
        }
    }
    return 0;
}
