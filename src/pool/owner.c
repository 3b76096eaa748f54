/* Recording events on the contexts that can use a pool's memory, and waiting for them. */
#include "pool/owner.h"

#include "pool/devices.h"
#include "stats/shared.h"
#include "tracking/capture.h"
#include "tracking/peers.h"

bool da_free_waits_for(const struct da_owner *owner, struct da_context *context)
{
    struct da_context *own = owner->context;
    context = da_context_root(context);
    return own && context && (context == own || da_is_peer(own, context));
}

static bool is_user(const struct da_owner *owner, struct da_context *context)
{
    return da_context_is_root(context) &&
           (owner->kind->shared || da_free_waits_for(owner, context));
}

bool da_owner_is_alone(const struct da_owner *owner)
{
    DA_EACH_CONTEXT (context)
        if (context != owner->context && is_user(owner, context))
            return false;
    return true;
}

bool da_owner_record_users(const struct da_owner *owner, bool after_wait, struct da_event **list)
{
    DA_EACH_CONTEXT (context)
        if (is_user(owner, context) && !(after_wait && da_free_waits_for(owner, context)) &&
            !da_event_after_context(context, list))
            return false;
    return true;
}

bool da_owner_is_idle(const struct da_owner *owner, uint64_t at_stake)
{
    struct da_event *events = NULL;
    bool idle = da_owner_record_users(owner, false, &events) &&
                (!events || DA_WAITING(da_events_pass_shortly(&events, da_patience_for(at_stake))));
    da_events_release(events);
    return idle;
}

static CUresult synchronise(struct da_context *context)
{
    struct da_entered entered;
    CUresult result = da_context_enter(&entered, context);
    if (result == CUDA_SUCCESS) {
        result = DA_WAITING(da_driver.cuCtxSynchronize());
        da_context_leave(&entered);
    }
    return result;
}

/*
 * A capture must not begin just as we synchronise, and must not be kept waiting until we have. So
 * once a context has had a capture, an event splits the wait into a quick record, which holds
 * captures off, and a long wait, which need not.
 */
CUresult da_wait_for(struct da_context *root)
{
    if (!root)
        return CUDA_ERROR_CONTEXT_IS_DESTROYED;
    if (root->has_captured && da_have_context_events()) {
        CUresult result = da_wait_by_event(root);
        if (result == DA_CONTEXT_IS_BUSY || da_work_is_over(result))
            return result;
    }
    root->synchronising++;
    CUresult result = da_context_is_capturing(root) ? DA_CONTEXT_IS_BUSY : synchronise(root);
    root->synchronising--;
    return result;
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

/*
 * Frees a whole page, since the driver may keep a smaller block in a pool of its own and not wait.
 * A device that is short of memory has no page to give, but a free of pinned memory waits too.
 */
static CUresult free_dummy_block(struct da_balance *balance)
{
    struct da_charge page = {DA_KIND_DEVICE, 0, .footprint = DA_DEVICE_PAGE};
    CUdeviceptr on_device;
    void *on_host;
    CUresult result;
    if (!da_balance_is_in_demand(balance) &&
        da_balance_reserve(balance, page, DA_GROW) == DA_DONE) {
        bool has_page = da_driver.cuMemAlloc_v2(&on_device, DA_DEVICE_PAGE) == CUDA_SUCCESS;
        result = has_page ? da_driver.cuMemFree_v2(on_device) : CUDA_SUCCESS;
        da_balance_cancel(balance, page);
        if (has_page)
            return result;
    }
    result = da_driver.cuMemHostAlloc(&on_host, DA_DEVICE_PAGE, 0);
    return result == CUDA_SUCCESS ? da_driver.cuMemFreeHost(on_host) : result;
}

CUresult da_wait_by_freeing(struct da_context *owner)
{
    struct da_entered entered;
    CUresult result = da_context_enter(&entered, owner);
    if (result != CUDA_SUCCESS)
        return result;
    result = DA_WAITING(free_dummy_block(da_balance_of(owner->device)));
    da_context_leave(&entered);
    return result;
}
