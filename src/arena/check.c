/* The arena's invariants. */
#include "arena/arena.h"
#include "arena/bound.h"
#include "arena/placement.h"

#define FEW_BLOCKS 64

static const char *check_live_blocks(const struct da_arena *arena)
{
    uint64_t blocks = arena->guest_blocks;
    uint64_t bytes = arena->guest_bytes;
    DA_TABLE_EACH (entry, &arena->live) {
        const struct da_block *block = (const struct da_block *)entry;
        const struct da_area *area = da_area_of(block);
        uint64_t request = da_request_of(block);
        uint64_t start = entry->address - da_margin_for(&arena->config, request);
        uint64_t size = area->range.base + area->range.size - start;
        if (area->heap)
            size = da_shares_records(area->heap)
                       ? block->size
                       : area->heap->strategy->block_size(area->heap, start);
        blocks++;
        bytes += request;

        if (da_tree_containing(&arena->areas, start) != &area->range || !area->live_blocks)
            return "a block is not in its area";
        if (size < (area->heap ? da_span_for : da_single_span_for)(&arena->config, request))
            return "a block is smaller than its request";
        if (da_added_risk(area, da_floor_for(&arena->config, da_span_for(&arena->config, request))))
            return "a block is below its region's floor";
        /* A block that has a region to itself is aligned as the backing's own would be. */
        if (area->heap && da_padding(entry->address, da_alignment_for(&arena->config, request)))
            return "a block is off its alignment";
    }
    if (blocks != da_live_blocks(&arena->counters) || bytes != arena->counters.live_bytes)
        return "the live counters disagree with the blocks";
    return NULL;
}

static const char *check_sources(struct da_arena *arena)
{
    uint64_t held = 0;
    uint64_t idle = 0;
    DA_EACH_SOURCE (source, arena) {
        const char *problem = (*source)->check(arena, &held, &idle);
        if (problem)
            return problem;
    }
    if (held != arena->charged.bytes || held + arena->guest_bytes != arena->counters.held_bytes)
        return "the held counter disagrees with the sources";
    return idle == arena->keep.idle ? NULL : "the idle bytes are miscounted";
}

const char *da_arena_check_records(struct da_arena *arena)
{
    const char *problem = check_live_blocks(arena);
    if (!problem && !arena->releases && !arena->bytes_in_batches)
        problem = check_sources(arena);
    return problem ? problem : da_bound_check(arena);
}

/* A large arena is walked only at each doubling of its allocations, so that tests stay linear. */
const char *da_arena_check_in_passing(struct da_arena *arena)
{
    const struct da_counters *counters = &arena->counters;
    bool is_due =
        da_live_blocks(counters) <= FEW_BLOCKS || da_is_power_of_two(counters->allocations);
    return is_due ? da_arena_check_records(arena) : NULL;
}
