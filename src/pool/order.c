#include "pool/order.h"

#include "pool/context.h"
#include "tracking/capture.h"
#include "tracking/peers.h"

#define FIRST_VERSION_WITH_EVENTS 12050
/* Past this much freed memory, and as much as is live, an allocation waits rather than grows. */
#define MOST_PENDING (256 * DA_MIB)
#define BRIEF_MILLISECONDS 100

void da_order_start(struct da_order *order)
{
    int version = 0;
    da_driver.cuDriverGetVersion(&version);
    order->has_events = version >= FIRST_VERSION_WITH_EVENTS &&
                        da_driver_has((const void *)da_driver.cuCtxRecordEvent);
}

void da_order_drop(struct da_order *order)
{
    da_lock(&order->lock);
    order->oldest = 0;
    order->count = 0;
    order->bytes = 0;
    memset(order->fences, 0, sizeof order->fences);
    da_unlock(&order->lock);
}

bool da_order_can_record(const struct da_context *context)
{
    return context->order.has_events && !da_peer_of(context->handle, 0);
}

CUresult da_order_wait_for(CUcontext handle)
{
    if (!da_capture_hold_off())
        return DA_CAPTURE_OPEN;
    bool pushed;
    CUresult result = da_enter(handle, &pushed);
    if (result == CUDA_SUCCESS) {
        result = da_driver.cuCtxSynchronize();
        da_leave(pushed);
    }
    da_capture_allow();
    return result;
}

/* A context that has ended has no work left, and the program may well leave one current. */
static CUresult wait_for_other(CUcontext handle)
{
    CUresult result = da_order_wait_for(handle);
    bool ended = result == CUDA_ERROR_CONTEXT_IS_DESTROYED || result == CUDA_ERROR_INVALID_CONTEXT;
    return ended ? CUDA_SUCCESS : result;
}

CUresult da_order_wait_for_users(CUcontext owner)
{
    /* The current context can copy from any other, with or without peer access. */
    CUcontext current = da_current_handle();
    CUresult result = current && current != owner ? wait_for_other(current) : CUDA_SUCCESS;
    CUcontext peer;
    for (size_t i = 0; result == CUDA_SUCCESS && (peer = da_peer_of(owner, i)); i++)
        if (peer != current)
            result = wait_for_other(peer);
    return result == CUDA_SUCCESS ? da_order_wait_for(owner) : result;
}

/* With the order's lock and captures held off. */
static void reclaim_passed(struct da_context *context)
{
    struct da_order *order = &context->order;
    while (order->count) {
        struct da_fence *fence = &order->fences[order->oldest];
        if (da_driver.cuEventQuery(fence->event) != CUDA_SUCCESS)
            return;
        da_arena_reclaim(&context->arena, fence->batch);
        order->bytes -= fence->batch.bytes;
        order->oldest = (order->oldest + 1) % DA_FENCES;
        order->count--;
    }
}

static CUresult record(struct da_context *context, CUevent *event)
{
    CUcontext handle = context->handle;
    if (!*event) {
        bool pushed;
        CUevent made;
        CUresult result = da_enter(handle, &pushed);
        if (result != CUDA_SUCCESS)
            return result;
        result = da_driver.cuEventCreate(&made, CU_EVENT_DISABLE_TIMING);
        da_leave(pushed);
        if (result != CUDA_SUCCESS)
            return result;
        *event = made;
    }
    return da_driver.cuCtxRecordEvent(handle, *event);
}

/*
 * Likewise. The batch is taken before the event is recorded, so the event covers all its frees,
 * and is published after: an event that was never recorded reads as passed.
 */
static void seal(struct da_context *context)
{
    struct da_order *order = &context->order;
    if (order->count == DA_FENCES || !da_order_can_record(context))
        return;
    struct da_fence *fence = &order->fences[(order->oldest + order->count) % DA_FENCES];
    struct da_batch batch = da_arena_take_retired(&context->arena);
    if (!batch.blocks || record(context, &fence->event) != CUDA_SUCCESS) {
        da_arena_put_back(&context->arena, batch);
        return;
    }
    fence->batch = batch;
    order->bytes += batch.bytes;
    order->count++;
}

/* Reclaims, and seals if fewer than `most` fences are then out. False while a capture is open. */
static bool advance(struct da_context *context, unsigned most)
{
    if (da_thread.nested || !da_capture_hold_off())
        return false;
    da_lock(&context->order.lock);
    da_thread.nested++;
    reclaim_passed(context);
    if (context->order.count < most) {
        seal(context);
        reclaim_passed(context);
    }
    da_thread.nested--;
    da_unlock(&context->order.lock);
    da_capture_allow();
    return true;
}

void da_order_advance(struct da_context *context)
{
    advance(context, DA_FENCES);
}

CUresult da_order_wait(struct da_context *context)
{
    struct da_batch batch = da_arena_take_retired(&context->arena);
    CUresult result = da_order_wait_for_users(context->handle);
    if (result != CUDA_SUCCESS) {
        da_arena_put_back(&context->arena, batch);
        return result;
    }
    da_arena_reclaim(&context->arena, batch);
    if (context->order.count)
        advance(context, 0);
    return CUDA_SUCCESS;
}

static uint64_t pending_bytes(struct da_context *context)
{
    return context->order.bytes + da_arena_peek_retired(&context->arena).bytes;
}

static bool too_much_pending(struct da_context *context)
{
    uint64_t pending = pending_bytes(context);
    return pending >= MOST_PENDING && pending >= da_arena_supply(&context->arena).live_bytes;
}

/*
 * Only if a later fence is out too. A free sealed that one, so the driver's own free would have
 * waited for this work already, and waiting cannot hang a program that ran without us.
 */
static bool wait_for_oldest(struct da_context *context)
{
    struct da_order *order = &context->order;
    da_lock(&order->lock);
    CUevent event = order->count > 1 ? order->fences[order->oldest].event : NULL;
    da_unlock(&order->lock);
    if (!event || !da_capture_hold_off())
        return false;
    CUresult result = da_driver.cuEventSynchronize(event);
    da_capture_allow();
    return result == CUDA_SUCCESS && advance(context, 0);
}

bool da_order_make_room(struct da_context *context, uint64_t size, uint64_t *address)
{
    if (!pending_bytes(context) || !advance(context, 1))
        return false;
    for (unsigned round = 0; round < DA_FENCES; round++) {
        struct da_allocation got = da_arena_allocate(&context->arena, size, DA_REUSE);
        *address = got.address;
        if (got.outcome == DA_SERVED)
            return true;
        if (!too_much_pending(context))
            break;
        if (da_order_can_record(context) ? !wait_for_oldest(context) : da_order_wait(context))
            break;
    }
    return false;
}

void da_order_drain(struct da_context *context)
{
    if (pending_bytes(context))
        da_order_wait(context);
}

void da_order_drain_briefly(struct da_context *context)
{
    if (!da_order_can_record(context)) {
        da_order_drain(context);
        return;
    }
    uint64_t deadline = da_milliseconds() + BRIEF_MILLISECONDS;
    while (pending_bytes(context) && advance(context, 1) && da_milliseconds() < deadline)
        da_sleep(20);
}
