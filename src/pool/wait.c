#include "pool/wait.h"

#include "pool/events.h"
#include "tracking/capture.h"
#include "tracking/peers.h"

/* The driver may keep a smaller block in a pool of its own, and not wait. */
#define WHOLE_PAGE (2 * DA_MIB)

static CUresult synchronise(struct da_context *context)
{
    struct da_visit visit;
    CUresult result = da_visit_begin(&visit, context);
    if (result == CUDA_SUCCESS) {
        result = da_driver.cuCtxSynchronize();
        da_visit_end(&visit);
    }
    return result;
}

/* Without an event, a capture that begins now has to wait for this. */
static CUresult wait_beside_captures(struct da_context *context)
{
    struct da_event *event = NULL;
    CUresult result = DA_CONTEXT_IS_BUSY;
    if (da_event_after_context(context, &event) && event) {
        result = da_event_wait(event);
        da_event_release(event);
    } else if (da_capture_hold_off(context)) {
        result = synchronise(context);
        da_capture_allow(context);
    }
    return result;
}

/*
 * A capture cannot safely begin while we are about to synchronise, and must not wait until we have.
 * An event splits the wait into a quick call that excludes captures and a long one that need not.
 */
CUresult da_wait_for(struct da_context *root)
{
    if (!root)
        return CUDA_ERROR_CONTEXT_IS_DESTROYED;
    root->synchronising++;
    bool may_synchronise = !root->has_captured && !da_context_is_capturing(root);
    CUresult result = may_synchronise ? synchronise(root) : CUDA_SUCCESS;
    root->synchronising--;
    return may_synchronise ? result : wait_beside_captures(root);
}

CUresult da_wait_for_owner_and_peers(struct da_context *owner)
{
    bool all_over = true;
    DA_EACH_CONTEXT (context)
        if (owner && da_is_peer(owner, context))
            all_over &= da_work_is_over(da_wait_for(context));
    CUresult result = da_wait_for(owner);
    return result == CUDA_SUCCESS && !all_over ? DA_CONTEXT_IS_BUSY : result;
}

/* A full device has no scrap to give, but a free of pinned memory waits too. */
static CUresult free_a_scrap(void)
{
    CUdeviceptr on_device;
    void *on_host;
    if (da_driver.cuMemAlloc_v2(&on_device, WHOLE_PAGE) == CUDA_SUCCESS)
        return da_driver.cuMemFree_v2(on_device);
    CUresult result = da_driver.cuMemHostAlloc(&on_host, WHOLE_PAGE, 0);
    return result == CUDA_SUCCESS ? da_driver.cuMemFreeHost(on_host) : result;
}

CUresult da_wait_by_freeing(struct da_context *owner)
{
    struct da_visit visit;
    CUresult result = da_visit_begin(&visit, owner);
    if (result != CUDA_SUCCESS)
        return result;
    result = free_a_scrap();
    da_visit_end(&visit);
    return result;
}
