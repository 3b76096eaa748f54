/*
 * Taking a region for a request that nothing held can serve. Only sizes decide, never an address or
 * the driver's count of its free memory, so a replay decides as the run did.
 */
#include "arena/arena.h"
#include "arena/bound.h"
#include "arena/placement.h"
#include "arena/regions/regions.h"
#include "arena/source.h"

/*
 * With DA_GRACE and DA_SPREAD, these are all the constants of growth. docs/arena.md has the
 * reasons.
 */
#define LONGEST_STEP (32 * DA_MIB)
#define HEADROOM_DIVISOR 16
#define SLACK_DIVISOR 9
/* The reservation of an arena that cannot grow, when no setting gives its size. */
#define DEFAULT_RESERVATION (64 * DA_MIB)

uint64_t da_reservation_size(const struct da_arena *arena, uint64_t request)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t size = config->reservation;
    if (!size)
        size = config->balance->limit;
    if (!size)
        size = da_max(DEFAULT_RESERVATION,
                      da_region_size_for(arena, arena->regions.reservation, request));
    size = da_min(size, DA_LARGEST_REQUEST);
    uint64_t room = da_round_down(da_allowed_bytes(arena), config->alignment);
    return da_max(config->alignment,
                  da_min(da_round_up(size, da_alignment_for(config, size)), room));
}

/*
 * Takes the one reservation of an arena that has a set size, or cannot grow. Success is DA_CHANGED,
 * so that the allocation starts again.
 */
static struct da_allocation reserve(struct da_arena *arena, uint64_t request, enum da_effort effort)
{
    const struct da_arena_config *config = &arena->config;
    struct da_regions *regions = &arena->regions;
    if (!da_have_heap(arena, &regions->reservation, config->alignment))
        return da_outcome_only(DA_HOST_FULL);
    uint64_t size = da_reservation_size(arena, request);
    struct da_allocation result;
    regions->stage = DA_STARTING;
    /* A region is still here if the host had no memory for its records last time. */
    struct da_area *region = da_largest_idle_region(arena);
    if (!region)
        region = da_region_take(arena, size, effort, &result);
    if (region)
        result = da_outcome_only(da_region_keep(arena, region) ? DA_DONE : DA_HOST_FULL);
    if (result.outcome == DA_CHANGED)
        return result;

    bool starts_small = da_lacks_room(result.outcome) && config->grow;
    regions->stage = result.outcome == DA_DONE || starts_small ? DA_STARTED : DA_NOT_STARTED;
    if (result.outcome != DA_DONE) {
        devalloc_heap_destroy(regions->reservation);
        regions->reservation = NULL;
    } else if (!config->grow) {
        da_prepare_blocks(arena, regions->reservation,
                          da_min(DA_PREPARED_BLOCKS, size / config->alignment));
    }
    if (starts_small)
        da_say_starting_small(size);
    da_update_routes(arena);
    return regions->stage == DA_STARTED ? da_outcome_only(DA_CHANGED) : result;
}

/* The smallest region for a request: its own pages, or as much of them as the limit leaves. */
static uint64_t own_size(const struct da_arena *arena, uint64_t request)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t span = da_single_span_for(config, request);
    uint64_t room = da_round_down(da_allowed_bytes(arena), config->alignment);
    return da_max(span, da_min(da_round_up(span, config->page), room));
}

/* The size that would save the most driver calls, if the bound allowed it. */
static uint64_t stretched_size(struct da_arena *arena, uint64_t request)
{
    const struct da_arena_config *config = &arena->config;
    enum da_group group = da_group_of(config, request);
    uint64_t least = da_region_size_for(arena, arena->regions.heaps[group], request);
    /* Sizes repeat, so a whole number of this request leaves no useless end. */
    uint64_t step = request > DA_DEVICE_PAGE / 2 ? LONGEST_STEP : DA_DEVICE_PAGE;
    uint64_t size = least ? da_max(least, step / least * least) : 0;
    /* A buffer that has just outgrown its region will probably grow again. */
    const struct da_area *outgrown = da_idle_region_at_most(arena, least);
    if (outgrown && outgrown->range.size >= least - least / HEADROOM_DIVISOR)
        size = da_max(size, least + least / HEADROOM_DIVISOR);
    return da_round_up(size, config->page);
}

