/* The driver calls behind an arena's regions, and what the driver says of its room. */
#include "pool/backing.h"

#include "stats/shared.h"

_Static_assert(DA_BACKING_OK == CUDA_SUCCESS && DA_BACKING_FULL == CUDA_ERROR_OUT_OF_MEMORY,
               "the driver's results are this backing's");

static struct da_owner *owner_of(struct da_backing *backing)
{
    return &DA_CONTAINER(backing, struct da_pool, backing)->owner;
}

/* The owner is current here, since an arena grows only in a call that found it by that context. */
static int reserve(struct da_backing *backing, uint64_t size, uint64_t *base)
{
    const struct da_owner *owner = owner_of(backing);
    CUdeviceptr pointer = 0;
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = owner->kind->allocate(&pointer, size, owner->flavour);
    da_own_calls_end(&calls);
    *base = pointer;
    return (int)result;
}

static int release(struct da_backing *backing, uint64_t base, uint64_t size)
{
    (void)size;
    struct da_owner *owner = owner_of(backing);
    struct da_entered entered;
    CUresult result = da_context_enter(&entered, owner->context);
    if (result != CUDA_SUCCESS)
        return (int)result;
    da_owner_begin_return(owner);
    result = owner->kind->free(base);
    da_owner_end_return(owner);
    da_context_leave(&entered);
    return (int)result;
}

static bool is_idle(struct da_backing *backing)
{
    return da_owner_is_idle(owner_of(backing), 0);
}

uint64_t da_driver_free_bytes(void)
{
    size_t available = 0;
    size_t total;
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = da_driver.cuMemGetInfo_v2(&available, &total);
    da_own_calls_end(&calls);
    return result == CUDA_SUCCESS ? available : UINT64_MAX;
}

/* Tests with cuMemCreate if it can, since that memory can be given back without a wait. */
bool da_driver_has_room(uint64_t size)
{
    CUdevice device;
    if (size <= da_driver_free_bytes() || da_driver.cuCtxGetDevice(&device) != CUDA_SUCCESS)
        return true;
    CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                      .location = {CU_MEM_LOCATION_TYPE_DEVICE, device}};
    size_t unit = DA_DEVICE_PAGE;
    CUmemGenericAllocationHandle handle;
    CUdeviceptr pointer;
    struct da_own_calls calls = da_own_calls_begin();
    da_driver.cuMemGetAllocationGranularity(&unit, &properties, CU_MEM_ALLOC_GRANULARITY_MINIMUM);
    CUresult result =
        DA_IN_DRIVER(da_driver.cuMemCreate(&handle, da_round_up(size, unit), &properties, 0));
    if (result == CUDA_SUCCESS)
        DA_IN_DRIVER(da_driver.cuMemRelease(handle));
    else if (result != CUDA_ERROR_OUT_OF_MEMORY &&
             (result = DA_IN_DRIVER(da_driver.cuMemAlloc_v2(&pointer, size))) == CUDA_SUCCESS)
        DA_IN_DRIVER(da_driver.cuMemFree_v2(pointer));
    da_own_calls_end(&calls);
    return result == CUDA_SUCCESS;
}

static bool has_room(struct da_backing *backing, uint64_t size)
{
    (void)backing;
    return da_driver_has_room(size);
}

struct da_backing da_driver_backing(void)
{
    return (struct da_backing){
        .reserve = reserve, .release = release, .is_idle = is_idle, .has_room = has_room};
}

/* No formula is documented, so this allocates the narrowest row and reads its pitch. */
size_t da_pitch_unit(struct da_pool *pool)
{
    if (pool->pitch_unit)
        return pool->pitch_unit;
    CUdeviceptr probe;
    size_t unit = 0;
    struct da_own_calls calls = da_own_calls_begin();
    /* On a busy device a free would wait, so the row is left to go with its context. */
    if (DA_IN_DRIVER(da_driver.cuMemAllocPitch_v2(&probe, &unit, 1, 1, 4)) != CUDA_SUCCESS)
        unit = 0;
    else if (da_owner_is_idle(&pool->owner, 0))
        DA_IN_DRIVER(da_driver.cuMemFree_v2(probe));
    da_own_calls_end(&calls);
    pool->pitch_unit = unit;
    return unit;
}
