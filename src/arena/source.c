#include "arena/source.h"

#include "base/message.h"

#define PAUSE_MICROSECONDS 50

bool da_pause(struct da_arena *arena)
{
    uint64_t generation = da_suspend(arena);
    da_sleep(PAUSE_MICROSECONDS);
    return da_resume(arena, generation);
}

static uint64_t room_under_limit(const struct da_budget *budget, uint64_t held)
{
    return budget->limit ? da_less_or_zero(budget->limit, held) : UINT64_MAX;
}

uint64_t da_charge(struct da_arena *arena, uint64_t wanted, uint64_t needed)
{
    struct da_budget *budget = arena->config.budget;
    if (!budget)
        return wanted;
    uint64_t held = budget->held;
    uint64_t size;
    do {
        uint64_t room = room_under_limit(budget, held);
        size = wanted <= room ? wanted : da_round_down(room, arena->config.alignment);
        if (size < needed)
            return 0;
    } while (!atomic_compare_exchange_weak(&budget->held, &held, held + size));
    return size;
}

void da_refund(struct da_arena *arena, uint64_t size)
{
    if (arena->config.budget)
        arena->config.budget->held -= size;
}

uint64_t da_room(const struct da_arena *arena)
{
    struct da_backing *backing = arena->config.backing;
    const struct da_budget *budget = arena->config.budget;
    uint64_t room = backing->free_bytes ? backing->free_bytes(backing) : UINT64_MAX;
    return budget ? da_min(room, room_under_limit(budget, budget->held)) : room;
}

struct da_allocation da_lack_of_room(const struct da_arena *arena, uint64_t size)
{
    const struct da_budget *budget = arena->config.budget;
    bool over_limit = budget && size > room_under_limit(budget, budget->held);
    return da_outcome_only(over_limit ? DA_OVER_LIMIT : DA_DEVICE_FULL);
}

void da_count_held(struct da_arena *arena, uint64_t base, uint64_t size)
{
    struct da_counters *counters = &arena->counters;
    counters->driver_allocations++;
    counters->held_bytes += size;
    counters->peak_held_bytes = da_max(counters->peak_held_bytes, counters->held_bytes);
    if (base < arena->lowest)
        arena->lowest = base;
    if (base + size - 1 > arena->highest)
        arena->highest = base + size - 1;
}

void da_count_given_back(struct da_arena *arena, uint64_t size)
{
    arena->counters.driver_frees++;
    arena->counters.held_bytes -= size;
    da_refund(arena, size);
}

void da_say_starting_small(uint64_t reservation)
{
    da_message("the device has no room for DEVALLOC_ARENA_SIZE (%s); starting small instead",
               da_size_text(reservation).text);
}
