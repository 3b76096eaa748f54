#include "tracking/lifetime.h"

#include "base/pairs.h"
#include "checks/ledger.h"
#include "pool/context.h"
#include "pool/ipc/ipc.h"
#include "pool/pressure.h"
#include "tracking/capture.h"
#include "tracking/peers.h"

#define MOST_DEVICES 256

static struct da_lock lock;
static DA_THREAD_LOCAL unsigned depth;
/* Keeps a retain from reviving a context between its last release and our noticing. Taken first. */
static struct da_lock primary_locks[MOST_DEVICES];
static _Atomic(CUcontext) primaries[MOST_DEVICES]; /* NULL until known */
static struct da_pairs greens;                     /* green context, the context made from it */
static struct da_pairs attachments;                /* context, context: one for each cuCtxAttach */

void da_lifetime_lock(void)
{
    if (!depth++)
        da_lock(&lock);
    da_thread.nested++;
}

void da_lifetime_unlock(void)
{
    da_thread.nested--;
    if (!--depth)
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
    da_ledger_context_ended(handle);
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

static void lock_primary(CUdevice device)
{
    if (!da_thread.nested++ && in_range(device))
        da_lock(&primary_locks[device]);
}

static void unlock_primary(CUdevice device)
{
    if (!--da_thread.nested && in_range(device))
        da_unlock(&primary_locks[device]);
}

/* Starting a context takes long, so it holds up no other device. */
static CUresult retain(CUcontext *context, CUdevice device)
{
    lock_primary(device);
    CUresult result = da_driver.cuDevicePrimaryCtxRetain(context, device);
    if (result == CUDA_SUCCESS && in_range(device))
        primaries[device] = *context;
    unlock_primary(device);
    return result;
}

CUresult da_primary_retain(CUcontext *context, CUdevice device)
{
    CUresult result = retain(context, device);
    return da_worth_retrying(result) ? retain(context, device) : result;
}

CUresult da_primary_release(CUresult (*release)(CUdevice), CUdevice device)
{
    lock_primary(device);
    da_lifetime_lock();
    CUresult result = release(device);
    end_if_inactive(device);
    da_lifetime_unlock();
    unlock_primary(device);
    return result;
}

CUresult da_primary_reset(CUresult (*reset)(CUdevice), CUdevice device)
{
    lock_primary(device);
    da_lifetime_lock();
    CUresult result = reset(device);
    if (result == CUDA_SUCCESS && in_range(device))
        end(primaries[device]);
    else
        end_if_inactive(device);
    da_lifetime_unlock();
    unlock_primary(device);
    return result;
}

CUresult da_lifetime_destroy(CUresult (*destroy)(CUcontext), CUcontext context)
{
    da_lifetime_lock();
    CUresult result = destroy(context);
    if (result == CUDA_SUCCESS)
        end(context);
    da_lifetime_unlock();
    return result;
}

CUresult da_lifetime_attach(CUcontext *context, unsigned flags)
{
    da_lifetime_lock();
    CUresult result = da_driver.cuCtxAttach(context, flags);
    if (result == CUDA_SUCCESS && !da_pairs_add(&attachments, *context, *context)) {
        da_driver.cuCtxDetach(*context);
        result = CUDA_ERROR_OUT_OF_MEMORY;
    }
    da_lifetime_unlock();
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
    da_lifetime_lock();
    CUresult result = da_driver.cuCtxDetach(context);
    if (result == CUDA_SUCCESS && context && !da_pairs_remove(&attachments, context, NULL)) {
        if (is_primary(context))
            end_inactive_primaries();
        else
            end(context);
    }
    da_lifetime_unlock();
    return result;
}

CUresult da_green_convert(CUcontext *context, void *green)
{
    da_lifetime_lock();
    CUresult result = da_driver.cuCtxFromGreenCtx(context, green);
    if (result == CUDA_SUCCESS && !da_pairs_find(&greens, green, *context, 0).key &&
        !da_pairs_add(&greens, green, *context))
        result = CUDA_ERROR_OUT_OF_MEMORY;
    da_lifetime_unlock();
    return result;
}

CUresult da_green_destroy(void *green)
{
    da_lifetime_lock();
    CUresult result = da_driver.cuGreenCtxDestroy(green);
    if (result == CUDA_SUCCESS) {
        end(da_pairs_find(&greens, green, NULL, 0).value);
        da_pairs_remove(&greens, green, NULL);
        end_inactive_primaries();
    }
    da_lifetime_unlock();
    return result;
}

void da_lifetimes_after_fork(void)
{
    da_unlock(&lock);
    depth = 0;
    for (CUdevice device = 0; device < MOST_DEVICES; device++) {
        da_unlock(&primary_locks[device]);
        primaries[device] = NULL;
    }
    da_pairs_forget(&greens);
    da_pairs_forget(&attachments);
}
