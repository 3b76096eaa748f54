#pragma once

#include "base/compiler.h"

/* One arena's statistics. Live bytes are the sizes asked for, so they compare across strategies. */
struct da_counters {
    uint64_t allocations;
    uint64_t live_bytes;
    uint64_t peak_live_bytes;
    uint64_t frees;
    uint64_t failures; /* requests answered with out-of-memory */
    uint64_t held_bytes;
    uint64_t peak_held_bytes;
    uint64_t driver_allocations;
    uint64_t driver_frees;
    uint64_t dropped_blocks; /* still live when their context was reset or destroyed */
    uint64_t dropped_bytes;
    uint64_t guests; /* blocks of the driver's that count here and were not freed; see arena.h */

    /* What saving memory has cost in driver calls. One call may be counted in several of these. */
    uint64_t overhead_calls; /* allocations that a larger DEVALLOC_OVERHEAD might have saved */
    uint64_t keep_calls;     /* frees of memory that was taken again, and those allocations */
    uint64_t trade_calls;    /* frees by which growth swapped an idle region for another size */
    uint64_t most_blocks;    /* that were live when the arena grew */
    uint64_t waiting_ticks;  /* in the fast path's frees; see base/ticks.h */

    /* The rest are worked out when the counters are read. */
    uint64_t live_blocks;
    uint64_t largest_free_bytes;
    uint64_t host_bytes;
};

/* A reader that holds no lock may see a free before its allocation, so this stops at 0. */
static inline uint64_t da_live_blocks(const struct da_counters *counters)
{
    return da_less_or_zero(counters->allocations + counters->guests,
                           counters->frees + counters->dropped_blocks);
}

/* What can happen to a block. */
enum da_action {
    DA_ALLOCATE,
    DA_FREE,
    DA_ALLOCATE_FAILURE,
    DA_DROP /* it went without a free, as with its context */
};

/*
 * Counts an event of a block that the driver serves. With `held`, the block also counts as memory
 * taken from the driver, as the native strategy shows it.
 */
static inline void da_count_driver_block(struct da_counters *counters, enum da_action action,
                                         uint64_t size, bool held)
{
    counters->allocations += action == DA_ALLOCATE;
    counters->frees += action == DA_FREE;
    counters->failures += action == DA_ALLOCATE_FAILURE;
    counters->dropped_blocks += action == DA_DROP;
    counters->dropped_bytes += action == DA_DROP ? size : 0;
    if (action != DA_ALLOCATE_FAILURE)
        counters->live_bytes += action == DA_ALLOCATE ? size : -size;
    counters->peak_live_bytes = da_max(counters->peak_live_bytes, counters->live_bytes);
    counters->live_blocks = da_live_blocks(counters);
    if (!held)
        return;
    counters->held_bytes = counters->live_bytes;
    counters->peak_held_bytes = counters->peak_live_bytes;
    counters->driver_allocations = counters->allocations;
    counters->driver_frees = counters->frees;
}
