#include "pool/regions.h"

#include "pool/context.h"
#include "tracking/capture.h"

_Static_assert(DA_BACKING_OK == CUDA_SUCCESS && DA_BACKING_FULL == CUDA_ERROR_OUT_OF_MEMORY,
               "the driver's results are this backing's");

static struct da_context *owner_of(struct da_backing *backing)
{
    return DA_CONTAINER(backing, struct da_context, regions);
}

/* An arena grows only in a call that found it by the current context. */
static int reserve(struct da_backing *backing, uint64_t size, uint64_t *base)
{
    struct da_context *outer = da_backing_begin(owner_of(backing));
    CUdeviceptr pointer = 0;
    CUresult result = da_driver.cuMemAlloc_v2(&pointer, size);
    *base = pointer;
    return da_backing_end(outer, result);
}

static int release(struct da_backing *backing, uint64_t base, uint64_t size)
{
    (void)size;
    if (!da_capture_hold_off())
        return DA_CAPTURE_OPEN;
    struct da_context *outer = da_backing_begin(owner_of(backing));
    bool pushed;
    CUresult result = da_enter(owner_of(backing)->handle, &pushed);
    if (result == CUDA_SUCCESS) {
        result = da_driver.cuMemFree_v2(base);
        da_leave(pushed);
    }
    da_capture_allow();
    return da_backing_end(outer, result);
}

static bool is_idle(struct da_backing *backing)
{
    (void)backing;
    return true;
}

static uint64_t free_bytes(struct da_backing *backing)
{
    (void)backing;
    size_t available;
    size_t total;
    return da_driver.cuMemGetInfo_v2(&available, &total) ? UINT64_MAX : available;
}

const struct da_backing da_regions_backing = {
    .reserve = reserve, .release = release, .is_idle = is_idle, .free_bytes = free_bytes};
