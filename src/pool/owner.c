#include "pool/owner.h"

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

bool da_owner_is_idle(const struct da_owner *owner)
{
    struct da_event *events = NULL;
    bool idle = da_owner_record_users(owner, false, &events) && da_events_pass_shortly(&events);
    da_events_release(events);
    return idle;
}
