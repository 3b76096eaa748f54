/* Serving a request from the regions that are held: a hole, or else an idle region. */
#include "arena/regions/regions.h"

#include "arena/bound.h"
#include "arena/placement.h"
#include "arena/source.h"

/*
 * The bound takes it that small blocks fill pages as well as the driver's do. That is so of TLSF.
 * Another strategy may round or scatter them, so all of a region is at risk for its small blocks.
 */
static bool small_blocks_are_all_risk(const struct da_arena *arena)
{
    const struct devalloc_heap *heap = arena->regions.heaps[DA_SMALL];
    return arena->config.driver_shares_pages && heap && heap->strategy != &da_tlsf;
}

int64_t da_floor_in(const struct da_arena *arena, enum da_group group, uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    if (group == DA_SMALL && small_blocks_are_all_risk(arena))
        return -(int64_t)config->page;
    return da_floor_for(config, da_span_for(config, size));
}

/*
 * The group for a request that would add too much risk in its own. There it adds none, if the
 * region is just its own pages.
 */
static enum da_group safe_group(const struct da_arena *arena, enum da_group group)
{
    return group == DA_SMALL && small_blocks_are_all_risk(arena) ? DA_PAGES : DA_WHOLE;
}

bool da_have_group(struct da_arena *arena, enum da_group group)
{
    const struct da_arena_config *config = &arena->config;
    if (group == DA_WHOLE || arena->regions.heaps[group])
        return true;
    uint64_t granularity = da_alignment_for(config, group == DA_LARGE ? UINT64_MAX : 1);
    if (devalloc_heap_create(group == DA_PAGES ? da_tlsf.name : config->strategy, granularity,
                             &arena->host.memory, &arena->regions.heaps[group]))
        return false;
    da_update_routes(arena);
    return true;
}

void da_update_routes(struct da_arena *arena)
{
    const struct da_arena_config *config = &arena->config;
    const struct da_regions *regions = &arena->regions;
    for (uint64_t most = 1; arena->fast && most < DA_LARGEST_REQUEST; most *= 2) {
        const struct devalloc_heap *heap =
            regions->reservation ? regions->reservation : regions->heaps[da_group_of(config, most)];
        uint64_t alignment = heap ? da_max(da_alignment_for(config, most), heap->granularity) : 0;
        bool is_uniform =
            heap && alignment == da_max(da_alignment_for(config, most / 2 + 1), heap->granularity);
        arena->routes[da_route_number(most)] =
            is_uniform ? (struct da_route){da_blocks_of(heap), alignment - 1}
                       : (struct da_route){0};
    }
}

static struct da_allocation serve(struct da_arena *arena, struct da_block *block,
                                  enum da_outcome why)
{
    return block ? da_serve(arena, block) : da_outcome_only(why);
}

static struct da_allocation serve_from_hole(struct da_arena *arena, enum da_group group,
                                            const struct da_area *region, uint64_t size)
{
    enum da_outcome why;
    struct da_block *block = da_cut_within_bound(arena, arena->regions.heaps[group], region, size,
                                                 da_floor_in(arena, group, size), &why);
    return serve(arena, block, why);
}

/*
 * Gives a block a region to itself. If the region is too short to align the block in, the block
 * starts where the driver's own would.
 */
static struct da_block *take_whole(struct da_arena *arena, struct da_area *region, uint64_t size,
                                   enum da_outcome *why)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t alignment = da_alignment_for(config, size);
    uint64_t start = region->range.base;
    if (da_fits(start, region->range.size, da_single_span_for(config, size), alignment))
        start = da_round_up(start, alignment);
    da_region_move(arena, region, DA_WHOLE);
    struct da_block *block =
        da_whole(arena, region, start + da_margin_for(config, size), size, why);
    region->taken = block != NULL;
    return block;
}

static struct da_allocation serve_in_group(struct da_arena *arena, struct da_area *region,
                                           enum da_group group, uint64_t size)
{
    int64_t floor = da_floor_in(arena, group, size);
    if (!da_bound_allows(arena, region, da_added_risk(region, floor), size))
        return da_outcome_only(DA_NO_ROOM);
    if (group != DA_WHOLE) {
        if (!da_have_group(arena, group))
            return da_outcome_only(DA_HOST_FULL);
        if (region->range.size < da_region_size_for(arena, arena->regions.heaps[group], size))
            return da_outcome_only(DA_NO_ROOM);
        return da_region_move(arena, region, group) ? serve_from_hole(arena, group, region, size)
                                                    : da_outcome_only(DA_NO_ROOM);
    }
    enum da_outcome why;
    struct da_block *block = take_whole(arena, region, size, &why);
    if (!block || da_bound_place(arena, region, floor))
        return serve(arena, block, why);
    region->taken = false;
    da_uncut(arena, block);
    return da_outcome_only(DA_NO_ROOM);
}

struct da_allocation da_serve_in(struct da_arena *arena, struct da_area *idle_region, uint64_t size)
{
    enum da_group group = da_group_of(&arena->config, size);
    struct da_allocation result = serve_in_group(arena, idle_region, group, size);
    if (result.outcome == DA_NO_ROOM)
        result = serve_in_group(arena, idle_region, safe_group(arena, group), size);
    return result;
}

/*
 * Tries the reservation, a hole, and then an idle region. A heap's own idle regions are holes in
 * it, so the last search is for those in another heap or in none.
 */
