/* The statistics and trimming of devalloc.h. */
#include <devalloc/devalloc.h>

#include "pool/pressure.h"

int devalloc_get_stats(int device, struct devalloc_stats *stats, size_t size)
{
    if (!stats || device < DEVALLOC_ALL_DEVICES)
        return -1;
    struct devalloc_stats sum = {0};
    DA_EACH_CONTEXT (context) {
        if (device != DEVALLOC_ALL_DEVICES && context->device != device)
            continue;
        struct da_counters counters = da_arena_counters(&context->arena);
        sum.allocations += counters.allocations;
        sum.frees += counters.frees;
        sum.live_bytes += counters.live_bytes;
        sum.peak_live_bytes += counters.peak_live_bytes;
        sum.held_bytes += counters.held_bytes;
        sum.peak_held_bytes += counters.peak_held_bytes;
        sum.largest_free_bytes = da_max(sum.largest_free_bytes, counters.largest_free_bytes);
        sum.driver_allocations += counters.driver_allocations;
        sum.driver_frees += counters.driver_frees;
        sum.live_blocks += counters.live_blocks;
    }
    memset(stats, 0, size);
    memcpy(stats, &sum, da_min(size, sizeof sum));
    return 0;
}

uint64_t devalloc_trim(int device)
{
    return da_relieve(device);
}
