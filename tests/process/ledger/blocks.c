#include "process/ledger/blocks.h"

#include <math.h>
#include <stdlib.h>

#include "support/green.h"

#define ARRAY_WIDTH 32768

CUcontext primary;
static CUcontext green;
static CUmemoryPool own_pool;
static _Thread_local CUstream stream;

void start_device(void)
{
    CUgreenCtx handle;
    CUmemPoolProps properties = {.allocType = CU_MEM_ALLOCATION_TYPE_PINNED,
                                 .location.type = CU_MEM_LOCATION_TYPE_DEVICE};
    SUCCEED(cuInit(0));
    SUCCEED(cuDevicePrimaryCtxRetain(&primary, 0));
    start_thread();
    SUCCEED(create_green(&handle));
    SUCCEED(cuCtxFromGreenCtx(&green, handle));
    SUCCEED(cuMemPoolCreate(&own_pool, &properties));
    SUCCEED(cuMemPoolSetAttribute(own_pool, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD,
                                  &(cuuint64_t){UINT64_MAX}));
}

void start_thread(void)
{
    SUCCEED(cuCtxSetCurrent(primary));
    SUCCEED(cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING));
}

static CUresult take_green(CUdeviceptr *address, size_t size)
{
    SUCCEED(cuCtxPushCurrent(green));
    CUresult result = cuMemAlloc(address, size);
    SUCCEED(cuCtxPopCurrent(NULL));
    return result;
}

/* The handle is released at once, so that the mapping alone keeps the memory. */
static CUresult take_mapped(CUdeviceptr *address, size_t size)
{
    CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                      .location.type = CU_MEM_LOCATION_TYPE_DEVICE};
    CUmemGenericAllocationHandle handle;
    CUresult result = cuMemCreate(&handle, size, &properties, 0);
    if (result != CUDA_SUCCESS)
        return result;
    SUCCEED(cuMemAddressReserve(address, size, 0, 0, 0));
    SUCCEED(cuMemMap(*address, size, 0, handle, 0));
    return cuMemRelease(handle);
}

static CUresult ask(struct block *block, enum way way, size_t size)
{
    switch (way) {
    case GREEN:
        return take_green(&block->address, size);
    case ASYNC:
        return cuMemAllocAsync(&block->address, size, stream);
    case OWN_POOL:
        return cuMemAllocFromPoolAsync(&block->address, size, own_pool, stream);
    case MAPPED:
        return take_mapped(&block->address, size);
    case ARRAY:
        return cuArrayCreate(
            &block->array,
            &(CUDA_ARRAY_DESCRIPTOR){ARRAY_WIDTH, size / ARRAY_WIDTH / 4, CU_AD_FORMAT_FLOAT, 1});
    case PINNED:
    case WRITE_COMBINED:
        return cuMemHostAlloc((void **)&block->address, size,
                              way == PINNED ? 0 : CU_MEMHOSTALLOC_WRITECOMBINED);
    case MANAGED:
        return cuMemAllocManaged(&block->address, size, CU_MEM_ATTACH_GLOBAL);
    default:
        return cuMemAlloc(&block->address, size);
    }
}

CUresult take(struct block *block, enum way way, size_t size)
{
    CUresult result = ask(block, way, size);
    block->way = way;
    block->size = result == CUDA_SUCCESS ? size : 0;
    return result;
}

void give(struct block *block, bool wait)
{
    if (block->way == ASYNC || block->way == OWN_POOL) {
        SUCCEED(cuMemFreeAsync(block->address, stream));
        if (wait)
            SUCCEED(cuStreamSynchronize(stream));
    } else if (block->way == MAPPED) {
        SUCCEED(cuMemUnmap(block->address, block->size));
        SUCCEED(cuMemAddressFree(block->address, block->size));
    } else if (block->way == ARRAY) {
        SUCCEED(cuArrayDestroy(block->array));
    } else if (block->way == PINNED || block->way == WRITE_COMBINED) {
        SUCCEED(cuMemFreeHost((void *)block->address));
    } else {
        SUCCEED(cuMemFree(block->address));
    }
    block->size = 0;
}

size_t size_between(unsigned *seed, size_t least, size_t most)
{
    double share = rand_r(seed) / (double)RAND_MAX;
    return (size_t)((double)least * pow((double)most / (double)least, share));
}
