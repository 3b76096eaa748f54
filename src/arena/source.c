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

/* The backing may allocate to find out, so that much is reserved meanwhile. */
bool da_has_room(const struct da_arena *arena, uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    struct da_charge charge = da_charge_for(arena, size, 1);
    if (!size || da_balance_reserve(config->balance, charge, DA_GROW) != DA_DONE)
        return !size;
    bool has_room = config->backing->has_room(config->backing, size);
    da_balance_cancel(config->balance, charge);
    return has_room;
}

struct da_allocation da_lack_of_room(const struct da_arena *arena, uint64_t size)
{
    enum da_outcome outcome =
        da_balance_judge(arena->config.balance, da_charge_for(arena, size, 1), DA_GROW);
    return da_outcome_only(outcome == DA_DONE ? DA_DEVICE_FULL : outcome);
}

void da_count_held(struct da_arena *arena, uint64_t base, struct da_charge charge)
{
    uint64_t size = charge.bytes;
    da_balance_commit(arena->config.balance, charge, charge.footprint);
    arena->charged.bytes += size;
    arena->charged.footprint += charge.footprint;
    struct da_counters *counters = &arena->counters;
    counters->driver_allocations++;
    counters->most_blocks = da_max(counters->most_blocks, da_live_blocks(counters) + 1);
    /* Keeping a piece would have saved its free and this allocation. */
    if (arena->keep.pieces_given) {
        arena->keep.pieces_given--;
        counters->keep_calls += 2;
    }
    da_keep_note_growth(&arena->keep, size);
    counters->held_bytes += size;
    counters->peak_held_bytes = da_max(counters->peak_held_bytes, counters->held_bytes);
    if (base < arena->lowest)
        arena->lowest = base;
    if (base + size - 1 > arena->highest)
        arena->highest = base + size - 1;
}

void da_count_given_back(struct da_arena *arena, struct da_charge charge)
{
    assert(arena->charged.bytes >= charge.bytes);
    arena->counters.driver_frees++;
    arena->counters.held_bytes -= charge.bytes;
    arena->charged.bytes -= charge.bytes;
    arena->charged.footprint -= charge.footprint;
    da_balance_release(arena->config.balance, charge);
}

void da_say_starting_small(uint64_t reservation)
{
    da_message("the device has no room for DEVALLOC_ARENA_SIZE (%s); starting small instead",
               da_size_text(reservation).text);
}
