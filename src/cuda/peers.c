#include "cuda/peers.h"

#include "base/pairs.h"
#include "cuda/context.h"
#include "cuda/lifetime.h"

/* Owner, visitor. A link outlasts cuCtxDisablePeerAccess, as the visitor's work may. */
static struct da_pairs links;

static void choose_free_modes(void)
{
    DA_EACH_CONTEXT (context)
        da_context_choose_free_mode(context);
}

CUresult da_peer_enable(CUcontext owner, unsigned flags)
{
    CUcontext visitor = da_current_handle();
    if (!visitor || !owner)
        return da_driver.cuCtxEnablePeerAccess(owner, flags);
    da_lifetime_lock();
    bool known = da_pairs_find(&links, owner, visitor, 0).key;
    CUresult result = da_driver.cuCtxEnablePeerAccess(owner, flags);
    if (result == CUDA_SUCCESS && !known && !da_pairs_add(&links, owner, visitor)) {
        da_driver.cuCtxDisablePeerAccess(owner);
        result = CUDA_ERROR_TOO_MANY_PEERS;
    }
    choose_free_modes();
    da_lifetime_unlock();
    return result;
}

CUresult da_peer_disable(CUcontext owner)
{
    return da_driver.cuCtxDisablePeerAccess(owner);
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