static struct da_allocation reuse(struct da_arena *arena, uint64_t size)
{
    enum da_group group = da_group_of(&arena->config, size);
    enum da_outcome why;
    struct da_block *block = da_cut(arena, arena->regions.reservation, size, &why);
    struct da_allocation result = serve(arena, block, why);
    if (result.outcome == DA_NO_ROOM)
        result = serve_from_hole(arena, group, NULL, size);
    if (result.outcome == DA_NO_ROOM && group == DA_SMALL)
        result = serve_from_hole(arena, DA_PAGES, NULL, size);
    struct da_area *region =
        result.outcome == DA_NO_ROOM && arena->keep.idle
            ? da_idle_region_at_least(arena, da_single_span_for(&arena->config, size))
            : NULL;
    return region ? da_serve_in(arena, region, size) : result;
}

struct da_allocation da_serve_anywhere(struct da_arena *arena, uint64_t size)
{
    enum da_outcome why = DA_NO_ROOM;
    struct da_block *block = NULL;
    for (enum da_group group = 0; group < DA_HEAPS && !block && why == DA_NO_ROOM; group++)
        block = da_cut(arena, arena->regions.heaps[group], size, &why);
    struct da_area *region = block ? NULL : da_largest_idle_region(arena);
    if (region && region->range.size >= da_single_span_for(&arena->config, size))
        block = take_whole(arena, region, size, &why);
    if (block)
        da_bound_override(arena, da_area_of(block), da_floor_in(arena, DA_WHOLE, size));
    return serve(arena, block, why);
}

/*
 * Seals a region only if the block starts it and fills it to the last page, since an importer takes
 * the whole region for the block. Small blocks must go on sharing pages, so they never do.
 */
bool da_region_seal(struct da_arena *arena, struct da_block *block)
{
    struct da_area *region = da_area_of(block);
    if (region->sharing != DA_PRIVATE)
        return region->sharing == DA_SEALED;
    region->sharing = DA_EXPORTED;
    if (region->source != &da_regions_source ||
        (region->heap && region->heap == arena->regions.reservation) ||
        block->entry.address != region->range.base ||
        da_group_of(&arena->config, da_request_of(block)) != DA_LARGE ||
        region->range.size - da_request_of(block) >= arena->config.page)
        return false;
    /* A full device may have put another block in the last page. */
    if (arena->bound.has_run_out && region->range.size > da_request_of(block))
        return false;
    if (region->heap) {
        enum da_outcome why;
        struct da_block *whole = da_whole(arena, region, region->range.base, 1, &why);
        if (!whole)
            return false;
        da_table_remove(&arena->live, block->entry.address);
        arena->other_changes++;
        whole->entry.tag = block->entry.tag;
        whole->note = block->note;
        da_table_insert(&arena->live, &whole->entry);
        da_uncut(arena, block);
        da_detach(region);
    }
    region->taken = true;
    region->sharing = DA_SEALED;
    return true;
}

static void reclaim(struct da_arena *arena, struct da_block *block)
{
    struct da_area *region = da_area_of(block);
    region->taken = region->sharing == DA_SEALED;
    da_uncut(arena, block);
    da_note_if_vacated(arena, region);
    if (!region->taken)
        return;
    region->next_spent = arena->regions.spent;
    arena->regions.spent = region;
    arena->keep.owed += region->range.size;
    arena->keep.review_is_due = true;
}

/*
 * Only a fixed arena pays for its strategy's rounding: any other can give a block a whole region.
 */
static uint64_t largest_request(struct da_arena *arena, uint64_t room)
{
    const struct da_arena_config *config = &arena->config;
    struct devalloc_heap **reservation = &arena->regions.reservation;
    if (!config->grow && !da_have_heap(arena, reservation, config->alignment))
        return 0;
    return da_largest_request_in(arena, config->grow ? NULL : *reservation, 0, room);
}

static uint64_t largest_fit(struct da_arena *arena)
{
    uint64_t size = da_largest_fit_in(arena, arena->regions.reservation);
    for (enum da_group group = 0; group < DA_HEAPS; group++)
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
    for (enum da_group group = 0; group < DA_HEAPS; group++)
        measure_heap(arena->regions.heaps[group], counters);
    /* A search would reorder the idle regions, and reading the counters must change nothing. */
    DA_TREE_EACH (range, &arena->areas)
        if (da_region_is_idle((const struct da_area *)range))
            counters->largest_free_bytes = da_max(counters->largest_free_bytes, range->size);
}

static void drop(struct da_arena *arena)
{
    devalloc_heap_destroy(arena->regions.reservation);
    for (enum da_group group = 0; group < DA_HEAPS; group++)
        devalloc_heap_destroy(arena->regions.heaps[group]);
    arena->regions = (struct da_regions){0};
    memset(arena->routes, 0, sizeof arena->routes);
}

static const char *check(struct da_arena *arena, uint64_t *held, uint64_t *idle)
{
    DA_TREE_EACH (range, &arena->areas) {
        const struct da_area *region = (const struct da_area *)range;
        if (region->source != &da_regions_source)
            continue;
        *held += range->size;
        *idle += region->live_blocks ? 0 : range->size;
        if (!region->live_blocks && !region->listed && !region->taken && !arena->retired.blocks)
            return "an idle region is not listed";
    }
    return NULL;
}

const struct da_source da_regions_source = {
    .reuse = reuse,
    .grow = da_regions_grow,
    .reclaim = reclaim,
    .give_back = da_regions_give_back,
    .largest_request = largest_request,
    .largest_fit = largest_fit,
    .measure = measure,
    .drop = drop,
    .check = check,
};
