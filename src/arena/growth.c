/* Taking memory from the backing, and giving it back. */
#include "arena/internal.h"
#include "arena/paging.h"
#include "base/message.h"

void da_arena_count_held(struct da_arena *arena, uint64_t size)
{
    struct da_counters *counters = &arena->counters;
    counters->driver_allocations++;
    counters->held_bytes += size;
    counters->peak_held_bytes = da_max(counters->peak_held_bytes, counters->held_bytes);
}

void da_arena_refund(struct da_arena *arena, uint64_t size)
{
    if (arena->config.budget)
        arena->config.budget->held -= size;
}

void da_arena_count_given_back(struct da_arena *arena, uint64_t size)
{
    arena->counters.driver_frees++;
    arena->counters.held_bytes -= size;
    da_arena_refund(arena, size);
}

uint64_t da_arena_charge(struct da_arena *arena, uint64_t wanted, uint64_t needed)
{
    struct da_budget *budget = arena->config.budget;
    if (!budget)
        return wanted;
    uint64_t limit = budget->limit ? budget->limit : UINT64_MAX;
    uint64_t held = budget->held;
    uint64_t size;
    do {
        uint64_t room = limit - da_min(held, limit);
        size = wanted <= room ? wanted : da_round_down(room, arena->config.alignment);
        if (size < needed)
            return 0;
    } while (!atomic_compare_exchange_weak(&budget->held, &held, held + size));
    return size;
}

static uint64_t region_base(const struct da_arena *arena, const struct da_holding *holding)
{
    return da_round_up(holding->range.base, arena->config.alignment);
}

static uint64_t region_size(const struct da_arena *arena, const struct da_holding *holding)
{
    uint64_t end = holding->range.base + holding->range.size;
    return da_round_down(end - region_base(arena, holding), arena->config.alignment);
}

static bool attach(struct da_arena *arena, struct da_holding *holding)
{
    da_tree_insert(&arena->holdings, &holding->range);
    return devalloc_heap_add_region(arena->heap, region_base(arena, holding),
                                    region_size(arena, holding)) == DEVALLOC_OK;
}

/* A holding that the heap had no host memory for is idle too. */
static bool is_idle(const struct da_arena *arena, const struct da_holding *holding)
{
    const struct da_range *region = da_tree_at(&arena->heap->regions, region_base(arena, holding));
    return !region ||
           arena->heap->strategy->region_is_idle(arena->heap, (const struct da_region *)region);
}

static void detach(struct da_arena *arena, struct da_holding *holding)
{
    devalloc_heap_remove_region(arena->heap, region_base(arena, holding));
    da_tree_remove(&arena->holdings, &holding->range);
}

/* Puts an idle holding at the front of its free list. */
static void offer_again(struct da_arena *arena, struct da_holding *holding)
{
    detach(arena, holding);
    attach(arena, holding);
}

/* When the backing refuses, the holding stays. */
static bool give_back(struct da_arena *arena, struct da_holding *holding)
{
    detach(arena, holding);
    da_arena_before_backing(arena);
    int error = arena->config.backing->release(arena->config.backing, holding->range.base,
                                               holding->range.size);
    da_arena_after_backing(arena);
    if (error) {
        attach(arena, holding);
        return false;
    }
    da_arena_count_given_back(arena, holding->range.size);
    da_pool_give(&arena->holding_records, holding);
    return true;
}

bool da_arena_is_spare(const struct da_arena *arena, const struct da_holding *holding)
{
    return !holding->kept && is_idle(arena, holding);
}

/* The largest holding under `bound` bytes that could be given back, or NULL. */
static struct da_holding *largest_spare(const struct da_arena *arena, uint64_t bound)
{
    struct da_holding *largest = NULL;
    DA_TREE_EACH (range, &arena->holdings) {
        struct da_holding *holding = (struct da_holding *)range;
        if (range->size < bound && (!largest || range->size > largest->range.size) &&
            da_arena_is_spare(arena, holding))
            largest = holding;
    }
    return largest;
}

/*
 * Gives back `amount` or more if it can, largest first for the fewest calls. Returns how much.
 * Addresses decide among equals, so those that stay are listed afresh: the choice leaves no trace.
 */
