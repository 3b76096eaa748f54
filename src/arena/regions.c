#include "arena/regions.h"

#include "arena/holding.h"
#include "arena/placement.h"
#include "arena/stock.h"

/* The reservation of an arena that cannot grow, when no setting gives its size. */
#define DEFAULT_RESERVATION (64 * DA_MIB)
#define SMALL_GROUPS (1U << DA_TINY | 1U << DA_SMALL)

/* One growth. */
struct growth {
    struct da_arena *arena;
    uint64_t generation;
    uint64_t size;
    uint64_t room;
    enum {
        NOT_ASKED,
        MAY_RELEASE,
        WOULD_WAIT
    } releasing;
};

static enum da_group group_of(const struct da_arena *arena, uint64_t size)
{
    return da_policy_group(&arena->regions.policy, &arena->config, size);
}

static void update_routes(struct da_arena *arena)
{
    const struct da_regions *regions = &arena->regions;
    for (uint64_t size = 1; arena->fast && size < DA_LARGEST_REQUEST; size *= 2) {
        const struct devalloc_heap *heap =
            regions->reservation ? regions->reservation : regions->heaps[group_of(arena, size)];
        uint64_t alignment = da_alignment_for(&arena->config, size);
        arena->routes[da_highest_bit(size)] =
            heap ? (struct da_route){da_blocks_of(heap), da_max(alignment, heap->granularity) - 1}
                 : (struct da_route){0};
    }
}

static struct da_shortage shortage_of(const struct da_arena *arena, uint64_t size)
{
    return (struct da_shortage){
        .size = size,
        .held = arena->counters.held_bytes,
        .held_by = arena->regions.held,
        .idle = arena->keep.idle,
        .live = arena->counters.live_bytes,
        .peak_live = arena->counters.peak_live_bytes,
        .spare_ends = arena->regions.spare_ends,
    };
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

static struct da_allocation serve_in(struct da_arena *arena, struct da_area *idle_region,
                                     enum da_group group, uint64_t size)
{
    if (!da_stock_move(arena, idle_region, group))
        return da_outcome_only(DA_HOST_FULL);
    return group == DA_SINGLE ? serve_single(arena, idle_region, size)
                              : serve_from(arena, arena->regions.heaps[group], size);
}

/* Makes the group's heap, which knows how its strategy rounds. False without host memory. */
static bool find_need(struct da_arena *arena, uint64_t size, struct da_need *need)
{
    enum da_group group = group_of(arena, size);
    struct devalloc_heap **heap = &arena->regions.heaps[group];
    if (group != DA_SINGLE && !*heap) {
        if (!da_have_heap(arena, heap, da_policy_granularity(&arena->config, group)))
            return false;
        update_routes(arena);
    }
    *need = (struct da_need){.group = group, .least = da_region_size_for(arena, *heap, size)};
    return true;
}

/* Even the group's own: a heap with a bounded search can overlook a region that fits. */
static struct da_allocation reuse_idle_region(struct da_arena *arena, uint64_t size)
{
    struct da_need need;
    if (!find_need(arena, size, &need))
        return da_outcome_only(DA_HOST_FULL);
    struct da_shortage shortage = shortage_of(arena, size);
    struct da_area *best = NULL;
    for (enum da_group from = 0; from < DA_GROUPS && need.least; from++) {
        uint64_t most = da_policy_largest_reuse(&arena->regions.policy, &shortage, &need, from);
        struct da_area *region =
            most ? da_stock_idle_at_least(arena, 1U << from, need.least) : NULL;
        if (region && da_stock_size(region) <= most &&
            (!best || da_stock_size(region) < da_stock_size(best)))
            best = region;
    }
    return best ? serve_in(arena, best, need.group, size) : da_outcome_only(DA_NO_ROOM);
}

static struct da_allocation reuse(struct da_arena *arena, uint64_t size)
{
    struct da_regions *regions = &arena->regions;
    struct da_allocation result = serve_from(arena, regions->reservation, size);
    if (result.outcome == DA_NO_ROOM)
        result = serve_from(arena, regions->heaps[group_of(arena, size)], size);
    if (result.outcome == DA_NO_ROOM && arena->keep.idle)
        result = reuse_idle_region(arena, size);
    return result;
}

static uint64_t reservation_size(const struct da_arena *arena, uint64_t request)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t size = config->reservation;
    if (!size && config->budget)
        size = config->budget->limit;
    if (!size)
        size = da_max(DEFAULT_RESERVATION,
                      da_region_size_for(arena, arena->regions.reservation, request));
    size = da_min(size, DA_LARGEST_REQUEST);
    return da_round_up(size, da_alignment_for(config, size));
}

