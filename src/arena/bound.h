/*
 * The bound on memory, which docs/arena.md proves. Every call needs the lock.
 *
 * A block's footprint is its size in whole pages. A region's risk is its size less the smallest
 * footprint placed in it since it was last idle: the most that one surviving block could keep from
 * the driver. A region's floor is that smallest footprint less one page, so that a request above
 * the floor adds no risk. The risks of all arenas that share an overhead stay within it. Each arena
 * takes a share of that, so that the fast path needs no atomic operation.
 */
#pragma once

#include "arena/state.h"

/* A program's first blocks may be pooled with this much, however little it has had live. */
#define DA_GRACE (64 * DA_MIB)

/*
 * No one placement should use up the bound. So a region that blocks of any size may share is at
 * most one part in this many of the bound. da_least_request_for() has the rule for larger regions.
 */
#define DA_PORTIONS 32

/* The floor that a block of `span` bytes gives its region. */
DA_INLINE int64_t da_floor_for(const struct da_arena_config *config, uint64_t span)
{
    return (int64_t)da_round_down(span - 1, config->page);
}

/* What placing a block with that floor would add to the area's risk. */
DA_INLINE uint64_t da_added_risk(const struct da_area *area, int64_t floor)
{
    return floor < area->floor ? (uint64_t)(area->floor - floor) : 0;
}

/* The arena's peak live bytes, if it serves `request` now. */
DA_INLINE uint64_t da_peak_with(const struct da_arena *arena, uint64_t request)
{
    return da_max(arena->counters.peak_live_bytes, arena->counters.live_bytes + request);
}

/*
 * The bound on risk where DEVALLOC_OVERHEAD does not lower it, if the arena serves `request` now.
 */
DA_INLINE uint64_t da_ample_risk(const struct da_arena *arena, uint64_t request)
{
    return da_peak_with(arena, request) + DA_GRACE;
}

/* The sum of the risks of the arena's regions. */
DA_INLINE uint64_t da_risk_of(const struct da_arena *arena)
{
    return arena->bound.share - (uint64_t)arena->bound.spare;
}

/* How much more risk DEVALLOC_OVERHEAD lets the arena take. */
uint64_t da_overhead_left(const struct da_arena *arena);

/*
 * The smallest request that may add to the risk of a new region of `size`. Without such a limit, a
 * result of a few MiB could use up the bound by itself, and keep gigabytes from going back.
 */
uint64_t da_least_request_for(const struct da_arena *arena, uint64_t size);

/* Whether `request` may add `risk`, in `area` or with NULL in a new region. Takes nothing. */
bool da_bound_allows(struct da_arena *arena, const struct da_area *area, uint64_t risk,
                     uint64_t request);
/*
 * Lowers the area's floor for a block that da_bound_allows(). False, with nothing changed, if
 * another arena has taken the room since.
 */
bool da_bound_place(struct da_arena *arena, struct da_area *area, int64_t floor);
/* Lowers the area's floor whatever the bound says, once the program has run out of memory. */
void da_bound_override(struct da_arena *arena, struct da_area *area, int64_t floor);

/*
 * For pinned memory, whose idle bytes are overhead too: takes a share to cover them, and so sets
 * how much may be kept.
 */
void da_bound_cover_idle(struct da_arena *arena);
/* Gives the part of its shares that the arena is not using back to the others. */
void da_bound_release(struct da_arena *arena);

/* The first invariant that is broken, or NULL. */
const char *da_bound_check(const struct da_arena *arena);
