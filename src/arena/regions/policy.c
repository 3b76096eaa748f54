#include "arena/regions/policy.h"

#define SMALL_BELOW DA_MIB
#define MEDIUM_BELOW (16 * DA_MIB)

/* Steps of growth. */
#define LARGEST_SMALL_STEP (16 * DA_MIB)
#define SMALL_STEP_DIVISOR 4
#define LEAST_STEP (12 * DA_MIB)
#define STEP_SCALE (384 * DA_KIB)
/* Where no block is larger, shorter medium regions only get traded for longer ones, one by one. */
#define LEAST_MEDIUM_REGION (14 * DA_MIB)
/* Freed blocks that wait for the device make the arena larger, and its size less steady. */
#define LEAST_DEFERRED_REGION (20 * DA_MIB)
/* Blocks of one size never use what those two add, so they apply only while less is unused. */
#define STRETCH_WHILE_UNUSED (64 * DA_MIB)
#define DEFERRED_STRETCH_WHILE_UNUSED (256 * DA_MIB)
#define STEPS_IN_DEVICE 128
/* A buffer that has outgrown a region by less than this share gets as much again to grow into. */
#define HEADROOM_DIVISOR 16
#define LEAST_HEADROOM (4 * DA_MIB)

/* The medium group keeps to itself until it holds this much, and this share of the most held. */
#define MEDIUM_APART (64 * DA_MIB)
#define MEDIUM_SHARE 48
/* Regions count as fragmented once those in use pass this much of the peak live bytes, and that
 * more.
 */
#define FRAGMENTED_PERCENT 130
#define FRAGMENTED_GRACE (64 * DA_MIB)

/* Blocks share no region above this share of the capacity, since one of them could pin it. */
#define SHARED_IN_DEVICE 16
#define SHARED_IN_TIGHT_DEVICE 64
#define TIGHT_SINGLE_FROM (16 * DA_MIB)
#define UNKNOWN_SINGLE_FROM (256 * DA_MIB)
/* The spare ends of single blocks' regions stay below this share of the capacity. */
#define SPARE_ENDS_IN_DEVICE 32

static uint64_t square_root(uint64_t value)
{
    uint64_t root = 0;
    for (uint64_t bit = UINT64_C(1) << 31; bit; bit >>= 1)
        if ((root | bit) * (root | bit) <= value)
            root |= bit;
    return root;
}

static bool is_small(enum da_group group)
{
    return 1U << group & DA_SMALL_GROUPS;
}

static uint64_t medium_below(const struct da_policy *policy)
{
    return policy->fragmented && !policy->tight ? 2 * MEDIUM_BELOW : MEDIUM_BELOW;
}

enum da_group da_policy_group(const struct da_policy *policy, const struct da_arena_config *config,
                              uint64_t size)
{
    if (size < SMALL_BELOW)
        return size < config->large_size && config->large_size < SMALL_BELOW ? DA_TINY : DA_SMALL;
    if (size >= policy->single_from)
        return DA_SINGLE;
    return policy->tight || size < medium_below(policy) ? DA_MEDIUM : DA_LARGE;
}

uint64_t da_policy_granularity(const struct da_arena_config *config, enum da_group group)
{
    if (group == DA_TINY)
        return config->alignment;
    return da_alignment_for(config, group == DA_SMALL ? SMALL_BELOW - 1 : UINT64_MAX);
}

static uint64_t single_from(const struct da_policy *policy)
{
    if (policy->capacity == UINT64_MAX)
        return UNKNOWN_SINGLE_FROM;
    uint64_t size = policy->tight
                        ? da_min(policy->capacity / SHARED_IN_TIGHT_DEVICE, TIGHT_SINGLE_FROM)
                        : policy->capacity / SHARED_IN_DEVICE;
    return UINT64_C(1) << da_highest_bit(da_max(size, DA_DEVICE_PAGE));
}

/* A few medium blocks are cheap to keep apart. Many would waste the holes that large ones leave. */
static bool spills(const struct da_policy *policy, const struct da_usage *usage)
{
    return !policy->tight && !policy->fragmented &&
           usage->held_by[DA_MEDIUM] >= da_max(MEDIUM_APART, policy->ceiling / MEDIUM_SHARE);
}

void da_policy_survey(struct da_policy *policy, const struct da_usage *usage, uint64_t request,
                      uint64_t room)
{
    uint64_t in_use = usage->held - usage->idle;
    uint64_t capacity = usage->held + da_min(room, UINT64_MAX - usage->held);
    uint64_t coming = request <= capacity - in_use ? request : 0;
    uint64_t peak_live = da_max(usage->peak_live, usage->live + coming);
    bool stays_tight = policy->tight && usage->held > capacity / SHARED_IN_DEVICE;
    policy->capacity = capacity;
    policy->tight = stays_tight || in_use + coming > capacity / 2;
    policy->crowded &= policy->tight;
    policy->fragmented |= in_use + coming > FRAGMENTED_GRACE + peak_live / 100 * FRAGMENTED_PERCENT;
    policy->single_from = single_from(policy);
    policy->spills = spills(policy, usage);
}

