/* Asking the driver about a context that we meet for the first time. */
#include "tracking/context.h"
#include "tracking/primary.h"

/*
 * Makes sure that a device's primary handle is known. It only tries the lock, whose owner may be
 * waiting for the device.
 */
static bool know_primary(CUdevice device)
{
    struct da_primary *primary = da_primary_of(device);
    if (!primary || primary->handle)
        return primary != NULL;
    if (!da_try_lock(&primary->lock))
        return false;
    bool known = da_primary_learn(device);
    da_unlock(&primary->lock);
    return known;
}

/*
 * Asks the driver, since there are too many ways to get a green context's handle to watch them all.
 */
static bool ask_whether_green(bool *is_green)
{
    CUgreenCtx green = NULL;
    CUresult result = da_driver.cuStreamGetGreenCtx(CU_STREAM_LEGACY, &green);
    *is_green = green != NULL;
    return result == CUDA_SUCCESS || result == CUDA_ERROR_NOT_SUPPORTED;
}

static struct da_context *discover_current(CUcontext handle)
{
    CUdevice device;
    bool is_green;
    if (da_driver.cuCtxGetDevice(&device) || !know_primary(device) || !ask_whether_green(&is_green))
        return NULL;
    CUcontext primary = da_primary_of(device)->handle;
    if (is_green && (!primary || !da_context_add(primary, device, NULL)))
        return NULL;
    return da_context_add(handle, device, is_green ? primary : NULL);
}

struct da_context *da_context_for(CUcontext handle)
{
    struct da_context *context = da_context_of(handle);
    bool pushed;
    if (context || da_nested || da_push_context(handle, &pushed) != CUDA_SUCCESS)
        return context;
    struct da_own_calls calls = da_own_calls_begin();
    context = discover_current(handle);
    da_own_calls_end(&calls);
    da_pop_context(pushed);
    return context;
}

struct da_context *da_context_current(void)
{
    return da_context_for(da_current_handle());
}

struct da_context *da_context_of_stream(CUstream stream)
{
    CUcontext handle;
    return da_driver.cuStreamGetCtx(stream, &handle) ? NULL : da_context_for(handle);
}
