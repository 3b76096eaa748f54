/* Serving a request from the regions that are held, by its group. Every call needs the lock. */
#pragma once

#include "arena/state.h"

static inline enum da_group da_group_of(const struct da_arena *arena, uint64_t size)
{
    return da_policy_group(&arena->regions.policy, &arena->config, size);
}

struct da_usage da_usage_of(const struct da_arena *arena);

/* Shows the fast path the heaps and the policy as they are now. */
void da_update_routes(struct da_arena *arena);

/*
 * Makes the group's heap, which knows how its strategy rounds. False without host memory. Leaves
 * `outgrown` 0, and `least` too if no device has that much.
 */
bool da_find_need(struct da_arena *arena, uint64_t size, struct da_need *need);

/* These three give DA_SERVED, DA_NO_ROOM or DA_HOST_FULL. */
struct da_allocation da_serve_by_policy(struct da_arena *arena, uint64_t size);
/* From any hole or idle region, whatever it may pin. */
struct da_allocation da_serve_anywhere(struct da_arena *arena, uint64_t size);
/* Moves the region to the group first. */
struct da_allocation da_serve_in(struct da_arena *arena, struct da_area *idle_region,
                                 enum da_group group, uint64_t size);
