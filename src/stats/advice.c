/*
 * The one line of advice that may end the table. People paste the flags after "try", so those are
 * given only where the program is sure to fit with them, and to compute the same.
 */
#include <inttypes.h>
#include <string.h>

#include "arena/bound.h"
#include "arena/paged/paging.h"
#include "stats/stats.h"

/* So many driver calls are worth advice, and so is one in this many of the program's. */
#define MANY_CALLS 100
/* A time is worth advice from this share of the run. */
#define MUCH_PERCENT 5
/* A free that takes this long has waited for work, and not just asked an idle device. */
#define LONG_WAIT_NANOSECONDS 10000
/* The overhead that is advised, and the part of the device left for what we do not count. */
#define MORE_OVERHEAD_PERCENT 25
#define MARGIN_DIVISOR 16

static uint64_t percent_of_run(uint64_t nanoseconds, const struct da_times *times)
{
    return nanoseconds * 100 / da_max(times->elapsed, 1);
}

/* Adds the kinds that would be worth pooling to `*pooled`, and returns their calls. */
static uint64_t unpooled_calls(const struct da_reading *reading, unsigned *pooled)
{
    uint64_t sum = 0;
    for (enum da_kind kind = DA_KIND_PINNED; da_pool_name(kind); kind++) {
        uint64_t calls = da_reading_sum(reading, kind, DA_EVERY_DEVICE).unpooled_allocations;
        if (calls >= MANY_CALLS && !(*pooled & 1U << kind)) {
            *pooled |= 1U << kind;
            sum += calls;
        }
    }
    return sum;
}

static void put_pools(struct da_text *text, unsigned pooled, uint64_t calls)
{
    const char *separator = "  DEVALLOC_POOL=";
    for (enum da_kind kind = DA_KIND_DEVICE; da_pool_name(kind); kind++) {
        if (pooled & 1U << kind) {
            da_put(text, "%s%s", separator, da_pool_name(kind));
            separator = ",";
        }
    }
    da_put(text, " could serve %" PRIu64 " allocations that went to the driver\n", calls);
}

static uint64_t if_many(uint64_t calls, const struct da_counters *counters)
{
    uint64_t all = counters->allocations + counters->frees;
    return calls >= da_max(MANY_CALLS, all / MANY_CALLS) ? calls : 0;
}

/* The most that an arena could hold beyond its present peak, with some setting. */
typedef uint64_t extra_memory(const struct da_counters *arena,
                              const struct da_device_reading *device);

/*
 * Regions in use take at most the footprints and the overhead (docs/arena.md). A large block's
 * footprint is under twice its size, so the footprints are within what was held and the peak live.
 */
static uint64_t extra_for_overhead(const struct da_counters *arena,
                                   const struct da_device_reading *device)
{
    return arena->peak_live_bytes +
           da_min(device->share / 100 * MORE_OVERHEAD_PERCENT, arena->peak_live_bytes + DA_GRACE);
}

/*
 * A live block keeps at most two chunks more than its size. The holes between blocks need room too,
 * or their chunks would be mapped again and again; half of the peak is more than we have seen.
 */
static uint64_t extra_for_vmm(const struct da_counters *arena,
                              const struct da_device_reading *device)
{
    uint64_t stranded =
        2 * da_chunk_size_for(device->capacity, DA_DEVICE_PAGE) * arena->most_blocks;
    return da_less_or_zero(arena->peak_live_bytes + da_max(stranded, arena->peak_live_bytes / 2),
                           arena->peak_held_bytes);
}

/* Whether every device had room for that much more, and nothing ran out. */
static bool would_fit(const struct da_reading *reading, extra_memory *extra)
{
    for (int number = 0; number < reading->device_count; number++) {
        const struct da_device_reading *device = &reading->devices[number];
        uint64_t needed = device->peak_used + device->share / MARGIN_DIVISOR;
        for (size_t i = 0; i < reading->count; i++)
            if (reading->accounts[i].device == number && da_is_device_arena(&reading->accounts[i]))
                needed += extra(&reading->accounts[i].counters, device);
        if (needed > device->least_share)
            return false;
    }
    return !*reading->last_failure;
}