/* For an arena that has a set size, or that may never have another. DA_NO_ROOM if all is well. */
static struct da_allocation reserve(struct da_arena *arena, uint64_t request)
{
    const struct da_arena_config *config = &arena->config;
    struct da_regions *regions = &arena->regions;
    if (!da_have_heap(arena, &regions->reservation, config->alignment))
        return da_outcome_only(DA_HOST_FULL);
    uint64_t size = reservation_size(arena, request);
    struct da_allocation result;
    regions->stage = DA_STARTING;
    /* One whose records the host had no memory for last time is still here. */
    struct da_area *region = da_stock_idle_at_most(arena, DA_EVERY_GROUP, UINT64_MAX);
    if (!region)
        region = da_stock_take(arena, &da_regions_source, size, config->alignment, &result);
    if (region)
        result = da_outcome_only(da_stock_keep(arena, region) ? DA_SERVED : DA_HOST_FULL);
    if (result.outcome == DA_NO_ROOM)
        return result;

    bool starts_small = da_lacks_room(result.outcome) && config->grow;
    regions->stage = result.outcome == DA_SERVED || starts_small ? DA_STARTED : DA_NOT_STARTED;
    if (result.outcome != DA_SERVED) {
        devalloc_heap_destroy(regions->reservation);
        regions->reservation = NULL;
    } else if (!config->grow) {
        da_prepare_blocks(arena, regions->reservation,
                          da_min(DA_PREPARED_BLOCKS, size / config->alignment));
    }
    if (starts_small)
        da_say_starting_small(size);
    update_routes(arena);
    return regions->stage == DA_STARTED ? da_outcome_only(DA_NO_ROOM) : result;
}

static bool was_dropped(const struct growth *growth)
{
    return growth->generation != growth->arena->retired.generation;
}

/* Asks once in a growth, and only if there is a region to give. */
static bool may_release(struct growth *growth)
{
    struct da_arena *arena = growth->arena;
    if (growth->releasing == NOT_ASKED) {
        da_suspend(arena);
        bool idle = arena->config.backing->is_idle(arena->config.backing);
        growth->releasing = da_resume(arena, growth->generation) && idle ? MAY_RELEASE : WOULD_WAIT;
    }
    return growth->releasing == MAY_RELEASE;
}

/* Gives back `amount` of idle regions up to `largest`, largest first for the fewest calls. */
static void trade(struct growth *growth, unsigned groups, uint64_t largest, uint64_t amount)
{
    struct da_arena *arena = growth->arena;
    if (!amount || !da_stock_idle_at_most(arena, groups, largest))
        return;
    if (!may_release(growth)) {
        da_keep_owe(&arena->keep, &arena->config, amount);
        return;
    }
    for (struct da_area *region;
         amount && (region = da_stock_idle_at_most(arena, groups, largest));) {
        uint64_t size = region->range.size;
        if (!da_stock_give_back(arena, region))
            return;
        amount -= da_min(amount, size);
        growth->room += da_min(size, UINT64_MAX - growth->room);
    }
}

/* The least region that is enough, or else the largest. Small blocks' regions go last. */
static struct da_area *next_to_go(struct da_arena *arena, uint64_t amount)
{
    const unsigned turns[] = {DA_EVERY_GROUP & ~SMALL_GROUPS, SMALL_GROUPS};
    struct da_area *region = NULL;
    for (size_t i = 0; i < DA_COUNT(turns) && !region; i++) {
        region = da_stock_idle_at_least(arena, turns[i], amount);
        if (!region)
            region = da_stock_idle_at_most(arena, turns[i], amount);
    }
    return region;
}

static uint64_t give_back(struct da_arena *arena, uint64_t amount)
{
    uint64_t given = 0;
    for (struct da_area *region; given < amount && (region = next_to_go(arena, amount - given));) {
        uint64_t size = region->range.size;
        if (!da_stock_give_back(arena, region))
            break;
        given += size;
    }
    if (given)
        da_policy_note_given_back(&arena->regions.policy);
    return given;
}

/* Gives back any idle regions until there is room for `size`. False if it gave none. */
static bool make_room(struct growth *growth, uint64_t size)
{
    struct da_arena *arena = growth->arena;
    if (size <= growth->room || !next_to_go(arena, size) || !may_release(growth))
        return false;
    uint64_t given = give_back(arena, size - growth->room);
    growth->room += given;
    return given;
}

static struct da_allocation add_and_serve(struct growth *growth, enum da_group group,
                                          uint64_t wanted, uint64_t least)
{
    struct da_arena *arena = growth->arena;
    if (was_dropped(growth))
        return da_outcome_only(DA_NO_ROOM);
    uint64_t alignment = group == DA_SINGLE ? da_alignment_for(&arena->config, growth->size)
                                            : da_policy_granularity(&arena->config, group);
    least += arena->regions.misaligned ? alignment : 0;
    struct da_allocation result;
    struct da_area *region =
        da_stock_take(arena, &da_regions_source, da_max(wanted, least), least, &result);
    if (!region)
        return result;
    da_keep_note_growth(&arena->keep, &arena->config, region->range.size);
    /* Only the first region that is off the alignment can be too short. */
    if (!arena->regions.misaligned && da_padding(region->range.base, alignment)) {
        arena->regions.misaligned = true;
        if (!da_fits(region->range.base, region->range.size, least, alignment)) {
            da_keep_owe(&arena->keep, &arena->config, region->range.size);
            return da_outcome_only(DA_NO_ROOM);
        }
    }
    return serve_in(arena, region, group, growth->size);
}

