/*
 * The usual source: regions from the backing, placed within the bound of bound.h. Every call needs
 * the lock, and those marked * let go of it for a while.
 */
#pragma once

#include "arena/state.h"

extern const struct da_source da_regions_source DA_HIDDEN;

/* regions.c: placing a block. The first two give DA_SERVED, DA_NO_ROOM or DA_HOST_FULL. */

/* Serves from this idle region, if the bound allows. */
struct da_allocation da_serve_in(struct da_arena *arena, struct da_area *idle_region,
                                 uint64_t size);
/* Serves from any hole or idle region, whatever the bound says. */
struct da_allocation da_serve_anywhere(struct da_arena *arena, uint64_t size);
/* da_arena_export(), for a block of any source. */
bool da_region_seal(struct da_arena *arena, struct da_block *block);
/* Shows the fast path the heaps as they are now. */
void da_update_routes(struct da_arena *arena);

/* The group that a request is tried in first. */
static inline enum da_group da_group_of(const struct da_arena_config *config, uint64_t size)
{
    return size <= config->page / 2 ? DA_SMALL : DA_LARGE;
}

/* The floor that a request gives a region of that group. */
int64_t da_floor_in(const struct da_arena *arena, enum da_group group, uint64_t size);
/* Makes the group's heap, unless that is done. False without host memory. */
bool da_have_group(struct da_arena *arena, enum da_group group);

/* growth.c: (*) the calls of these names in a da_source. */
struct da_allocation da_regions_grow(struct da_arena *arena, uint64_t size, enum da_effort effort);
uint64_t da_regions_give_back(struct da_arena *arena, uint64_t amount);

/* store.c: the regions that are held. */

/* (*) Takes a new region, which is idle and in no heap. Otherwise gives NULL and sets `failure`. */
struct da_area *da_region_take(struct da_arena *arena, uint64_t size, enum da_effort effort,
                               struct da_allocation *failure);
/*
 * (*) Gives a region back. False if the backing refuses, so that it stays, or the arena was
 * dropped.
 */
bool da_region_give_back(struct da_arena *arena, struct da_area *idle_region);
/*
 * Moves an idle region to the front of a group. False without host memory: then it is in no heap.
 */
bool da_region_move(struct da_arena *arena, struct da_area *idle_region, enum da_group group);
/* Makes an idle region the reservation, which is never idle again. False without host memory. */
bool da_region_keep(struct da_arena *arena, struct da_area *idle_region);
/* Makes a spent region idle, for the caller to give back at once. NULL if there is none. */
struct da_area *da_spent_region(struct da_arena *arena);
/* Whether a region has no block, live or retired. */
bool da_region_is_idle(const struct da_area *region);
/* The largest idle region, or NULL if there is none. May take time in proportion to the regions. */
struct da_area *da_largest_idle_region(struct da_arena *arena);
/*
 * The idle region nearest in size, or NULL. Among equals it is the newest, so that addresses never
 * decide. These two do a bounded amount of work, and so may miss a region just after very many have
 * fallen idle or been reused.
 */
struct da_area *da_idle_region_at_least(struct da_arena *arena, uint64_t size);
struct da_area *da_idle_region_at_most(struct da_arena *arena, uint64_t size);
