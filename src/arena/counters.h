#pragma once

#include <stdint.h>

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

    /* These are worked out when the counters are read. */
    uint64_t live_blocks;
    uint64_t largest_free_bytes;
    uint64_t host_bytes;
};

/* What an arena tells its observer. */
enum da_action {
    DA_ALLOCATE,
    DA_FREE,
    DA_ALLOCATE_FAILURE
};
