/* What every source does as it takes memory and gives it back. The lock must be held. */
#pragma once

#include "arena/state.h"

/*
 * Lets go of the lock for a call to the backing. If da_resume() then says false, the arena was
 * dropped meanwhile, and every record with it.
 */
static inline uint64_t da_suspend(struct da_arena *arena)
{
    assert(arena->lock.taken);
    uint64_t generation = arena->retired.generation;
    da_unlock(&arena->lock);
    return generation;
}

static inline bool da_resume(struct da_arena *arena, uint64_t generation)
{
    da_lock(&arena->lock);
    return generation == arena->retired.generation;
}

/*
 * Lets go of the lock for a moment, so that another thread can finish a call. Returns what
 * da_resume() does.
 */
bool da_pause(struct da_arena *arena);

/* Whether the balance and the backing's has_room() allow `size` more. No lock may be held. */
bool da_has_room(const struct da_arena *arena, uint64_t size);

/* Says whether it was the balance or the driver that had no room for `size`. */
struct da_allocation da_lack_of_room(const struct da_arena *arena, uint64_t size);

/* How many more bytes the limit and the budget allow. */
static inline uint64_t da_allowed_bytes(const struct da_arena *arena)
{
    return da_balance_room(arena->config.balance, arena->config.kind);
}

/* The charge for `size` bytes that the driver gives in whole units. */
static inline struct da_charge da_charge_for(const struct da_arena *arena, uint64_t size,
                                             uint64_t unit)
{
    return (struct da_charge){arena->config.kind, size, .footprint = da_round_up(size, unit)};
}

/* The first commits a charge that was reserved, and the second releases it. */
void da_count_held(struct da_arena *arena, uint64_t base, struct da_charge charge);
void da_count_given_back(struct da_arena *arena, struct da_charge charge);

void da_say_starting_small(uint64_t reservation);

static inline struct da_allocation da_outcome_only(enum da_outcome outcome)
{
    return (struct da_allocation){.outcome = outcome};
}

static inline struct da_allocation da_backing_failure(int error)
{
    return error == DA_BACKING_FULL
               ? da_outcome_only(DA_DEVICE_FULL)
               : (struct da_allocation){DA_BACKING_FAILED, .backing_error = error};
}
