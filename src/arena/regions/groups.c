#include "arena/regions/groups.h"

#include "arena/placement.h"
#include "arena/regions/store.h"
#include "arena/source.h"

struct da_usage da_usage_of(const struct da_arena *arena)
{
    return (struct da_usage){
        .held = arena->counters.held_bytes,
        .held_by = arena->regions.held,
        .idle = arena->keep.idle,
        .owed = arena->keep.owed,
        .live = arena->counters.live_bytes,
        .peak_live = arena->counters.peak_live_bytes,
        .spare_ends = arena->regions.spare_ends,
        .refill = da_keep_refill(&arena->keep),
    };
}

void da_update_routes(struct da_arena *arena)
{
    struct da_regions *regions = &arena->regions;
    if (!arena->fast)
        return;
    for (uint64_t size = 1; size < DA_LARGEST_REQUEST; size *= 2) {
        const struct devalloc_heap *heap =
            regions->reservation ? regions->reservation : regions->heaps[da_group_of(arena, size)];
        uint64_t alignment = da_alignment_for(&arena->config, size);
        arena->routes[da_highest_bit(size)] =
            heap ? (struct da_route){da_blocks_of(heap), da_max(alignment, heap->granularity) - 1}
                 : (struct da_route){0};
    }
    bool spills = regions->policy.spills && regions->heaps[DA_LARGE];
    regions->spill_from = spills ? da_blocks_of(regions->heaps[DA_MEDIUM]) : NULL;
    regions->spill_to = spills ? da_blocks_of(regions->heaps[DA_LARGE]) : NULL;
}

static struct da_allocation serve_from(struct da_arena *arena, struct devalloc_heap *heap,
                                       uint64_t size)
{
    enum da_outcome why;
    struct da_block *block = da_cut(arena, heap, size, &why);
    return block ? da_serve(arena, block) : da_outcome_only(why);
}

static struct da_allocation serve_single(struct da_arena *arena, struct da_area *region,
                                         uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t alignment = da_alignment_for(config, size);
    uint64_t start = da_round_up(region->range.base, alignment);
    enum da_outcome why = DA_NO_ROOM;
    struct da_block *block = NULL;
    if (da_fits(region->range.base, region->range.size, da_single_span_for(config, size),
                alignment))
        block = da_whole(arena, region, start + da_margin_for(config, size), size, &why);
    if (!block)
        return da_outcome_only(why);
    region->taken = true;
    region->spare_end = region->range.size - da_single_span_for(config, size);
    arena->regions.spare_ends += region->spare_end;
    return da_serve(arena, block);
}

struct da_allocation da_serve_in(struct da_arena *arena, struct da_area *idle_region,
                                 enum da_group group, uint64_t size)
{
    if (!da_region_move(arena, idle_region, group))
        return da_outcome_only(DA_HOST_FULL);
    return group == DA_SINGLE ? serve_single(arena, idle_region, size)
                              : serve_from(arena, arena->regions.heaps[group], size);
}

bool da_find_need(struct da_arena *arena, uint64_t size, struct da_need *need)
{
    enum da_group group = da_group_of(arena, size);
    struct devalloc_heap **heap = &arena->regions.heaps[group];
    if (group != DA_SINGLE && !*heap) {
        if (!da_have_heap(arena, heap, da_policy_granularity(&arena->config, group)))
            return false;
        da_update_routes(arena);
    }
    *need = (struct da_need){.group = group, .least = da_region_size_for(arena, *heap, size)};
    return true;
}

/* Even the group's own: a heap with a bounded search can overlook a region that fits. */
static struct da_allocation reuse_idle_region(struct da_arena *arena, uint64_t size)
{
    struct da_need need;
    if (!da_find_need(arena, size, &need))
        return da_outcome_only(DA_HOST_FULL);
    struct da_usage usage = da_usage_of(arena);
    struct da_area *best = NULL;
    for (enum da_group from = 0; from < DA_GROUPS && need.least; from++) {
        uint64_t most = da_policy_largest_reuse(&arena->regions.policy, &usage, &need, from);
        struct da_area *region =
            most ? da_idle_region_at_least(arena, 1U << from, need.least) : NULL;
        if (region && da_idle_region_size(region) <= most &&
            (!best || da_idle_region_size(region) < da_idle_region_size(best)))
            best = region;
    }
    return best ? da_serve_in(arena, best, need.group, size) : da_outcome_only(DA_NO_ROOM);
}

struct da_allocation da_serve_by_policy(struct da_arena *arena, uint64_t size)
{
    struct da_regions *regions = &arena->regions;
    enum da_group group = da_group_of(arena, size);
    struct da_allocation result = serve_from(arena, regions->reservation, size);
    if (result.outcome == DA_NO_ROOM)
        result = serve_from(arena, regions->heaps[group], size);
    if (result.outcome == DA_NO_ROOM && group == DA_MEDIUM && regions->policy.spills)
        result = serve_from(arena, regions->heaps[DA_LARGE], size);
    if (result.outcome == DA_NO_ROOM && arena->keep.idle)
        result = reuse_idle_region(arena, size);
    return result;
}

struct da_allocation da_serve_anywhere(struct da_arena *arena, uint64_t size)
{
    struct da_allocation result = da_serve_by_policy(arena, size);
    for (enum da_group group = 0; group < DA_GROUPS && result.outcome == DA_NO_ROOM; group++)
        result = serve_from(arena, arena->regions.heaps[group], size);
    if (result.outcome != DA_NO_ROOM)
        return result;
    struct da_area *region =
        da_idle_region_at_least(arena, DA_EVERY_GROUP, da_single_span_for(&arena->config, size));
    if (!region)
        return result;
    /* In a heap, the rest of the region can serve the next such request. */
    result = da_serve_in(arena, region, DA_LARGE, size);
    return result.outcome == DA_SERVED ? result : da_serve_in(arena, region, DA_SINGLE, size);
}
