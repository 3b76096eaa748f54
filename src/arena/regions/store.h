/*
 * The regions that an arena holds: taking one from the backing, finding an idle one, moving it to
 * another group and giving it back. Every call needs the lock, and those marked * let go of it.
 */
#pragma once

#include "arena/state.h"

/*
 * (*) An idle region of `wanted` bytes, or as few as `needed` if the limit says so, in DA_SINGLE.
 * NULL, and `failure`, if there is none.
 */
struct da_area *da_region_take(struct da_arena *arena, const struct da_source *source,
                               uint64_t wanted, uint64_t needed, struct da_allocation *failure);

/* Moves an idle region to the front of a group. False without host memory: then it is single. */
bool da_region_move(struct da_arena *arena, struct da_area *region, enum da_group group);

/* Makes an idle region the reservation, which is never idle again. False without host memory. */
bool da_region_keep(struct da_arena *arena, struct da_area *region);

/* The nearest in size, or NULL. Amortised logarithmic time. A size is that of the aligned part. */
struct da_area *da_idle_region_at_least(struct da_arena *arena, unsigned groups, uint64_t size);
struct da_area *da_idle_region_at_most(struct da_arena *arena, unsigned groups, uint64_t size);

static inline uint64_t da_idle_region_size(const struct da_area *idle_region)
{
    return idle_region->idle.key.base;
}

/* (*) False if the backing refuses, and then the region stays, or if the arena was dropped. */
bool da_region_give_back(struct da_arena *arena, struct da_area *idle_region);
