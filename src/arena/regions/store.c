/*
 * The regions that an arena holds: taking one, finding an idle one, moving it and giving it back.
 */
#include "arena/bound.h"
#include "arena/placement.h"
#include "arena/regions/regions.h"
#include "arena/source.h"

/* The most regions that a search sorts or drops on behalf of an allocation. */
#define MOST_STEPS 64

bool da_region_is_idle(const struct da_area *region)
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

static struct da_area *region_of(struct da_range *by_size)
{
    return by_size ? DA_CONTAINER(by_size, struct da_area, by_size) : NULL;
}

/*
 * Adds an idle region as the newest of its size. The tree has the oldest, whose `older` comes round
 * to the newest.
 */
static void list(struct da_arena *arena, struct da_area *region)
{
    struct da_area *oldest = region_of(da_tree_at(&arena->regions.idle, region->range.size));
    region->listed = true;
    region->by_size.base = region->range.size;
    region->older = oldest ? oldest->older : region;
    region->newer = oldest ? oldest : region;
    region->older->newer = region->newer->older = region;
    if (!oldest)
        da_tree_insert(&arena->regions.idle, &region->by_size);
}

/* Takes a region out of the tree or its ring. It must not be in the list of vacated regions. */
static void unlist(struct da_arena *arena, struct da_area *region)
{
    struct da_tree *tree = &arena->regions.idle;
    assert(region->listed && region->older->newer == region);
    region->listed = false;
    region->older->newer = region->newer;
    region->newer->older = region->older;
    if (da_tree_at(tree, region->range.size) != &region->by_size)
        return;
    da_tree_remove(tree, &region->by_size);
    if (region->newer != region)
        da_tree_insert(tree, &region->newer->by_size);
}

static void sort_vacated(struct da_arena *arena, uint64_t steps)
{
    while (arena->regions.vacated && steps--) {
        struct da_area *region = arena->regions.vacated;
        arena->regions.vacated = region->next_vacated;
        region->listed = false;
        if (da_region_is_idle(region))
            list(arena, region);
    }
}

/*
 * Finds an idle region. The fast path never touches the tree, so a search first sorts in regions
 * that it has vacated, and then drops those that it has reused. After `steps` of either, the search
 * leaves the rest for the next one.
 */
static struct da_area *search(struct da_arena *arena, uint64_t size,
                              struct da_range *(*find)(const struct da_tree *, uint64_t),
                              uint64_t steps)
{
    sort_vacated(arena, steps);
    struct da_area *oldest;
    while (steps-- && (oldest = region_of(find(&arena->regions.idle, size)))) {
        if (da_region_is_idle(oldest->older))
            return oldest->older;
        unlist(arena, oldest->older);
    }
    return NULL;
}

struct da_area *da_idle_region_at_least(struct da_arena *arena, uint64_t size)
{
    return search(arena, size, da_tree_from, MOST_STEPS);
}

struct da_area *da_idle_region_at_most(struct da_arena *arena, uint64_t size)
{
    return search(arena, size, da_tree_up_to, MOST_STEPS);
}

struct da_area *da_largest_idle_region(struct da_arena *arena)
{
    return search(arena, UINT64_MAX, da_tree_up_to, UINT64_MAX);
}

struct da_area *da_spent_region(struct da_arena *arena)
{
    struct da_area *region = arena->regions.spent;
    if (!region)
        return NULL;
    arena->regions.spent = region->next_spent;
    region->taken = false;
    region->sharing = DA_EXPORTED;
    da_note_if_vacated(arena, region);
    sort_vacated(arena, UINT64_MAX);
    return region;
}

static bool attach(struct da_arena *arena, struct da_area *region, struct devalloc_heap *heap)
{
    if (!da_attach(region, heap))
        return false;
    region->fast = arena->fast ? da_blocks_of(heap) : NULL;
    return true;
}

static void leave(struct da_arena *arena, struct da_area *region)
{
    unlist(arena, region);
    da_detach(region);
}

bool da_region_move(struct da_arena *arena, struct da_area *idle_region, enum da_group group)
{
    assert(da_region_is_idle(idle_region));
    da_detach(idle_region);
    return group == DA_WHOLE || attach(arena, idle_region, arena->regions.heaps[group]);
}

bool da_region_keep(struct da_arena *arena, struct da_area *idle_region)
{
    leave(arena, idle_region);
    if (!attach(arena, idle_region, arena->regions.reservation)) {
        list(arena, idle_region);
        return false;
    }
    /* The user asked for this memory, so it is no risk. */
    idle_region->floor = idle_region->idle_floor = 0;
    idle_region->live_blocks = 1;
    da_keep_note_reuse(&arena->keep, idle_region->range.size);
    return true;
}

static void add(struct da_arena *arena, struct da_area *region)
{
    da_tree_insert(&arena->areas, &region->range);
    arena->keep.idle += region->range.size;
    list(arena, region);
}

struct da_area *da_region_take(struct da_arena *arena, uint64_t size, enum da_effort effort,
                               struct da_allocation *failure)
{
    struct da_charge charge = da_charge_for(arena, size, arena->config.page);
    struct da_area *region = da_slabs_take(&arena->area_records);
    *failure = da_outcome_only(region ? da_balance_reserve(arena->config.balance, charge, effort)
                                      : DA_HOST_FULL);
    if (failure->outcome != DA_DONE) {
        if (region)
            da_slabs_give(&arena->area_records, region);
        return NULL;
    }
    uint64_t base = 0;
    uint64_t generation = da_suspend(arena);
    int error = arena->config.backing->reserve(arena->config.backing, size, &base);
    bool dropped = !da_resume(arena, generation);
    if (dropped || error) {
        *failure = dropped ? da_outcome_only(DA_CHANGED) : da_backing_failure(error);
        da_balance_cancel(arena->config.balance, charge);
        if (!dropped)
            da_slabs_give(&arena->area_records, region);
        return NULL;
    }
    *region = (struct da_area){.range = {.base = base, .size = size}, .source = &da_regions_source};
    region->floor = region->idle_floor = da_floor_for(&arena->config, size);
    region->least_request = da_least_request_for(arena, size);
    da_count_held(arena, base, charge);
    add(arena, region);
    return region;
}

/* The region leaves the tree first, since the driver may give its addresses out again at once. */
bool da_region_give_back(struct da_arena *arena, struct da_area *idle_region)
{
    assert(da_region_is_idle(idle_region) && idle_region->floor == idle_region->idle_floor);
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
        add(arena, idle_region);
        return false;
    }
    da_count_given_back(arena, da_charge_for(arena, range.size, arena->config.page));
    da_slabs_give(&arena->area_records, idle_region);
    return true;
}
