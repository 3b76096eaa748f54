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

/* Forgets every fence, once the owner has ended and the blocks with it. */
void da_fences_drop(struct da_fences *fences);

/* Whether so many fences are out that another would cost more to poll than it brings back. */
bool da_fences_are_crowded(const struct da_fences *fences);

/*
 * Both take the events over. A fence holds back its batch until they have passed, and a barrier
 * holds back every block.
 */
void da_fences_add(struct da_fences *fences, struct da_batch batch, struct da_event *events);
void da_fences_add_barrier(struct da_fences *fences, struct da_event *events);

/*
 * For blocks that the owner and its peers have finished with: reclaims them, or puts them behind
 * `events` and those of the other contexts that can use them.
 */
void da_fences_settle(struct da_fences *fences, struct da_batch batch, struct da_event *events);

/* The next three never wait. The first only reclaims the oldest fences that have passed. */
void da_fences_poll(struct da_fences *fences);
/* Puts a fence behind the retired blocks, and polls. */
void da_fences_advance(struct da_fences *fences);
/* Polls younger fences too, and fences the retired blocks only if no fence is left. */
void da_fences_collect(struct da_fences *fences);

/*
 * For when memory is short. Both drop optional events, and wait only for contexts that the driver's
 * free would wait for. The first waits for the oldest such event, and is false if there was none.
 * The second waits for all.
 */
bool da_fences_wait_for_oldest(struct da_fences *fences);
void da_fences_drain(struct da_fences *fences);
