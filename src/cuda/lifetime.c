#include "cuda/lifetime.h"

#include "base/pairs.h"
#include "cuda/capture.h"
#include "cuda/context.h"
#include "cuda/ipc.h"
#include "cuda/peers.h"
#include "cuda/pressure.h"

#define MOST_DEVICES 256

static struct da_lock lock;
static CUcontext primaries[MOST_DEVICES]; /* NULL until known */
static struct da_pairs greens;            /* green context, the context made from it */
static struct da_pairs attachments;       /* context, context: one for each cuCtxAttach */

void da_lifetime_lock(void)
{
    da_lock(&lock);
}

void da_lifetime_unlock(void)
{
    da_unlock(&lock);
}

static bool in_range(CUdevice device)
{
    return device >= 0 && device < MOST_DEVICES;
}

static void end(CUcontext handle)
{
    if (!handle)
        return;
    struct da_context *context = da_context_of(handle);
    if (context)
        da_context_end(context);
    da_capture_context_ended(handle);
    da_peers_context_ended(handle);
    da_ipc_context_ended(handle);
    while (da_pairs_remove(&attachments, handle, NULL))
        ;
}

/* The driver is asked rather than references counted: green contexts hold some that we never see.
 */
static void end_if_inactive(CUdevice device)
{
    unsigned flags;
    int active = 1;
    if (!in_range(device) || !primaries[device])
        return;
    if (da_driver.cuDevicePrimaryCtxGetState(device, &flags, &active) != CUDA_SUCCESS)
        da_driver.cuDevicePrimaryCtxGetState(device, &flags, &active);
    if (!active)
        end(primaries[device]);
}

static void end_inactive_primaries(void)
{
    for (CUdevice device = 0; device < MOST_DEVICES; device++)
        end_if_inactive(device);
}

/* For a primary context that was retained where we could not see. We keep no reference. */
static bool learn_primary(CUdevice device)
{
    unsigned flags;
    int active = 0;
    if (da_driver.cuDevicePrimaryCtxGetState(device, &flags, &active) != CUDA_SUCCESS)
        return false;
    if (!active)
        return true;
    CUcontext primary;
    if (da_driver.cuDevicePrimaryCtxRetain(&primary, device) != CUDA_SUCCESS)
        return false;
    primaries[device] = primary;
    da_driver.cuDevicePrimaryCtxRelease_v2(device);
    return true;
}

bool da_lifetime_watch(CUcontext context, CUdevice device)
{
    /* Nothing documents which context owns a green context's memory, so the driver serves it. */
    if (!in_range(device) || da_pairs_find(&greens, NULL, context, 0).key)
        return false;
    return primaries[device] || learn_primary(device);
}

static CUresult retain(CUcontext *context, CUdevice device)
{
    da_lock(&lock);
    CUresult result = da_driver.cuDevicePrimaryCtxRetain(context, device);
    if (result == CUDA_SUCCESS && in_range(device))
        primaries[device] = *context;
    da_unlock(&lock);
    return result;
}

CUresult da_primary_retain(CUcontext *context, CUdevice device)
{
    CUresult result = retain(context, device);
    return da_worth_retrying(result) ? retain(context, device) : result;
}

CUresult da_primary_release(CUresult (*release)(CUdevice), CUdevice device)
{
    da_lock(&lock);
    CUresult result = release(device);
    end_if_inactive(device);
    da_unlock(&lock);
    return result;
}

CUresult da_primary_reset(CUresult (*reset)(CUdevice), CUdevice device)
{
    da_lock(&lock);
    CUresult result = reset(device);
    if (result == CUDA_SUCCESS && in_range(device))
        end(primaries[device]);
    else
        end_if_inactive(device);
    da_unlock(&lock);
    return result;
}

CUresult da_lifetime_destroy(CUresult (*destroy)(CUcontext), CUcontext context)
{
    da_lock(&lock);
    CUresult result = destroy(context);
    if (result == CUDA_SUCCESS)
        end(context);
    da_unlock(&lock);
    return result;
}

CUresult da_lifetime_attach(CUcontext *context, unsigned flags)
{
    da_lock(&lock);
    CUresult result = da_driver.cuCtxAttach(context, flags);
    if (result == CUDA_SUCCESS && !da_pairs_add(&attachments, *context, *context)) {
        da_driver.cuCtxDetach(*context);
        result = CUDA_ERROR_OUT_OF_MEMORY;
    }
    da_unlock(&lock);
    return result;
}

static bool is_primary(CUcontext context)
{
    for (CUdevice device = 0; device < MOST_DEVICES; device++)
        if (primaries[device] == context)
            return true;
    return false;
}

CUresult da_lifetime_detach(CUcontext context)
{
    da_lock(&lock);
    CUresult result = da_driver.cuCtxDetach(context);
    if (result == CUDA_SUCCESS && context && !da_pairs_remove(&attachments, context, NULL)) {
        if (is_primary(context))
            end_inactive_primaries();
        else
            end(context);
    }
    da_unlock(&lock);
    return result;
}

CUresult da_green_convert(CUcontext *context, void *green)
{
    da_lock(&lock);
    CUresult result = da_driver.cuCtxFromGreenCtx(context, green);
    if (result == CUDA_SUCCESS && !da_pairs_find(&greens, green, *context, 0).key &&
        !da_pairs_add(&greens, green, *context))
        result = CUDA_ERROR_OUT_OF_MEMORY;
    da_unlock(&lock);
    return result;
}

CUresult da_green_destroy(void *green)
{
    da_lock(&lock);
    CUresult result = da_driver.cuGreenCtxDestroy(green);
    if (result == CUDA_SUCCESS) {
        end(da_pairs_find(&greens, green, NULL, 0).value);
        da_pairs_remove(&greens, green, NULL);
        end_inactive_primaries();
    }
    da_unlock(&lock);
    return result;
}

void da_lifetimes_after_fork(void)
{
    da_unlock(&lock);
    memset(primaries, 0, sizeof primaries);
    da_pairs_forget(&greens);
    da_pairs_forget(&attachments);
}
