#include "arena/regions/regions.h"

#include "arena/placement.h"
#include "arena/regions/groups.h"
#include "arena/regions/growth.h"
#include "arena/regions/store.h"

static struct da_allocation grow(struct da_arena *arena, uint64_t size, enum da_effort effort)
{
    return da_regions_grow(arena, &da_regions_source, size, effort);
}

static void reclaim(struct da_arena *arena, struct da_block *block)
{
    struct da_area *region = da_area_of(block);
    if (region->taken)
        arena->regions.spare_ends -= region->spare_end;
    region->taken = false;
    da_uncut(arena, block);
    da_note_if_vacated(arena, region);
}

/* A fixed arena pays for its strategy's rounding. Any other can give a block a region to itself. */
static uint64_t largest_request(struct da_arena *arena, uint64_t room)
{
    const struct da_arena_config *config = &arena->config;
    struct devalloc_heap **reservation = &arena->regions.reservation;
    if (!config->grow && !da_have_heap(arena, reservation, config->alignment))
        return 0;
    uint64_t worst_base = arena->regions.misaligned ? da_min(room, config->large_alignment) : 0;
    return da_largest_request_in(arena, config->grow ? NULL : *reservation, 0, room - worst_base);
}

static uint64_t largest_fit(struct da_arena *arena)
{
    uint64_t size = da_largest_fit_in(arena, arena->regions.reservation);
    for (enum da_group group = 0; group < DA_GROUPS; group++)
        size = da_max(size, da_largest_fit_in(arena, arena->regions.heaps[group]));
    return size;
}

static void measure_heap(const struct devalloc_heap *heap, struct da_counters *counters)
{
    struct devalloc_heap_stats stats = {0};
    devalloc_heap_get_stats(heap, &stats);
    counters->largest_free_bytes = da_max(counters->largest_free_bytes, stats.largest_free_bytes);
    counters->host_bytes += stats.host_bytes;
}

static void measure(struct da_arena *arena, struct da_counters *counters)
{
    measure_heap(arena->regions.reservation, counters);
    for (enum da_group group = 0; group < DA_GROUPS; group++)
        measure_heap(arena->regions.heaps[group], counters);
    const struct da_area *single = da_idle_region_at_most(arena, 1U << DA_SINGLE, UINT64_MAX);
    if (single)
        counters->largest_free_bytes =
            da_max(counters->largest_free_bytes, da_idle_region_size(single));
}

static void drop(struct da_arena *arena)
{
    devalloc_heap_destroy(arena->regions.reservation);
    for (enum da_group group = 0; group < DA_GROUPS; group++)
        devalloc_heap_destroy(arena->regions.heaps[group]);
    arena->regions = (struct da_regions){0};
    memset(arena->routes, 0, sizeof arena->routes);
}

static const char *check(struct da_arena *arena, uint64_t *held, uint64_t *idle)
{
    struct da_regions sums = {0};
    DA_TREE_EACH (range, &arena->areas) {
        const struct da_area *region = (const struct da_area *)range;
        if (region->source != &da_regions_source)
            continue;
        *held += range->size;
        *idle += region->live_blocks ? 0 : range->size;
        sums.held[region->group] += region->kept ? 0 : range->size;
        sums.spare_ends += region->taken ? region->spare_end : 0;
        if (!region->live_blocks && !region->listed && !arena->retired.blocks)
            return "an idle region is not listed";
    }
    if (memcmp(sums.held, arena->regions.held, sizeof sums.held) != 0)
        return "a group has lost count of its regions";
    return sums.spare_ends == arena->regions.spare_ends ? NULL : "the spare ends are miscounted";
}

const struct da_source da_regions_source = {
    .reuse = da_serve_by_policy,
    .grow = grow,
    .reclaim = reclaim,
    .give_back = da_regions_give_back,
    .largest_request = largest_request,
    .largest_fit = largest_fit,
    .measure = measure,
    .drop = drop,
    .check = check,
};
