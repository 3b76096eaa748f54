/*
 * Taking a region for a request that nothing held can serve. Only sizes decide, never an address or
 * the driver's count of its free memory, so a replay decides as the run did.
 */
#include "arena/arena.h"
#include "arena/bound.h"
#include "arena/placement.h"
#include "arena/regions/regions.h"
#include "arena/source.h"

/* The largest region for a size that may repeat. Larger blocks get regions of their own. */
#define LONGEST_STEP (32 * DA_MIB)
/* A request has outgrown a region that falls short of it by at most one part in this many. */
#define OUTGROWN_DIVISOR 8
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

/*
 * The region that a size which may repeat is stretched to fill. `overhead` is what is left of
 * DEVALLOC_OVERHEAD. Once the program's peak has passed that setting, a step takes only a portion
 * of what is left, or long-lived blocks would use it all up.
 */
static uint64_t step_for(const struct da_arena *arena, uint64_t request, uint64_t overhead)
{
    if (request <= DA_DEVICE_PAGE / 2)
        return DA_DEVICE_PAGE;
    if (overhead >= da_less_or_zero(da_peak_with(arena, request), da_risk_of(arena)))
        return LONGEST_STEP;
    return da_min(LONGEST_STEP, da_round_down(overhead / DA_PORTIONS, arena->config.page));
}

/* A size for a new region that later requests can use too, or 0. `overhead` is as above. */
static uint64_t stretched_size(struct da_arena *arena, uint64_t request, uint64_t overhead)
{
    const struct da_arena_config *config = &arena->config;
    enum da_group group = da_group_of(config, request);
    uint64_t least = da_region_size_for(arena, arena->regions.heaps[group], request);
    /* Sizes repeat, so a whole number of this request leaves no useless end. */
    uint64_t size = least ? da_max(least, step_for(arena, request, overhead) / least * least) : 0;
    /* A buffer that has just outgrown its region will probably grow again. */
    const struct da_area *outgrown = da_idle_region_at_most(arena, least);
    uint64_t left =
        da_min(overhead, da_less_or_zero(da_ample_risk(arena, request), da_risk_of(arena)));
    if (outgrown && outgrown->range.size >= least - least / OUTGROWN_DIVISOR)
        size = da_max(size, least + da_min(least, left) / 2);
    return da_round_up(size, config->page);
}

static uint64_t choose_size(struct da_arena *arena, uint64_t request)
{
    int64_t floor = da_floor_in(arena, da_group_of(&arena->config, request), request);
    uint64_t size = stretched_size(arena, request, da_overhead_left(arena));
    uint64_t risk = (uint64_t)(da_floor_for(&arena->config, size) - floor);
    /* A region that then refused this very request would make growth repeat for ever. */
    if (!size || request < da_least_request_for(arena, size) ||
        !da_bound_allows(arena, NULL, risk, request))
        size = own_size(arena, request);
    /* For the advice at exit: with more overhead, this region would have served a second block. */
    if (!arena->bound.refused && size < 2 * request)
        arena->bound.refused = stretched_size(arena, request, UINT64_MAX) >= 2 * request;
    return size;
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
    if (!da_idle_region_at_most(arena, UINT64_MAX))
        return false;
    uint64_t generation = da_suspend(arena);
    bool needs_no_wait = arena->config.backing->is_idle(arena->config.backing);
    return da_resume(arena, generation) && needs_no_wait;
}

/*
 * What growth may hold before it gives back idle regions: the peak live bytes, and half as much
 * again. If the device has less than the peak to spare, it takes only half of that.
 */
static uint64_t most_held(const struct da_arena *arena, uint64_t request)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t peak = da_peak_with(arena, request);
    /* A peak above the share shows that whoever held the rest of the device has let go of it. */
    uint64_t device = peak <= config->share ? config->share : config->capacity;
    /* With `deferred`, freed blocks can take as much again while they wait for their events. */
    peak *= config->free_mode == DA_FREE_DEFERRED ? 2 : 1;
    return peak + da_min(peak, da_less_or_zero(device, peak)) / 2 + DA_GRACE;
}

/*
 * Gives back the smallest idle region that covers `amount`, after the largest ones if none does.
 * The program is still running, and any region beyond those may be the next that it wants.
 */
static void give_back_just_enough(struct da_arena *arena, uint64_t amount)
{
    while (amount) {
        struct da_area *region = da_idle_region_at_least(arena, amount);
        if (!region && !(region = da_idle_region_at_most(arena, amount)))
            return;
        amount = da_less_or_zero(amount, region->range.size);
        if (!da_region_give_back(arena, region))
            return;
    }
}

/* Gives back idle regions, so that the arena can hold `size` more within most_held(). */
static void trade(struct da_arena *arena, uint64_t request, uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t surplus =
        da_less_or_zero(arena->counters.held_bytes + size, most_held(arena, request));
    uint64_t kept = config->keep == DA_KEEP_AUTO ? 0 : arena->keep.allowed;
    surplus = da_min(surplus, da_less_or_zero(arena->keep.idle, kept));
    if (!surplus || request > config->capacity)
        return;
    uint64_t frees = arena->counters.driver_frees;
    if (may_give_back(arena))
        give_back_just_enough(arena, surplus);
    else
        da_keep_owe(&arena->keep, surplus);
    uint64_t traded = arena->counters.driver_frees - frees;
    arena->keep.pieces_given += traded;
    arena->counters.trade_calls += traded;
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
    bool was_refused = arena->bound.refused && !config->idle_is_overhead;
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