static struct da_allocation grow_by_policy(struct growth *growth)
{
    struct da_arena *arena = growth->arena;
    struct da_policy *policy = &arena->regions.policy;
    struct da_need need;
    if (!find_need(arena, growth->size, &need))
        return da_outcome_only(DA_HOST_FULL);
    if (!need.least)
        return da_outcome_only(DA_DEVICE_FULL);
    unsigned kin = 1U << need.group & SMALL_GROUPS ? 0 : DA_EVERY_GROUP & ~SMALL_GROUPS;
    const struct da_area *outgrown = da_stock_idle_at_most(arena, kin, need.least);
    need.outgrown = outgrown ? da_stock_size(outgrown) : 0;
    struct da_shortage shortage = shortage_of(arena, growth->size);
    uint64_t wanted = da_policy_next_region(policy, &arena->config, &shortage, &need);

    trade(growth, kin, wanted - 1, da_policy_surplus(policy, shortage.held, wanted));
    make_room(growth, wanted);
    if (wanted > growth->room)
        wanted = need.least;
    return add_and_serve(growth, need.group, wanted, need.least);
}

/* The driver's count of its free bytes was no guide, or a strategy's rounding is too much. */
static struct da_allocation grow_by_least(struct growth *growth)
{
    uint64_t least = da_single_span_for(&growth->arena->config, growth->size);
    growth->room = 0;
    make_room(growth, UINT64_MAX);
    return add_and_serve(growth, DA_SINGLE, least, least);
}

static struct da_allocation use_any_hole(struct da_arena *arena, uint64_t size)
{
    struct da_allocation result = reuse(arena, size);
    for (enum da_group group = 0; group < DA_GROUPS && result.outcome == DA_NO_ROOM; group++)
        result = serve_from(arena, arena->regions.heaps[group], size);
    return result;
}

/* Returns whether the request now belongs to another group. */
static bool survey(struct growth *growth)
{
    struct da_arena *arena = growth->arena;
    struct da_policy *policy = &arena->regions.policy;
    da_suspend(arena);
    growth->room = da_room(arena);
    if (!da_resume(arena, growth->generation))
        return true;
    struct da_policy before = *policy;
    struct da_shortage shortage = shortage_of(arena, growth->size);
    da_policy_survey(policy, &shortage, growth->room);
    da_keep_fit(&arena->keep, &arena->config, policy->capacity);
    if (policy->single_from != before.single_from || policy->medium_apart != before.medium_apart)
        update_routes(arena);
    return da_policy_group(&before, &arena->config, growth->size) != group_of(arena, growth->size);
}

static struct da_allocation grow(struct da_arena *arena, uint64_t size, enum da_effort effort)
{
    const struct da_arena_config *config = &arena->config;
    if (arena->regions.stage == DA_STARTING) {
        da_pause(arena);
        return da_outcome_only(DA_NO_ROOM);
    }
    if (arena->regions.stage == DA_NOT_STARTED && (config->reservation || !config->grow))
        return reserve(arena, size);
    if (!config->grow)
        return da_outcome_only(DA_CANNOT_GROW);

    struct growth growth = {arena, arena->retired.generation, size,
                            .releasing = effort == DA_LAST_RESORT ? MAY_RELEASE : NOT_ASKED};
    if (survey(&growth))
        return da_outcome_only(DA_NO_ROOM);
    struct da_allocation result = grow_by_policy(&growth);
    if (da_lacks_room(result.outcome) && effort == DA_LAST_RESORT)
        result = grow_by_least(&growth);
    if (da_lacks_room(result.outcome) && effort == DA_LAST_RESORT && !was_dropped(&growth)) {
        struct da_allocation squeezed = use_any_hole(arena, size);
        return squeezed.outcome == DA_NO_ROOM ? result : squeezed;
    }
    return result;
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
    struct devalloc_heap *heap = NULL;
    if (!config->grow && !da_have_heap(arena, &heap, config->alignment))
        return 0;
    uint64_t worst_base = arena->regions.misaligned ? da_min(room, config->large_alignment) : 0;
    uint64_t size = da_largest_request_in(arena, heap, 0, room - worst_base);
    devalloc_heap_destroy(heap);
    return size;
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
    const struct da_area *single = da_stock_idle_at_most(arena, 1U << DA_SINGLE, UINT64_MAX);
    if (single)
        counters->largest_free_bytes = da_max(counters->largest_free_bytes, da_stock_size(single));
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
    .reuse = reuse,
    .grow = grow,
    .reclaim = reclaim,
    .give_back = give_back,
    .largest_request = largest_request,
    .largest_fit = largest_fit,
    .measure = measure,
    .drop = drop,
    .check = check,
};
