#include "arena/regions/growth.h"

#include "arena/placement.h"
#include "arena/regions/groups.h"
#include "arena/regions/store.h"
#include "arena/source.h"

/* The reservation of an arena that cannot grow, when no setting gives its size. */
#define DEFAULT_RESERVATION (64 * DA_MIB)

struct growth {
    struct da_arena *arena;
    const struct da_source *source;
    uint64_t generation;
    uint64_t size; /* of the request */
    uint64_t room; /* as da_room() gave it, and what has gone back since */
    enum {
        NOT_ASKED,
        MAY_RELEASE,
        WOULD_WAIT
    } releasing;
};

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
static struct da_allocation reserve(const struct growth *growth)
{
    struct da_arena *arena = growth->arena;
    const struct da_arena_config *config = &arena->config;
    struct da_regions *regions = &arena->regions;
    if (!da_have_heap(arena, &regions->reservation, config->alignment))
        return da_outcome_only(DA_HOST_FULL);
    uint64_t size = reservation_size(arena, growth->size);
    struct da_allocation result;
    regions->stage = DA_STARTING;
    /* One whose records the host had no memory for last time is still here. */
    struct da_area *region = da_idle_region_at_most(arena, DA_EVERY_GROUP, UINT64_MAX);
    if (!region)
        region = da_region_take(arena, growth->source, size, config->alignment, &result);
    if (region)
        result = da_outcome_only(da_region_keep(arena, region) ? DA_SERVED : DA_HOST_FULL);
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
    da_update_routes(arena);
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

/* For the fewest calls: the least idle region that is enough, or else the largest. May be NULL. */
static struct da_area *next_to_go(struct da_arena *arena, struct da_choice choice, uint64_t amount)
{
    struct da_area *region = da_idle_region_at_most(arena, choice.groups, choice.largest);
    if (region && da_idle_region_size(region) > amount)
        region = da_idle_region_at_least(arena, choice.groups, amount);
    return region;
}

/* Returns how much went. Stops at the first refusal, which the others would meet too. */
static uint64_t shed(struct da_arena *arena, struct da_choice choice, uint64_t amount)
{
    uint64_t given = 0;
    for (struct da_area *region;
         given < amount && (region = next_to_go(arena, choice, amount - given));) {
        uint64_t size = region->range.size;
        if (!da_region_give_back(arena, region))
            break;
        given += size;
    }
    return given;
}

static uint64_t shed_any(struct da_arena *arena, uint64_t amount)
{
    uint64_t given = shed(arena, (struct da_choice){DA_BIG_GROUPS, UINT64_MAX}, amount);
    return given + shed(arena, (struct da_choice){DA_SMALL_GROUPS, UINT64_MAX},
                        da_less_or_zero(amount, given));
}

uint64_t da_regions_give_back(struct da_arena *arena, uint64_t amount)
{
    if (amount == UINT64_MAX)
        da_policy_note_trim(&arena->regions.policy);
    return amount > arena->keep.owed ? shed_any(arena, amount)
                                     : shed(arena, arena->regions.owed, amount);
}

static void leave_for_next_free(struct da_arena *arena, struct da_choice choice, uint64_t amount)
{
    struct da_choice *owed = &arena->regions.owed;
    if (!arena->keep.owed)
        *owed = choice;
    da_keep_owe(&arena->keep, &arena->config, amount);
}

static void gain_room(struct growth *growth, uint64_t size)
{
    growth->room += da_min(size, UINT64_MAX - growth->room);
}

/* Gives back idle regions, so that `wanted` more does not raise the peak. */
static void trade(struct growth *growth, struct da_choice choice, uint64_t wanted)
{
    struct da_arena *arena = growth->arena;
    struct da_usage usage = da_usage_of(arena);
    uint64_t amount = da_policy_surplus(&arena->regions.policy, &usage, wanted);
    if (!amount || !next_to_go(arena, choice, amount))
        return;
    if (may_release(growth))
        gain_room(growth, shed(arena, choice, amount));
    else
        leave_for_next_free(arena, choice, amount);
}

/* Gives back any idle regions until there is room for `size`. */
static void make_room(struct growth *growth, uint64_t size)
{
    struct da_arena *arena = growth->arena;
    struct da_policy *policy = &arena->regions.policy;
    if (size <= growth->room || !arena->keep.idle)
        return;
    if (may_release(growth)) {
        gain_room(growth, shed_any(arena, size - growth->room));
    } else if (!was_dropped(growth)) {
        da_policy_note_crowding(policy);
        da_keep_fit(&arena->keep, &arena->config, policy->capacity, policy->crowded);
    }
}

/* Then nothing is worth giving back, and the driver is not worth asking. */
static bool is_hopeless(const struct growth *growth, uint64_t size)
{
    return size > growth->room && size - growth->room > growth->arena->keep.idle;
}

static void note_growth(struct da_arena *arena, uint64_t size)
{
    struct da_policy *policy = &arena->regions.policy;
    struct da_usage usage = da_usage_of(arena);
    bool spilled = policy->spills;
    da_policy_note_growth(policy, &usage);
    da_keep_note_growth(&arena->keep, &arena->config, size);
    if (policy->spills != spilled)
        da_update_routes(arena);
}

static struct da_allocation add_and_serve(struct growth *growth, enum da_group group,
                                          uint64_t wanted, uint64_t least)
{
    struct da_arena *arena = growth->arena;
    if (was_dropped(growth))
        return da_outcome_only(DA_NO_ROOM);
    uint64_t alignment = group == DA_SINGLE ? da_alignment_for(&arena->config, growth->size)
                                            : da_policy_granularity(&arena->config, group);
    uint64_t padded = least + (arena->regions.misaligned ? alignment : 0);
    struct da_allocation result;
    struct da_area *region =
        da_region_take(arena, growth->source, da_max(wanted, padded), padded, &result);
    if (!region)
        return result;
    uint64_t size = region->range.size;
    arena->regions.misaligned |= da_padding(region->range.base, alignment) != 0;
    /* Only the first region that is off the alignment can be too short. */
    result = da_serve_in(arena, region, group, growth->size);
    if (result.outcome != DA_SERVED)
        leave_for_next_free(arena, (struct da_choice){DA_EVERY_GROUP, size}, size);
    note_growth(arena, size);
    return result;
}

static struct da_allocation grow_by_policy(struct growth *growth)
{
    struct da_arena *arena = growth->arena;
    const struct da_policy *policy = &arena->regions.policy;
    struct da_need need;
    if (!da_find_need(arena, growth->size, &need))
        return da_outcome_only(DA_HOST_FULL);
    if (!need.least)
        return da_outcome_only(DA_DEVICE_FULL);
    unsigned rivals = 1U << need.group & DA_SMALL_GROUPS ? 0 : DA_BIG_GROUPS;
    const struct da_area *outgrown = da_idle_region_at_most(arena, rivals, need.least);
    need.outgrown = outgrown ? da_idle_region_size(outgrown) : 0;
    struct da_usage usage = da_usage_of(arena);
    uint64_t wanted = da_policy_next_region(policy, &arena->config, &usage, &need);