static uint64_t shed(struct da_arena *arena, uint64_t amount)
{
    uint64_t given = 0;
    uint64_t size = UINT64_MAX;
    struct da_range *range;
    while (given < amount && (range = (struct da_range *)largest_spare(arena, size))) {
        size = range->size;
        for (; range; range = da_tree_next(&arena->holdings, range)) {
            struct da_holding *holding = (struct da_holding *)range;
            if (range->size != size || !da_arena_is_spare(arena, holding))
                continue;
            if (given >= amount)
                offer_again(arena, holding);
            else if (give_back(arena, holding))
                given += size;
        }
    }
    return given;
}

static uint64_t trim(struct da_arena *arena)
{
    da_policy_note_pressure(&arena->policy);
    return shed(arena, UINT64_MAX);
}

uint64_t da_arena_trim(struct da_arena *arena)
{
    da_lock(&arena->growth_lock);
    da_lock(&arena->lock);
    uint64_t given = trim(arena) + da_paging_trim(arena);
    da_unlock(&arena->lock);
    da_unlock(&arena->growth_lock);
    return given;
}

/* Adds one region of `wanted` bytes, or as few as `needed` if the limit says so. */
static struct da_allocation add_region(struct da_arena *arena, uint64_t wanted, uint64_t needed,
                                       bool kept)
{
    struct da_holding *holding = da_pool_take(&arena->holding_records);
    if (!holding)
        return da_failure(DA_HOST_FULL);
    uint64_t size = da_arena_charge(arena, wanted, needed);
    uint64_t base = 0;
    int error = 0;
    if (size) {
        da_arena_before_backing(arena);
        error = arena->config.backing->reserve(arena->config.backing, size, &base);
        da_arena_after_backing(arena);
    }
    if (!size || error) {
        da_arena_refund(arena, size);
        da_pool_give(&arena->holding_records, holding);
        return size ? da_backing_failure(error) : da_failure(DA_OVER_LIMIT);
    }

    *holding = (struct da_holding){.range = {.base = base, .size = size}};
    da_arena_count_held(arena, size);
    arena->misaligned |= (base & arena->alignment_mask) != 0;
    if (!attach(arena, holding) && region_size(arena, holding)) {
        give_back(arena, holding);
        return da_failure(DA_HOST_FULL);
    }
    holding->kept = kept;
    return (struct da_allocation){.outcome = DA_SERVED};
}

/* `otherwise` is the outcome when the heap has no room. */
static struct da_allocation place(struct da_arena *arena, uint64_t size, enum da_outcome otherwise)
{
    uint64_t address;
    enum devalloc_status status = da_arena_place(arena, size, &address);
    if (status == DEVALLOC_OK)
        return (struct da_allocation){.outcome = DA_SERVED, .address = address};
    return da_failure(status == DEVALLOC_NO_SPACE ? otherwise : DA_HOST_FULL);
}

uint64_t da_arena_needed_for(const struct da_arena *arena, uint64_t size)
{
    uint64_t needed = 0;
    if (size <= DA_LARGEST_REQUEST)
        devalloc_heap_region_size(arena->heap, da_arena_span(arena, size), 0, &needed);
    if (!needed || needed > DA_LARGEST_REQUEST)
        return 0;
    return needed + (arena->misaligned ? arena->config.alignment : 0);
}

void da_arena_say_starting_small(uint64_t reservation)
{
    da_message("the device has no room for DEVALLOC_ARENA_SIZE (%s); starting small instead",
               da_size_text(reservation).text);
}

/* The reservation of an arena that has a set size, or that may never have another. */
static struct da_allocation reserve_first(struct da_arena *arena, uint64_t needed)
{
    const struct da_arena_config *config = &arena->config;
    uint64_t size = config->reservation;
    if (!size)
        size = config->budget && config->budget->limit ? config->budget->limit
                                                       : da_policy_first_region(needed);
    size = da_round_up(da_min(size, DA_LARGEST_REQUEST), config->alignment);
    struct da_allocation result = add_region(arena, size, config->alignment, true);

    if (result.outcome == DA_SERVED) {
        arena->started = true;
        if (!config->grow && arena->blocks)
            da_blocks_reserve(arena->blocks, da_min(DA_PREPARED_BLOCKS, size / config->alignment));
    } else if (result.outcome == DA_DEVICE_FULL && config->grow) {
        da_arena_say_starting_small(size);
        arena->started = true;
    }
    return result;
}

