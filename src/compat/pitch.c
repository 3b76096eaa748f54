#include "compat/pitch.h"

#include "pool/allocate.h"
#include "pool/checked.h"
#include "pool/device.h"
#include "pool/forward.h"
#include "pool/pressure.h"
#include "pool/process.h"

/* The rows' length and their sum, unless the request is one for the driver to judge. */
static bool measure(struct da_pool *pool, size_t width, size_t height, unsigned element,
                    size_t *pitch, size_t *size)
{
    if (!width || !height || width > INT32_MAX || (element != 4 && element != 8 && element != 16))
        return false;
    if (!pool->pitch_unit)
        pool->pitch_unit = da_device_pitch_unit(&pool->owner);
    size_t unit = pool->pitch_unit;
    if (!unit || unit % element)
        return false;
    *pitch = (width + unit - 1) / unit * unit;
    return *pitch <= INT32_MAX && !__builtin_mul_overflow(*pitch, height, size);
}

/* A native arena counts what the driver serves, and the ledger has the rest. */
static CUresult count(struct da_pool *pool, CUresult result, const CUdeviceptr *pointer,
                      size_t size)
{
    if (result != CUDA_SUCCESS || !pool || !pool->arena.native ||
        !da_arena_adopt(&pool->arena, *pointer, size)) {
        da_record_count(DA_FORWARDED_ALLOCATIONS);
        return da_ledger_allocated(result, DA_KIND_DEVICE, pointer, size);
    }
    if (pool->checked)
        da_run_check(da_checks_allocated, pool, *pointer, size);
    return result;
}

CUresult da_allocate_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                             unsigned element)
{
    struct da_pool *pool = da_serving_pool(&da_device_memory, 0);
    size_t row;
    size_t size;
    if (pool && !pool->arena.native && pointer && pitch &&
        measure(pool, width, height, element, &row, &size)) {
        CUresult result = da_allocate(pool, pointer, size);
        if (result == CUDA_SUCCESS)
            *pitch = row;
        return result;
    }
    if (__builtin_mul_overflow(width, height, &size))
        size = SIZE_MAX;
    CUresult result =
        DA_RETRIED(da_driver.cuMemAllocPitch_v2(pointer, pitch, width, height, element),
                   DA_CURRENT_DEVICE, size);
    return count(pool, result, pointer, result == CUDA_SUCCESS && pitch ? *pitch * height : size);
}