/* Whether most driver calls swapped regions, and mapping the peak would take far fewer. */
static bool suits_vmm(const struct da_stats *stats, const struct da_counters *device)
{
    const struct da_reading *reading = stats->reading;
    uint64_t swaps = if_many(2 * device->trade_calls, device);
    uint64_t chunks = 0;
    for (int number = 0; number < reading->device_count; number++) {
        uint64_t held = da_reading_sum(reading, DA_KIND_DEVICE, number).counters.peak_held_bytes;
        if (held && !reading->devices[number].has_vmm)
            return false;
        chunks += held / da_chunk_size_for(reading->devices[number].capacity, DA_DEVICE_PAGE);
    }
    return stats->subject->settings.backing != DA_BACKING_VMM && swaps > 4 * chunks &&
           2 * swaps > device->driver_allocations + device->driver_frees &&
           !reading->tallies[DA_SHARING_CALLS] && would_fit(reading, extra_for_vmm);
}

static void put_more_memory(struct da_text *text, const struct da_stats *stats,
                            const struct da_counters *device)
{
    const struct da_settings *settings = &stats->subject->settings;
    uint64_t share = 0;
    for (int number = 0; number < stats->reading->device_count; number++)
        share = da_max(share, stats->reading->devices[number].share);
    bool can_raise =
        da_amount_bytes(settings->overhead, share) < share / 100 * MORE_OVERHEAD_PERCENT;
    uint64_t overhead_calls = can_raise ? if_many(device->overhead_calls, device) : 0;
    uint64_t keep_calls = settings->keep != DA_KEEP_ALL ? if_many(device->keep_calls, device) : 0;
    /* The two counts overlap, and each is within the calls that were made. */
    if ((overhead_calls || keep_calls) && would_fit(stats->reading, extra_for_overhead))
        da_put(text, "  saving memory cost about %" PRIu64 " driver calls; try%s%s\n",
               da_max(overhead_calls, keep_calls), overhead_calls ? " --overhead 25%" : "",
               keep_calls ? " --keep all" : "");
}

static void put_gain(struct da_text *text, const struct da_times *times)
{
    uint64_t percent = percent_of_run(times->in_driver, times);
    if (percent >= MUCH_PERCENT)
        da_put(text,
               "  pooling could save up to %" PRIu64
               "%% of this run; `devalloc compare` will tell\n",
               da_min(percent, 100));
    else
        da_put(text,
               "  the driver's calls took under %d%% of this run, so there is little to gain\n",
               MUCH_PERCENT);
}

void da_put_advice(struct da_text *text, const struct da_stats *stats)
{
    const struct da_settings *settings = &stats->subject->settings;
    const struct da_times *times = &stats->reading->times;
    struct da_counters device =
        da_reading_sum(stats->reading, DA_KIND_DEVICE, DA_EVERY_DEVICE).counters;
    unsigned pooled = settings->pooled;
    uint64_t pool_calls = unpooled_calls(stats->reading, &pooled);
    bool waits_most = settings->free == DA_FREE_WAIT && times->waiting > times->in_driver &&
                      times->waiting > device.frees * LONG_WAIT_NANOSECONDS &&
                      percent_of_run(times->waiting, times) >= MUCH_PERCENT;
    if (strcmp(stats->subject->strategy, DA_NATIVE) == 0)
        put_gain(text, times);
    else if (waits_most)
        da_put(text,
               "  frees waited for %" PRIu64 "%% of this run; `devalloc compare` can check whether "
               "--free deferred is safe\n",
               da_min(percent_of_run(times->waiting, times), 100));
    else if (2 * pool_calls > da_max(device.overhead_calls, device.keep_calls))
        put_pools(text, pooled, pool_calls);
    else if (suits_vmm(stats, &device))
        da_put(text,
               "  buffers of changing size cost about %" PRIu64
               " driver calls; try --backing vmm\n",
               2 * device.trade_calls);
    else
        put_more_memory(text, stats, &device);
}
