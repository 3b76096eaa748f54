#include "tracking/peers.h"

#include "base/pairs.h"
#include "pool/context.h"
#include "tracking/lifetime.h"

/* Owner, visitor. A link outlasts cuCtxDisablePeerAccess, as the visitor's work may. */
static struct da_pairs links;

static void choose_free_modes(void)
{
    DA_EACH_CONTEXT (context)
        da_context_choose_free_mode(context);
}

static CUresult grant(struct da_context *owner, CUcontext visitor)
{
    if (!owner || !owner->vmm.pager.granularity)
        return CUDA_SUCCESS;
    bool pushed;
    CUdevice device;
    CUresult result = da_enter(visitor, &pushed);
    if (result != CUDA_SUCCESS)
        return result;
    result = da_driver.cuCtxGetDevice(&device);
    da_leave(pushed);
    return result == CUDA_SUCCESS ? da_vmm_grant(owner, device) : result;
}

void da_peers_context_begun(struct da_context *context)
{
    CUcontext visitor;
    for (size_t i = 0; (visitor = da_peer_of(context->handle, i)); i++)
        grant(context, visitor);
    /* A copy between two devices needs no peer access, but does need memory on both. */
    DA_EACH_CONTEXT (other) {
        da_vmm_grant(context, other->device);
        da_vmm_grant(other, context->device);
    }
}

static CUresult add_link(CUcontext owner, CUcontext visitor)
{
    if (!da_pairs_find(&links, owner, visitor, 0).key && !da_pairs_add(&links, owner, visitor))
        return CUDA_ERROR_TOO_MANY_PEERS;
    choose_free_modes();
    return CUDA_SUCCESS;
}

CUresult da_peer_assume(CUcontext owner, CUcontext visitor)
{
    da_lifetime_lock();
    CUresult result = add_link(owner, visitor);
    da_lifetime_unlock();
    return result;
}

CUresult da_peer_enable(CUcontext owner, unsigned flags)
{
    CUcontext visitor = da_current_handle();
    if (!visitor || !owner)
        return da_driver.cuCtxEnablePeerAccess(owner, flags);
    da_lifetime_lock();
    CUresult result = da_driver.cuCtxEnablePeerAccess(owner, flags);
    if (result == CUDA_SUCCESS) {
        result = add_link(owner, visitor);
        if (result == CUDA_SUCCESS)
            result = grant(da_context_of(owner), visitor);
        if (result != CUDA_SUCCESS)
            da_driver.cuCtxDisablePeerAccess(owner);
    }
    da_lifetime_unlock();
    return result;
}

CUcontext da_peer_of(CUcontext owner, size_t index)
{
    return da_pairs_find(&links, owner, NULL, index).value;
}

void da_peers_context_ended(CUcontext context)
{
    while (da_pairs_remove(&links, context, NULL) || da_pairs_remove(&links, NULL, context))
        ;
    choose_free_modes();
}

void da_peers_after_fork(void)
{
    da_pairs_forget(&links);
}
