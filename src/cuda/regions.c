#include "cuda/regions.h"

#include "cuda/capture.h"
#include "cuda/context.h"

_Static_assert(DA_BACKING_OK == CUDA_SUCCESS && DA_BACKING_FULL == CUDA_ERROR_OUT_OF_MEMORY,
               "the driver's results are this backing's");

/* An arena grows only in a call that found it by the current context. */
static int reserve(struct da_backing *backing, uint64_t size, uint64_t *base)
{
    (void)backing;
    CUdeviceptr pointer = 0;
    CUresult result = da_driver.cuMemAlloc_v2(&pointer, size);
    *base = pointer;
    return (int)result;
}

static int release(struct da_backing *backing, uint64_t base, uint64_t size)
{
    (void)size;
    if (!da_capture_hold_off())
        return CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED;
    bool pushed;
    CUresult result = da_enter(DA_CONTAINER(backing, struct da_context, regions)->handle, &pushed);
    if (result == CUDA_SUCCESS) {
        result = da_driver.cuMemFree_v2(base);
        da_leave(pushed);
    }
    da_capture_allow();
    return (int)result;
}

const struct da_backing da_regions_backing = {.reserve = reserve, .release = release};
