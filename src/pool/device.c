#include "pool/device.h"

#include "stats/session.h"

static CUresult allocate(CUdeviceptr *pointer, size_t size, uint64_t flavour)
{
    (void)flavour;
    return da_driver.cuMemAlloc_v2(pointer, size);
}

static CUresult release(CUdeviceptr pointer)
{
    return da_driver.cuMemFree_v2(pointer);
}

static bool configure(struct da_arena_config *config, CUdevice device)
{
    int alignment = 0;
    if (da_driver.cuDeviceGetAttribute(&alignment, CU_DEVICE_ATTRIBUTE_TEXTURE_ALIGNMENT, device))
        return false;
    if (da_is_power_of_two((uint64_t)alignment))
        config->alignment = da_max(config->alignment, (uint64_t)alignment);
    config->margin = da_round_up(config->margin, config->alignment);
    /* Left out of DEVALLOC_POOL, it is still counted and traced. */
    if (!(da_process_settings()->pooled & 1U << DA_KIND_DEVICE)) {
        config->strategy = DA_NATIVE;
        config->margin = 0;
    }
    return true;
}

const struct da_memory_kind da_device_memory = {
    .id = DA_KIND_DEVICE,
    .on_device = true,
    .allocate = allocate,
    .free = release,
    .freed_as = DA_KIND_DEVICE,
    .configure = configure,
};

/* No formula is documented, so we see what the driver makes of the narrowest row. */
size_t da_device_pitch_unit(const struct da_owner *owner)
{
    CUdeviceptr probe;
    size_t unit = 0;
    struct da_own_calls calls = da_own_calls_begin();
    if (da_driver.cuMemAllocPitch_v2(&probe, &unit, 1, 1, 4) != CUDA_SUCCESS)
        unit = 0;
    else if (da_owner_is_idle(owner)) /* or else the row goes with its context: a free would wait */
        da_driver.cuMemFree_v2(probe);
    da_own_calls_end(&calls);
    return unit;
}
