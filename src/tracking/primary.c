/* The records of primary contexts, and asking the driver about them. */
#include "tracking/primary.h"

#include "driver/current.h"

static struct da_primary primaries[DA_MOST_DEVICES] DA_PER_PROCESS;

struct da_primary *da_primary_of(CUdevice device)
{
    return device >= 0 && device < DA_MOST_DEVICES ? &primaries[device] : NULL;
}

void da_primary_lock(struct da_primary *primary)
{
    if (!da_nested++ && primary)
        da_lock(&primary->lock);
}

void da_primary_unlock(struct da_primary *primary)
{
    if (!--da_nested && primary)
        da_unlock(&primary->lock);
}

/* The retain is released at once, or the program's last release would not reset the context. */
bool da_primary_learn(CUdevice device)
{
    unsigned flags;
    int active = 0;
    CUcontext handle;
    if (primaries[device].handle)
        return true;
    if (da_driver.cuDevicePrimaryCtxGetState(device, &flags, &active) != CUDA_SUCCESS)
        return false;
    if (!active)
        return true;
    if (da_driver.cuDevicePrimaryCtxRetain(&handle, device) != CUDA_SUCCESS)
        return false;
    primaries[device].handle = handle;
    da_driver.cuDevicePrimaryCtxRelease_v2(device);
    return true;
}

bool da_primary_is_active(CUdevice device)
{
    unsigned flags;
    int active = 1;
    da_driver.cuDevicePrimaryCtxGetState(device, &flags, &active);
    return active;
}
