/*
 * Keeping freed blocks out of use until the device has finished with them. A freed block is first
 * retired in its arena. A fence is a batch of such blocks with the events that they wait for.
 * All thread-safe, and no lock is held in a wait.
 */
#pragma once

#include "arena/arena.h"
#include "pool/owner.h"

struct da_fences {
    struct da_arena *arena;
    struct da_owner *owner;

    struct da_lock lock; /* taken before the arena's */
    struct da_fence *oldest;
    struct da_fence **end;
    atomic_uint count;
    struct da_event *barrier; /* events that every fence waits for */
    atomic_bool has_barrier;

    struct da_slabs records;
};

void da_fences_init(struct da_fences *fences, struct da_arena *arena, struct da_owner *owner);

/* For when the owner has ended, and the blocks with it. */
void da_fences_drop(struct da_fences *fences);

/* Whether so many are out that more would cost more to poll than they bring back. */
bool da_fences_are_crowded(const struct da_fences *fences);

/* These take the events over. The second holds back every block, until its events have passed. */
void da_fences_add(struct da_fences *fences, struct da_batch batch, struct da_event *events);
void da_fences_add_barrier(struct da_fences *fences, struct da_event *events);

/*
 * For blocks that the owner and its peers have finished with: reclaims them, or puts them behind
 * `events` and those of the other contexts that can use them.
 */
void da_fences_settle(struct da_fences *fences, struct da_batch batch, struct da_event *events);

/* None of these waits. Each reclaims the oldest fences that have passed, and some do more. */
void da_fences_poll(struct da_fences *fences);
/* Puts a fence behind the retired blocks. */
void da_fences_advance(struct da_fences *fences);
/* Looks at younger fences too, and fences the retired blocks only if none is left out. */
void da_fences_collect(struct da_fences *fences);

/*
 * When memory is short. Both forget optional events, and wait only for contexts that the driver's
 * free would have. The first waits for the oldest such event, and is false if there was none.
 */
bool da_fences_wait_for_oldest(struct da_fences *fences);
void da_fences_drain(struct da_fences *fences);
