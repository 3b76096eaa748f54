/* The steps that regions and paging share. */
#include "arena/source.h"

#include "base/message.h"

#define PAUSE_MICROSECONDS 50

bool da_pause(struct da_arena *arena)
{
    uint64_t generation = da_suspend(arena);
    da_sleep(PAUSE_MICROSECONDS);
    return da_resume(arena, generation);
}

bool da_has_room(const struct da_arena *arena, uint64_t size)
{
    struct da_backing *backing = arena->config.backing;
    /*
     * Only device memory has a budget. Pinned memory is the host's, and managed may exceed the
     * device.
     */
    return !size || !arena->config.budget ||
           (size <= da_budget_room(arena->config.budget) && backing->has_room(backing, size));
}

struct da_allocation da_lack_of_room(const struct da_arena *arena, uint64_t size)
{
    bool over_limit = size > da_budget_room(arena->config.budget);
    return da_outcome_only(over_limit ? DA_OVER_LIMIT : DA_DEVICE_FULL);
}

void da_count_held(struct da_arena *arena, uint64_t base, uint64_t size)
{
    struct da_counters *counters = &arena->counters;
    counters->driver_allocations++;
    da_keep_note_growth(&arena->keep, &arena->config, counters, size);
    counters->held_bytes += size;
    counters->peak_held_bytes = da_max(counters->peak_held_bytes, counters->held_bytes);
    if (base < arena->lowest)
        arena->lowest = base;
    if (base + size - 1 > arena->highest)
        arena->highest = base + size - 1;
}

void da_count_given_back(struct da_arena *arena, uint64_t size)
{
    assert(arena->counters.held_bytes >= size);
    arena->counters.driver_frees++;
    arena->counters.held_bytes -= size;
    da_budget_refund(arena->config.budget, size);
}

void da_say_starting_small(uint64_t reservation)
{
    da_message("the device has no room for DEVALLOC_ARENA_SIZE (%s); starting small instead",
               da_size_text(reservation).text);
}