static bool is_short_of_memory(struct da_allocation result)
{
    return result.outcome == DA_DEVICE_FULL || result.outcome == DA_OVER_LIMIT;
}

/* Adds a region as the policy says, or failing that gives back all it can and takes the least. */
static struct da_allocation make_room(struct da_arena *arena, const struct da_shortage *shortage)
{
    uint64_t needed = shortage->needed;
    uint64_t wanted =
        arena->started ? da_policy_next_region(shortage) : da_policy_first_region(needed);
    shed(arena, da_policy_surplus(&arena->policy, shortage->held, wanted));
    struct da_allocation result = add_region(arena, wanted, needed, false);
    if (is_short_of_memory(result) && (trim(arena) || wanted > needed))
        result = add_region(arena, needed, needed, false);
    return result;
}

static struct da_allocation grow_for(struct da_arena *arena, uint64_t size)
{
    struct da_holding *spare = largest_spare(arena, UINT64_MAX);
    struct da_shortage shortage = {
        .needed = da_arena_needed_for(arena, size),
        .held = arena->counters.held_bytes,
        .peak_live = arena->counters.peak_live_bytes,
        .largest_idle = spare ? spare->range.size : 0,
    };
    /* A heap with a bounded search can overlook a region that fits. */
    if (spare && spare->range.size >= shortage.needed) {
        offer_again(arena, spare);
        struct da_allocation placed = place(arena, size, DA_CANNOT_GROW);
        if (placed.outcome != DA_CANNOT_GROW)
            return placed;
    }
    struct da_allocation result = make_room(arena, &shortage);
    if (result.outcome != DA_SERVED)
        return result;
    arena->started = true;
    return place(arena, size, DA_CANNOT_GROW);
}

static struct da_allocation allocate_or_grow(struct da_arena *arena, uint64_t size)
{
    if (!da_arena_prepare(arena))
        return da_failure(DA_HOST_FULL);
    if (arena->config.pager) {
        struct da_allocation paged = da_paging_allocate(arena, size);
        if (arena->config.pager)
            return paged;
    }
    uint64_t needed = da_arena_needed_for(arena, size);
    if (!needed)
        return da_failure(DA_DEVICE_FULL);
    if (!arena->started && (arena->config.reservation || !arena->config.grow)) {
        struct da_allocation first = reserve_first(arena, needed);
        if (!arena->started)
            return first;
    }
    struct da_allocation result = place(arena, size, DA_CANNOT_GROW);
    /* A second round only after the first address that is off the alignment. */
    for (int round = 0; round < 2 && result.outcome == DA_CANNOT_GROW && arena->config.grow;
         round++)
        result = grow_for(arena, size);
    return result;
}

static struct da_allocation allocate_native(struct da_arena *arena, uint64_t size)
{
    struct da_backing *backing = arena->config.backing;
    if (size > DA_LARGEST_REQUEST)
        return da_failure(DA_DEVICE_FULL);
    if (!da_arena_charge(arena, size, size))
        return da_failure(DA_OVER_LIMIT);
    uint64_t address = 0;
    int error = backing->reserve(backing, size, &address);
    bool adopted = !error && da_arena_adopt(arena, address, size);
    da_arena_refund(arena, size);
    if (error)
        return da_backing_failure(error);
    if (adopted)
        return (struct da_allocation){.outcome = DA_SERVED, .address = address};
    backing->release(backing, address, size);
    return da_failure(DA_HOST_FULL);
}

struct da_allocation da_arena_allocate(struct da_arena *arena, uint64_t size)
{
    if (arena->native)
        return allocate_native(arena, size);
    struct da_allocation result = {.outcome = DA_SERVED};
    if (da_arena_allocate_fast(arena, size, &result.address) ||
        da_arena_try_allocate(arena, size, &result.address))
        return result;
    da_lock(&arena->growth_lock);
    da_lock(&arena->lock);
    result = allocate_or_grow(arena, size);
    da_unlock(&arena->lock);
    da_unlock(&arena->growth_lock);
    return result;
}
