/* Enabling and disabling peer access, and what each means for the owner's pools. */
#include "tracking/peers.h"
#include "compat/compat.h"
#include "pool/registry.h"
#include "tracking/lifetime.h"

static CUresult admit(struct da_context *owner, struct da_context *peer)
{
    /* Access that we could not note would let a block be reused under the peer's work. */
    if (!owner || !peer)
        return CUDA_ERROR_OUT_OF_MEMORY;
    if (!da_peer_add(owner, peer))
        return CUDA_ERROR_TOO_MANY_PEERS;
    CUresult result = CUDA_SUCCESS;
    DA_EACH_POOL (pool)
        if (pool->owner.context == owner && result == CUDA_SUCCESS)
            result = da_vmm_grant(&pool->vmm, &pool->arena, peer->device);
    if (result != CUDA_SUCCESS)
        da_peer_remove(owner, peer);
    return result;
}

static CUresult admit_current(CUcontext handle)
{
    struct da_context *owner = da_context_root(da_context_for(handle));
    struct da_context *peer = da_context_root(da_context_current());
    return owner && peer && da_is_peer(owner, peer) ? CUDA_SUCCESS : admit(owner, peer);
}

/* "Already enabled" is noted too, since it tells of access that we did not see begin. */
CUresult da_enable_peer_access(CUcontext owner, unsigned flags)
{
    CUresult result = da_driver.cuCtxEnablePeerAccess(owner, flags);
    if (result != CUDA_SUCCESS && result != CUDA_ERROR_PEER_ACCESS_ALREADY_ENABLED)
        return result;
    da_note_sharing();
    CUresult noted = admit_current(owner);
    if (noted != CUDA_SUCCESS && result == CUDA_SUCCESS)
        da_driver.cuCtxDisablePeerAccess(owner);
    return noted == CUDA_SUCCESS ? result : noted;
}

/*
 * Notes access to the primary context of the imported memory's device. An inactive one is skipped:
 * it has no memory yet, and the program will ask for access before it uses any.
 */
void da_note_lazy_peer_access(CUdeviceptr imported)
{
    CUdevice own;
    CUdevice other;
    CUcontext primary;
    unsigned flags;
    int is_active = 0;
    if (da_driver.cuCtxGetDevice(&own) ||
        da_driver.cuPointerGetAttribute(&other, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, imported) ||
        other == own || da_driver.cuDevicePrimaryCtxGetState(other, &flags, &is_active) ||
        !is_active || da_primary_retain(&primary, other))
        return;
    admit_current(primary);
    da_primary_release(da_driver.cuDevicePrimaryCtxRelease_v2, other);
}

/*
 * Holds every block back until a former peer has finished its present work, which may still use
 * them. No later free will wait for it.
 */
static void hold_blocks_for(struct da_pool *pool, struct da_context *peer)
{
    struct da_event *event = NULL;
    if (pool->arena.config.free_mode == DA_FREE_IMMEDIATE ||
        !da_event_after_context(peer, &event) || da_events_pass_shortly(&event, 0))
        return;
    event->optional = true;
    da_fences_add_barrier(&pool->fences, event);
}

CUresult da_disable_peer_access(CUcontext handle)
{
    CUresult result = da_driver.cuCtxDisablePeerAccess(handle);
    struct da_context *owner = da_context_root(da_context_of(handle));
    struct da_context *peer = da_context_root(da_context_of(da_current_handle()));
    if (result != CUDA_SUCCESS || !owner || !peer)
        return result;
    DA_EACH_POOL (pool)
        if (pool->owner.context == owner && !pool->owner.kind->shared)
            hold_blocks_for(pool, peer);
    da_peer_remove(owner, peer);
    return result;
}
