/* The statistics and trimming of devalloc.h. */
#include <devalloc/devalloc.h>
#include <string.h>

#include "pool/registry.h"
#include "process/forks.h"
#include "stats/reading.h"
#include "stats/shared.h"

#define SAME_KIND(name) ((int)DEVALLOC_KIND_##name == (int)DA_KIND_##name)
_Static_assert(SAME_KIND(DEVICE) && SAME_KIND(PINNED) && SAME_KIND(MANAGED) &&
                   SAME_KIND(STREAM_ORDERED) && SAME_KIND(MAPPED),
               "the public kinds are numbered as ours are");

static void add(struct devalloc_stats *sum, struct da_counters counters)
{
    sum->allocations += counters.allocations;
    sum->frees += counters.frees;
    sum->live_bytes += counters.live_bytes;
    sum->peak_live_bytes += counters.peak_live_bytes;
    sum->held_bytes += counters.held_bytes;
    sum->peak_held_bytes += counters.peak_held_bytes;
    sum->largest_free_bytes = da_max(sum->largest_free_bytes, counters.largest_free_bytes);
    sum->driver_allocations += counters.driver_allocations;
    sum->driver_frees += counters.driver_frees;
    sum->live_blocks += counters.live_blocks;
}

int devalloc_get_kind_stats(int kind, int device, struct devalloc_stats *stats, size_t size)
{
    if (!stats || kind < 0 || kind >= DA_KINDS || device < DEVALLOC_ALL_DEVICES)
        return -1;
    da_notice_fork();
    struct devalloc_stats sum = {0};
    DA_EACH_ACCOUNT (account)
        if (account->kind == kind && (device == DEVALLOC_ALL_DEVICES || account->device == device))
            add(&sum, da_account_counters(account));
    memset(stats, 0, size);
    memcpy(stats, &sum, da_min(size, sizeof sum));
    return 0;
}

int devalloc_get_stats(int device, struct devalloc_stats *stats, size_t size)
{
    return devalloc_get_kind_stats(DEVALLOC_KIND_DEVICE, device, stats, size);
}

uint64_t devalloc_trim(int device)
{
    da_notice_fork();
    return da_trim(device);
}
