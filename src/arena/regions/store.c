#include "arena/regions/store.h"

#include "arena/placement.h"
#include "arena/source.h"

static bool is_idle(const struct da_area *region)
{
    if (region->live_blocks || region->taken)
        return false;
    const struct devalloc_heap *heap = region->heap;
    if (!heap)
        return true;
    uint64_t base = da_round_up(region->range.base, heap->granularity);
    return heap->strategy->region_is_idle(heap,
                                          (struct da_region *)da_tree_at(&heap->regions, base));
}

static void list(struct da_arena *arena, struct da_area *region)
{
    const struct da_range *range = &region->range;
    uint64_t padding = da_padding(range->base, da_alignment_for(&arena->config, range->size));
    uint64_t size = region->heap ? da_aligned_size(region, region->heap->granularity)
                                 : da_less_or_zero(range->size, padding);
    region->listed = true;
    da_idle_insert(&arena->regions.idle[region->group], &region->idle, size);
}

static void sort_vacated(struct da_arena *arena)
{
    while (arena->regions.vacated) {
        struct da_area *region = arena->regions.vacated;
        arena->regions.vacated = region->next_vacated;
        region->listed = false;
        if (is_idle(region))
            list(arena, region);
    }
}

/* The vacated must have been sorted. */
static void unlist(struct da_arena *arena, struct da_area *region)
{
    da_idle_remove(&arena->regions.idle[region->group], &region->idle);
    region->listed = false;
}

/* The fast path reuses a region without unlisting it, so that is done here. */
static struct da_area *search(struct da_arena *arena, enum da_group group, uint64_t size,
                              struct da_idle_node *(*find)(const struct da_tree *, uint64_t))
{
    for (struct da_idle_node *node; (node = find(&arena->regions.idle[group], size));) {
        struct da_area *region = DA_CONTAINER(node, struct da_area, idle);
        if (is_idle(region))
            return region;
        unlist(arena, region);
    }
    return NULL;
}

static uint64_t distance(const struct da_area *region, uint64_t size)
{
    return da_max(da_idle_region_size(region), size) - da_min(da_idle_region_size(region), size);
}

static struct da_area *nearest(struct da_arena *arena, unsigned groups, uint64_t size,
                               struct da_idle_node *(*find)(const struct da_tree *, uint64_t))
{
    sort_vacated(arena);
    struct da_area *best = NULL;
    for (; groups; groups &= groups - 1) {
        struct da_area *region = search(arena, da_lowest_bit(groups), size, find);
        if (region && (!best || distance(region, size) < distance(best, size)))
            best = region;
    }
    return best;
}

struct da_area *da_idle_region_at_least(struct da_arena *arena, unsigned groups, uint64_t size)
{
    return nearest(arena, groups, size, da_idle_at_least);
}

struct da_area *da_idle_region_at_most(struct da_arena *arena, unsigned groups, uint64_t size)
{
    return nearest(arena, groups, size, da_idle_at_most);
}

static bool attach(struct da_arena *arena, struct da_area *region, struct devalloc_heap **heap,
                   uint64_t granularity)
{
    if (!da_have_heap(arena, heap, granularity) || !da_attach(arena, region, *heap))
        return false;
    region->fast = arena->fast ? da_blocks_of(*heap) : NULL;
    return true;
}

static bool join(struct da_arena *arena, struct da_area *region, enum da_group group)
{
    bool joined = group == DA_SINGLE || attach(arena, region, &arena->regions.heaps[group],
                                               da_policy_granularity(&arena->config, group));
    region->group = joined ? group : DA_SINGLE;
    arena->regions.held[region->group] += region->range.size;
    list(arena, region);
    return joined;
}

static void leave(struct da_arena *arena, struct da_area *region)
{
    sort_vacated(arena);
    unlist(arena, region);
    da_detach(region);
    arena->regions.held[region->group] -= region->range.size;
}

bool da_region_move(struct da_arena *arena, struct da_area *region, enum da_group group)
{
    leave(arena, region);
    return join(arena, region, group);
}

bool da_region_keep(struct da_arena *arena, struct da_area *region)
{
    leave(arena, region);
    if (!attach(arena, region, &arena->regions.reservation, arena->config.alignment)) {
        join(arena, region, DA_SINGLE);
        return false;
    }
    region->kept = true;
    region->live_blocks = 1;
    da_keep_note_reuse(&arena->keep, region->range.size);
    return true;
}

static void add(struct da_arena *arena, struct da_area *region, enum da_group group)
{
    da_tree_insert(&arena->areas, &region->range);
    arena->keep.idle += region->range.size;
    join(arena, region, group);
}

struct da_area *da_region_take(struct da_arena *arena, const struct da_source *source,
                               uint64_t wanted, uint64_t needed, struct da_allocation *failure)
{
    struct da_area *region = da_slabs_take(&arena->area_records);
    *failure = da_outcome_only(region ? DA_OVER_LIMIT : DA_HOST_FULL);
    if (!region)
        return NULL;
    uint64_t size = da_min(
        wanted, da_round_down(da_budget_room(arena->config.budget), arena->config.alignment));
    if (size < needed || !da_budget_charge(arena->config.budget, size)) {
        da_slabs_give(&arena->area_records, region);
        return NULL;
    }
    uint64_t base = 0;
    uint64_t generation = da_suspend(arena);
    int error = arena->config.backing->reserve(arena->config.backing, size, &base);
    bool dropped = !da_resume(arena, generation);
    if (dropped || error) {
        *failure = dropped ? da_outcome_only(DA_NO_ROOM) : da_backing_failure(error);
        da_budget_refund(arena->config.budget, size);
        if (!dropped)
            da_slabs_give(&arena->area_records, region);
        return NULL;
    }
    *region = (struct da_area){.range = {.base = base, .size = size}, .source = source};
    da_count_held(arena, base, size);
    add(arena, region, DA_SINGLE);
    return region;
}

/* The region leaves the tree first, since the driver may give its addresses out again at once. */
bool da_region_give_back(struct da_arena *arena, struct da_area *idle_region)
{
    struct da_range range = idle_region->range;
    leave(arena, idle_region);
    da_tree_remove(&arena->areas, &idle_region->range);
    da_keep_note_reuse(&arena->keep, range.size);

    arena->releases++;
    uint64_t generation = da_suspend(arena);
    int error = arena->config.backing->release(arena->config.backing, range.base, range.size);
    bool dropped = !da_resume(arena, generation);
    arena->releases--;
    if (dropped)
        return false;
    if (error) {
        add(arena, idle_region, idle_region->group);
        return false;
    }
    da_count_given_back(arena, range.size);
    da_slabs_give(&arena->area_records, idle_region);
    return true;
}