/* What is owed is held only because the device was busy, so it sets no precedent. */
static uint64_t staying(const struct da_usage *usage)
{
    return usage->held - da_min(usage->owed, usage->idle);
}

void da_policy_note_growth(struct da_policy *policy, const struct da_usage *usage)
{
    policy->ceiling = da_max(policy->ceiling, staying(usage));
    policy->spills = spills(policy, usage);
}

/* How much more than it needs a single block may have. */
static uint64_t spare_end_for(const struct da_policy *policy, const struct da_usage *usage,
                              uint64_t least)
{
    return da_min(least,
                  da_less_or_zero(policy->capacity / SPARE_ENDS_IN_DEVICE, usage->spare_ends));
}

uint64_t da_policy_largest_reuse(const struct da_policy *policy, const struct da_usage *usage,
                                 const struct da_need *need, enum da_group from)
{
    if (from == need->group && from != DA_SINGLE)
        return UINT64_MAX;
    if (is_small(from) || is_small(need->group))
        return 0;
    if (need->group == DA_SINGLE)
        return da_round_up(need->least, DA_DEVICE_PAGE) + spare_end_for(policy, usage, need->least);
    return need->group == DA_MEDIUM ? 2 * medium_below(policy) : policy->single_from;
}

/* A longer step wastes more and a shorter one calls more. With the root, neither cost leads. */
static uint64_t usual_step(const struct da_usage *usage, enum da_group group)
{
    if (is_small(group))
        return da_min(usage->held_by[group] / SMALL_STEP_DIVISOR, LARGEST_SMALL_STEP);
    uint64_t root = square_root(usage->held / DA_MIB * (STEP_SCALE / DA_KIB) * DA_KIB) * DA_KIB;
    return da_max(LEAST_STEP, root);
}

static uint64_t step_for(const struct da_policy *policy, const struct da_arena_config *config,
                         const struct da_usage *usage, enum da_group group)
{
    uint64_t step = usual_step(usage, group);
    if (group == DA_LARGE)
        step = da_max(step, usage->refill);
    if (config->long_steps)
        step = da_max(step, da_min(2 * usage->held_by[group], policy->single_from));
    return da_max(DA_DEVICE_PAGE, da_min(step, policy->capacity / STEPS_IN_DEVICE));
}

/* Sizes repeat, so a whole number of this one leaves no stub. */
static uint64_t nearest_multiple(uint64_t size, uint64_t unit)
{
    return da_max(1, (size + unit / 2) / unit) * unit;
}

static uint64_t headroom_for(const struct da_policy *policy, const struct da_usage *usage,
                             const struct da_need *need)
{
    uint64_t headroom = need->least / HEADROOM_DIVISOR;
    if (need->outgrown < need->least - need->least / HEADROOM_DIVISOR)
        return 0;
    if (need->group == DA_SINGLE)
        return da_min(headroom, spare_end_for(policy, usage, need->least));
    return need->group == DA_LARGE ? da_max(headroom, LEAST_HEADROOM) : headroom;
}

static uint64_t least_region(const struct da_policy *policy, const struct da_arena_config *config,
                             const struct da_usage *usage, enum da_group group)
{
    if (group != DA_MEDIUM || policy->tight || usage->held_by[DA_LARGE] ||
        usage->held_by[DA_SINGLE])
        return 0;
    uint64_t unused = da_less_or_zero(usage->held - usage->idle, usage->peak_live);
    uint64_t allowed = config->free_mode == DA_FREE_DEFERRED ? DEFERRED_STRETCH_WHILE_UNUSED
                                                             : STRETCH_WHILE_UNUSED;
    uint64_t size =
        config->free_mode == DA_FREE_DEFERRED ? LEAST_DEFERRED_REGION : LEAST_MEDIUM_REGION;
    bool affordable = unused < da_min(allowed, policy->capacity / SPARE_ENDS_IN_DEVICE) &&
                      size <= policy->capacity / STEPS_IN_DEVICE;
    return affordable ? size : 0;
}

uint64_t da_policy_next_region(const struct da_policy *policy, const struct da_arena_config *config,
                               const struct da_usage *usage, const struct da_need *need)
{
    uint64_t step = step_for(policy, config, usage, need->group);
    if (is_small(need->group))
        return da_round_up(da_max(step, need->least), DA_DEVICE_PAGE);
    uint64_t size = need->group == DA_SINGLE ? need->least : nearest_multiple(step, need->least);
    size = da_max(size, least_region(policy, config, usage, need->group));
    return da_round_up(da_max(size, need->least + headroom_for(policy, usage, need)),
                       DA_DEVICE_PAGE);
}

uint64_t da_policy_surplus(const struct da_policy *policy, const struct da_usage *usage,
                           uint64_t wanted)
{
    uint64_t ceiling = da_max(policy->ceiling, staying(usage));
    /* A single block's region suits few requests, so more of them are worth keeping. */
    if (policy->tight)
        ceiling = da_max(ceiling, usage->peak_live + usage->peak_live / 4);
    return da_less_or_zero(usage->held + wanted, ceiling);
}

void da_policy_note_crowding(struct da_policy *policy)
{
    policy->crowded = policy->tight;
}

void da_policy_note_trim(struct da_policy *policy)
{
    policy->ceiling = 0;
}
