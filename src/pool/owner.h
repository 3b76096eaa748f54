/* Whose memory a pool holds, and so which contexts may have work pending on it. */
#pragma once

#include "pool/events.h"
#include "pool/kind.h"

struct da_owner {
    _Atomic(struct da_context *) context; /* NULL between one context's end and the next's start */
    CUdevice device;
    const struct da_memory_kind *kind;
    uint64_t flavour;

    /*
     * Memory that a thread is bringing back is in no list meanwhile. A thread that has run out
     * watches these before it gives up.
     */
    atomic_uint returning;
    atomic_uint returned;
};

DA_INLINE void da_owner_begin_return(struct da_owner *owner)
{
    owner->returning++;
}

DA_INLINE void da_owner_end_return(struct da_owner *owner)
{
    owner->returned++;
    owner->returning--;
}

/* Whether the driver's free of this memory waits for `context`: the owner, or a present peer. */
bool da_free_waits_for(const struct da_owner *owner, struct da_context *context);

/* Whether no context but the owner can be using the memory. */
bool da_owner_is_alone(const struct da_owner *owner);

/*
 * Adds an event for each context that can be using the memory; with `after_wait`, only for those
 * that a free does not wait for. False if one could not be recorded.
 */
bool da_owner_record_users(const struct da_owner *owner, bool after_wait, struct da_event **list);

/* Whether they have all finished their work. Never blocks, and false if it cannot tell. */
bool da_owner_is_idle(const struct da_owner *owner);
