#include "arena/policy.h"

#ifndef T
#define T(name, value) (value)
#endif

#define SMALL_BELOW DA_MIB
#define MEDIUM_BELOW (T(medium, 16) * DA_MIB)
/* The driver takes device memory in pages of this size, so a region may as well have the rest. */
#define DEVICE_PAGE (2 * DA_MIB)
#define LARGEST_SMALL_STEP (T(smallstep, 16) * DA_MIB)
#define LEAST_STEP (T(step, 12) * DA_MIB)
/* The step is the geometric mean of this and the memory held. */
#define STEP_SCALE (T(scale, 768) * DA_KIB)
/* A growing buffer gets room for this fraction of itself. */
#define HEADROOM_DIVISOR T(head, 16)

static uint64_t square_root(uint64_t value)
{
    uint64_t root = 0;
    for (uint64_t bit = UINT64_C(1) << 31; bit; bit >>= 1)
        if ((root | bit) * (root | bit) <= value)
            root |= bit;
    return root;
}

static uint64_t power_of_two_within(uint64_t value)
{
    return UINT64_C(1) << da_highest_bit(value | 1);
}

enum da_group da_policy_group(const struct da_policy *policy, const struct da_arena_config *config,
                              uint64_t size)
{
    if (size < SMALL_BELOW)
        return size < config->large_size && config->large_size < SMALL_BELOW ? DA_TINY : DA_SMALL;
    if (size >= policy->single_from)
        return DA_SINGLE;
    return policy->tight || (policy->medium_apart && size < MEDIUM_BELOW) ? DA_MEDIUM : DA_LARGE;
}

uint64_t da_policy_granularity(const struct da_arena_config *config, enum da_group group)
{
    if (group == DA_TINY)
        return config->alignment;
    return da_alignment_for(config, group == DA_SMALL ? SMALL_BELOW - 1 : UINT64_MAX);
}

void da_policy_survey(struct da_policy *policy, const struct da_shortage *shortage, uint64_t room)
{
    uint64_t in_use = shortage->held - shortage->idle;
    policy->capacity = shortage->held + da_min(room, UINT64_MAX - shortage->held);
    policy->medium_apart |=
        in_use > T(apart0, 64) * DA_MIB + shortage->peak_live / 100 * T(apart, 125);
    policy->tight |= shortage->size <= policy->capacity - in_use &&
                     in_use + shortage->size > policy->capacity / 100 * T(tight, 50);
    uint64_t single_from = policy->capacity / T(share, 32);
    if (policy->tight)
        single_from = da_min(policy->capacity / T(tshare, 64), T(single, 32) * DA_MIB);
    policy->single_from = power_of_two_within(da_max(single_from, T(leastsingle, 2) * DA_MIB));
}

/* A longer step wastes more and a shorter one calls more. With the root, neither cost leads. */
static uint64_t step_for(const struct da_policy *policy, const struct da_arena_config *config,
                         const struct da_shortage *shortage, enum da_group group)
{
    uint64_t held = shortage->held_by[group];
    uint64_t step;
    if (group <= DA_SMALL)
        step = da_min(da_max(held / T(smalldiv, 2), DEVICE_PAGE), LARGEST_SMALL_STEP);
    else
        step =
            da_max(LEAST_STEP,
                   square_root(shortage->held / DA_MIB * (STEP_SCALE / DA_KIB) * DA_KIB) * DA_KIB);
    if (group > DA_SMALL)
        step = da_min(step, da_max(DEVICE_PAGE, T(ramp, 2) * shortage->held));
    if (config->long_steps)
        step = da_max(step, held);
    return da_min(step, da_max(DEVICE_PAGE, policy->capacity / T(stepshare, 64)));
}

/* Sizes repeat, so a whole number of this one leaves no stub. */
static uint64_t nearest_multiple(uint64_t size, uint64_t unit)
{
    return da_max(1, (size + unit / 2) / unit) * unit;
}

/* How much more may be lost in the ends of regions that have a single block. */
static uint64_t spare_end_for(const struct da_policy *policy, const struct da_shortage *shortage,
                              uint64_t least)
{
    uint64_t allowed = policy->capacity / T(ends, 32);
    return da_min(allowed - da_min(allowed, shortage->spare_ends), least * T(endmul, 100) / 100);
}

uint64_t da_policy_largest_reuse(const struct da_policy *policy, const struct da_shortage *shortage,
                                 const struct da_need *need, enum da_group from)
{
    if (from == need->group && from != DA_SINGLE)
        return UINT64_MAX;
    if (from <= DA_SMALL || need->group <= DA_SMALL)
        return 0;
    if (need->group == DA_SINGLE)
        return da_round_up(need->least, DEVICE_PAGE) + spare_end_for(policy, shortage, need->least);
    return need->group == DA_MEDIUM ? T(medreuse, 32) * DA_MIB : policy->single_from;
}

uint64_t da_policy_next_region(const struct da_policy *policy, const struct da_arena_config *config,
                               const struct da_shortage *shortage, const struct da_need *need)
{
    uint64_t size = need->least;
    if (need->group != DA_SINGLE)
        size = nearest_multiple(step_for(policy, config, shortage, need->group), need->least);
    if (need->group <= DA_SMALL)
        return da_max(da_round_down(size + SMALL_BELOW, DEVICE_PAGE),
                      da_round_up(need->least, DEVICE_PAGE));
    if (need->outgrown >= need->least - need->least / T(grew, 16)) {
        uint64_t headroom = need->least / HEADROOM_DIVISOR;
        if (need->group == DA_SINGLE)
            headroom = da_min(headroom, spare_end_for(policy, shortage, need->least));
        size = da_max(size, need->least + headroom);
    }
    return da_round_up(size, DEVICE_PAGE);
}

uint64_t da_policy_surplus(struct da_policy *policy, uint64_t held, uint64_t wanted)
{
    policy->ceiling = da_max(policy->ceiling, held);
    return wanted - da_min(wanted, policy->ceiling - held);
}

void da_policy_note_given_back(struct da_policy *policy)
{
    if (T(forget, 1))
        policy->ceiling = 0;
}
