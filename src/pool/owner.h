/* Whose memory a pool holds, which contexts may have work pending on it, and waiting for them. */
#pragma once

#include "arena/config.h"
#include "pool/events.h"

/* What differs between the kinds of memory that can be pooled. */
struct da_memory_kind {
    enum da_kind id;
    /* Every context can use it, and not only its owner and the owner's peers. */
    bool shared;
    bool on_device;

    /* The driver's own calls. A flavour is whatever must not be mixed in one arena. */
    CUresult (*allocate)(CUdeviceptr *pointer, size_t size, uint64_t flavour);
    CUresult (*free)(CUdeviceptr pointer);
    /* Which free accepts it: cuMemFree for device and managed memory, cuMemFreeHost for pinned. */
    enum da_kind freed_as;
};

extern const struct da_memory_kind da_device_memory DA_HIDDEN, da_pinned_memory DA_HIDDEN,
    da_managed_memory DA_HIDDEN;

struct da_owner {
    _Atomic(struct da_context *) context; /* NULL between one context's end and the next's start */
    CUdevice device;
    const struct da_memory_kind *kind;
    uint64_t flavour;
};

/* Whether the driver's free of this memory waits for `context`: the owner, or a present peer. */
bool da_free_waits_for(const struct da_owner *owner, struct da_context *context);

/* Whether no context but the owner can be using the memory. */
bool da_owner_is_alone(const struct da_owner *owner);

/*
 * Adds an event for each context that can be using the memory; with `after_wait`, only for those
 * that a free does not wait for. False if one could not be recorded.
 */
bool da_owner_record_users(const struct da_owner *owner, bool after_wait, struct da_event **list);

/*
 * How many microseconds of polling it is worth to give back so many bytes: one a MiB, up to 20 ms.
 */
static inline uint64_t da_patience_for(uint64_t at_stake)
{
    return da_min(at_stake / DA_MIB, 20000);
}

/*
 * Whether every context that can use the memory finishes its work within da_patience_for(at_stake).
 * False if it cannot tell.
 */
bool da_owner_is_idle(const struct da_owner *owner, uint64_t at_stake);

/*
 * The rest wait for the device as the driver's own free does. The caller holds no lock. Each gives
 * DA_CONTEXT_IS_BUSY for a context that it could not wait for, and passes on a fault.
 */

/* Waits for all the work of one context, whichever is current. */
CUresult da_wait_for(struct da_context *root);

/* Waits for the owner of some memory and its present peers. A peer's fault is not passed on. */
CUresult da_wait_for_owner_and_peers(struct da_context *owner);

/*
 * For when a capture forbids those two: frees a dummy block of the driver's, so that the driver
 * waits for whatever it would have. CUDA does not say how much that is.
 */
CUresult da_wait_by_freeing(struct da_context *owner);