    if (is_hopeless(growth, need.least))
        return da_lack_of_room(arena, need.least);

    /* Trading only smaller regions for a larger one makes a loop settle. */
    trade(growth, (struct da_choice){rivals, wanted - 1}, wanted);
    /* But these would otherwise stay beside the regions of all smaller sizes. */
    trade(growth, (struct da_choice){policy->tight ? rivals : rivals & 1U << DA_SINGLE, UINT64_MAX},
          wanted);
    make_room(growth, wanted);
    return add_and_serve(growth, need.group, wanted <= growth->room ? wanted : need.least,
                         need.least);
}

/* The driver's count of its free bytes was no guide, or a strategy's rounding is too much. */
static struct da_allocation grow_by_least(struct growth *growth)
{
    uint64_t least = da_single_span_for(&growth->arena->config, growth->size);
    if (is_hopeless(growth, least))
        return da_lack_of_room(growth->arena, least);
    growth->room = 0;
    make_room(growth, UINT64_MAX);
    return add_and_serve(growth, DA_SINGLE, least, least);
}

/* Returns whether to start again, as the arena was dropped or other regions may now serve. */
static bool survey(struct growth *growth)
{
    struct da_arena *arena = growth->arena;
    struct da_policy *policy = &arena->regions.policy;
    da_suspend(arena);
    growth->room = da_room(arena);
    if (!da_resume(arena, growth->generation))
        return true;
    struct da_policy before = *policy;
    struct da_usage usage = da_usage_of(arena);
    da_policy_survey(policy, &usage, growth->size, growth->room);
    da_keep_fit(&arena->keep, &arena->config, policy->capacity, policy->crowded);
    if (policy->single_from != before.single_from || policy->tight != before.tight ||
        policy->fragmented != before.fragmented || policy->spills != before.spills)
        da_update_routes(arena);
    return da_policy_group(&before, &arena->config, growth->size) !=
           da_group_of(arena, growth->size);
}

static struct da_allocation grow(struct growth *growth)
{
    if (survey(growth))
        return da_outcome_only(DA_NO_ROOM);
    struct da_allocation result = grow_by_policy(growth);
    if (da_lacks_room(result.outcome))
        result = grow_by_least(growth);
    if (!da_lacks_room(result.outcome))
        return result;
    if (was_dropped(growth))
        return da_outcome_only(DA_NO_ROOM);
    struct da_allocation squeezed = da_serve_anywhere(growth->arena, growth->size);
    return squeezed.outcome == DA_NO_ROOM ? result : squeezed;
}

struct da_allocation da_regions_grow(struct da_arena *arena, const struct da_source *source,
                                     uint64_t size, enum da_effort effort)
{
    const struct da_arena_config *config = &arena->config;
    struct growth growth = {arena, source, arena->retired.generation, size,
                            .releasing = effort == DA_LAST_RESORT ? MAY_RELEASE : NOT_ASKED};
    if (arena->regions.stage == DA_STARTING) {
        da_pause(arena);
        return da_outcome_only(DA_NO_ROOM);
    }
    if (arena->regions.stage == DA_NOT_STARTED && (config->reservation || !config->grow))
        return reserve(&growth);
    return config->grow ? grow(&growth) : da_outcome_only(DA_CANNOT_GROW);
}
