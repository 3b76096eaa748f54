/* Keeping the regions' risks within an arena's share of the overhead. */
#include "arena/bound.h"

#include <assert.h>

/* The idle bytes that count as overhead, once a block has gone into `area`, which may be NULL. */
static uint64_t idle_after(const struct da_arena *arena, const struct da_area *area)
{
    if (!arena->config.idle_is_overhead)
        return 0;
    return arena->keep.idle - (area && !area->live_blocks ? area->range.size : 0);
}

static uint64_t idle_share(const struct da_arena *arena)
{
    return arena->config.idle_is_overhead ? arena->keep.cap : 0;
}

/* The most that the arena's shares for risk and for idle memory could add up to. */
static uint64_t attainable(const struct da_arena *arena)
{
    return arena->bound.share + idle_share(arena) + da_overhead_untaken(arena->config.overhead);
}

/* Resizes both shares. False, with nothing changed, if the overhead has too little left. */
static bool set_shares(struct da_arena *arena, uint64_t for_risk, uint64_t for_idle)
{
    uint64_t before = arena->bound.share + idle_share(arena);
    if (!da_overhead_take(arena->config.overhead, da_less_or_zero(for_risk + for_idle, before)))
        return false;
    da_overhead_return(arena->config.overhead, da_less_or_zero(before, for_risk + for_idle));
    arena->bound.spare += (int64_t)(for_risk - arena->bound.share);
    arena->bound.share = for_risk;
    if (arena->config.idle_is_overhead)
        da_keep_set_cap(&arena->keep, for_idle);
    return true;
}

/*
 * Makes the shares cover this risk and this idle memory. One shrinks only when the other needs the
 * room, so that a loop stays on the fast path.
 */
static bool cover(struct da_arena *arena, uint64_t risk, uint64_t idle)
{
    return set_shares(arena, da_max(risk, arena->bound.share), da_max(idle, idle_share(arena))) ||
           set_shares(arena, risk, idle);
}

uint64_t da_overhead_left(const struct da_arena *arena)
{
    return da_less_or_zero(attainable(arena), idle_after(arena, NULL) + da_risk_of(arena));
}

/*
 * The answer is 1/32 of the region while the overhead is ample. It rises in proportion as the
 * overhead falls short of the peak, up to half of the region.
 */
uint64_t da_least_request_for(const struct da_arena *arena, uint64_t size)
{
    uint64_t ample = da_ample_risk(arena, size);
    uint64_t bound = da_min(arena->config.overhead->limit, ample);
    if (size <= da_max(bound / DA_PORTIONS, DA_DEVICE_PAGE))
        return 0;
    double part = (double)ample / (double)bound / DA_PORTIONS;
    return part < 0.5 ? (uint64_t)(part * (double)size) : size / 2;
}

bool da_bound_allows(struct da_arena *arena, const struct da_area *area, uint64_t risk,
                     uint64_t request)
{
    if (risk && area && request < area->least_request) {
        arena->bound.refused |= request >= area->range.size / DA_PORTIONS;
        return false;
    }
    if (!risk || (int64_t)risk <= arena->bound.spare)
        return true;
    uint64_t total = da_risk_of(arena) + risk;
    if (total > da_ample_risk(arena, request))
        return false;
    bool fits = total + idle_after(arena, area) <= attainable(arena);
    arena->bound.refused |= !fits;
    return fits;
}

bool da_bound_place(struct da_arena *arena, struct da_area *area, int64_t floor)
{
    int64_t risk = (int64_t)da_added_risk(area, floor);
    if (risk && risk > arena->bound.spare &&
        !cover(arena, da_risk_of(arena) + (uint64_t)risk, idle_after(arena, area)))
        return false;
    arena->bound.spare -= risk;
    area->floor -= risk;
    assert(arena->bound.spare >= 0 || arena->bound.has_run_out);
    return true;
}

void da_bound_override(struct da_arena *arena, struct da_area *area, int64_t floor)
{
    int64_t risk = (int64_t)da_added_risk(area, floor);
    arena->bound.has_run_out = true;
    arena->bound.spare -= risk;
    area->floor -= risk;
}

void da_bound_cover_idle(struct da_arena *arena)
{
    uint64_t risk = da_min(da_risk_of(arena), arena->bound.share);
    if (arena->config.idle_is_overhead && arena->keep.idle > arena->keep.cap)
        cover(arena, risk, da_min(arena->keep.idle, attainable(arena) - risk));
}

void da_bound_release(struct da_arena *arena)
{
    set_shares(arena, da_min(da_risk_of(arena), arena->bound.share),
               da_min(idle_after(arena, NULL), idle_share(arena)));
}

const char *da_bound_check(const struct da_arena *arena)
{
    uint64_t risk = 0;
    DA_TREE_EACH (range, &arena->areas) {
        const struct da_area *area = (const struct da_area *)range;
        risk += (uint64_t)(area->idle_floor - area->floor);
        if (!area->live_blocks && area->floor != area->idle_floor)
            return "an idle region has a risk";
    }
    if (risk != da_risk_of(arena))
        return "the risks are miscounted";
    uint64_t most = da_min(arena->config.overhead->limit, da_ample_risk(arena, 0));
    return risk <= da_min(most, arena->bound.share) || arena->bound.has_run_out
               ? NULL
               : "the risks pass the bound";
}