static uint64_t choose_size(struct da_arena *arena, uint64_t request)
{
    int64_t floor = da_floor_in(arena, da_group_of(&arena->config, request), request);
    uint64_t size = stretched_size(arena, request);
    bool is_allowed =
        size && da_bound_allows(arena, NULL, (uint64_t)(da_floor_for(&arena->config, size) - floor),
                                request);
    return is_allowed ? size : own_size(arena, request);
}

/*
 * Gives back spent regions, and then idle ones, largest first for the fewest calls. It stops at a
 * refusal, which the others would meet too.
 */
uint64_t da_regions_give_back(struct da_arena *arena, uint64_t amount)
{
    uint64_t given = 0;
    for (struct da_area *region; (region = da_spent_region(arena)) ||
                                 (given < amount && (region = da_largest_idle_region(arena)));) {
        uint64_t size = region->range.size;
        if (!da_region_give_back(arena, region))
            break;
        given += size;
    }
    return given;
}

/* Whether idle regions may go back now. False too if the arena was dropped meanwhile. */
static bool may_give_back(struct da_arena *arena)
{
    if (!arena->regions.spent && !da_largest_idle_region(arena))
        return false;
    uint64_t generation = da_suspend(arena);
    bool needs_no_wait = arena->config.backing->is_idle(arena->config.backing);
    return da_resume(arena, generation) && needs_no_wait;
}

/* Gives back idle regions, so that `size` more keeps the arena near its peak live bytes. */
static void trade(struct da_arena *arena, uint64_t request, uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    /* With `deferred`, freed blocks can take as much again while they wait for their events. */
    uint64_t peak = da_peak_with(arena, request) * (config->free_mode == DA_FREE_DEFERRED ? 2 : 1);
    uint64_t surplus =
        da_less_or_zero(arena->counters.held_bytes + size, peak + peak / SLACK_DIVISOR + DA_GRACE);
    uint64_t kept = config->keep == DA_KEEP_AUTO ? 0 : arena->keep.allowed;
    surplus = da_min(surplus, da_less_or_zero(arena->keep.idle, kept));
    if (!surplus || request > config->capacity)
        return;
    uint64_t frees = arena->counters.driver_frees;
    if (may_give_back(arena))
        da_regions_give_back(arena, surplus);
    else
        da_keep_owe(&arena->keep, surplus);
    arena->keep.pieces_given += arena->counters.driver_frees - frees;
}

struct da_allocation da_regions_grow(struct da_arena *arena, uint64_t request,
                                     enum da_effort effort)
{
    const struct da_arena_config *config = &arena->config;
    if (arena->regions.stage == DA_STARTING) {
        da_pause(arena);
        return da_outcome_only(DA_CHANGED);
    }
    if (arena->regions.stage == DA_NOT_STARTED && (config->reservation || !config->grow))
        return reserve(arena, request, effort);
    if (!config->grow)
        return da_outcome_only(DA_CANNOT_GROW);
    if (!da_have_group(arena, da_group_of(config, request)))
        return da_outcome_only(DA_HOST_FULL);

    uint64_t generation = arena->retired.generation;
    uint64_t size = effort == DA_GROW ? choose_size(arena, request) : own_size(arena, request);
    bool was_refused = arena->bound.refused;
    trade(arena, request, size);
    if (generation != arena->retired.generation)
        return da_outcome_only(DA_CHANGED);
    struct da_allocation result;
    struct da_area *region = da_region_take(arena, size, effort, &result);
    if (region) {
        arena->counters.overhead_calls += was_refused;
        result = da_serve_in(arena, region, request);
    }
    /* Another thread may have taken the risk that a stretched region needed. */
    if (result.outcome == DA_NO_ROOM || (!region && generation != arena->retired.generation))
        return da_outcome_only(DA_CHANGED);
    return result;
}
