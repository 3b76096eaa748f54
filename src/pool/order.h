/*
 * Keeping a freed block out of use until the device has finished with it: by waiting for the
 * device, or by retiring it and reclaiming it in a batch once a context-wide event has passed.
 * Nothing here touches the device while a capture is open, or waits with a lock held.
 */
#ifndef DEVALLOC_POOL_ORDER_H
#define DEVALLOC_POOL_ORDER_H

#include "arena/arena.h"
#include "driver/driver.h"

#define DA_FENCES 32

/* A free puts an event behind the retired blocks when there are this many, or this much. */
#define DA_BATCH_BLOCKS 256
#define DA_BATCH_BYTES (128 * DA_MIB)

/* What da_order_wait() answers when a capture is open, and the block has to be parked. */
#define DA_CAPTURE_OPEN CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED

struct da_context;

struct da_order {
    struct da_lock lock; /* taken before the arena's */
    bool has_events;     /* the driver has cuCtxRecordEvent */
    unsigned oldest;
    atomic_uint count;
    _Atomic uint64_t bytes;
    struct da_fence {
        CUevent event; /* made at first use */
        struct da_batch batch;
    } fences[DA_FENCES];
};

void da_order_start(struct da_order *order);
void da_order_drop(struct da_order *order);

/* Whether one event can stand for all the work that may touch this context's memory. */
bool da_order_can_record(const struct da_context *context);

/* Waits for one context, whichever is current. */
CUresult da_order_wait_for(CUcontext handle);

/* Waits for the context, its peers and the current context. Passes on earlier work's failure. */
CUresult da_order_wait_for_users(CUcontext owner);

/* The same, and then reclaims what had been retired. */
CUresult da_order_wait(struct da_context *context);

/* Reclaims the batches whose events have passed, and puts an event behind the retired blocks. */
void da_order_advance(struct da_context *context);

DA_INLINE bool da_batch_is_due(struct da_batch waiting)
{
    return waiting.blocks >= DA_BATCH_BLOCKS || waiting.bytes >= DA_BATCH_BYTES;
}

/* Before growing: reclaims what it can, and says whether that served the request. */
bool da_order_make_room(struct da_context *context, uint64_t size, uint64_t *address);

/* Reclaims everything, waiting for the device if there is anything to reclaim. */
void da_order_drain(struct da_context *context);

/* The same, but where there are events it gives up on a device that stays busy. */
void da_order_drain_briefly(struct da_context *context);

#endif
