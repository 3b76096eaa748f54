/* How much of each device's memory is taken, and how much more a process may take. */
#include <assert.h>

#include "sim/driver/driver.h"

/* A device that spills still refuses an absurd request. This is twice the largest device. */
#define SPILL_LIMIT (UINT64_C(2) << 40)

static uint64_t used[DA_SIM_MAX_DEVICES];
atomic_ullong da_sim_peak_bytes;

static uint64_t less(uint64_t bytes, uint64_t taken)
{
    return bytes > taken ? bytes - taken : 0;
}

/* The part of each device that is there for this process. */
static uint64_t share(void)
{
    return da_sim_settings.share < da_sim_settings.memory ? da_sim_settings.share
                                                          : da_sim_settings.memory;
}

CUresult da_sim_device_charge(CUdevice device, uint64_t bytes)
{
    if (bytes > (da_sim_settings.spill ? SPILL_LIMIT : share()) - used[device])
        return CUDA_ERROR_OUT_OF_MEMORY;
    used[device] += bytes;
    if (used[device] > da_sim_peak_bytes)
        da_sim_peak_bytes = used[device];
    return CUDA_SUCCESS;
}

void da_sim_device_refund(CUdevice device, uint64_t bytes)
{
    assert(bytes <= used[device]);
    used[device] -= bytes;
}

/* The page cache reads as used, though any allocation can have it. */
CUresult da_sim_memory_info(size_t *available, size_t *total)
{
    if (available)
        *available =
            less(share(), used[da_sim_thread.current->device] + da_sim_settings.page_cache);
    if (total)
        *total = da_sim_settings.memory;
    return CUDA_SUCCESS;
}
