/* The one line of advice that may end the table. */
#include <inttypes.h>
#include <string.h>

#include "stats/stats.h"

/* So many driver calls are worth advice, and so is one in this many of the program's. */
#define MANY_CALLS 100
/* A time is worth advice from this share of the run. */
#define MUCH_PERCENT 5
/* A free that takes this long has waited for work, and not just asked an idle device. */
#define LONG_WAIT_NANOSECONDS 10000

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

static void put_more_memory(struct da_text *text, const struct da_settings *settings,
                            uint64_t overhead_calls, uint64_t keep_calls)
{
    bool is_raised = da_amount_bytes(settings->overhead, 100) >= 25;
    const char *overhead = is_raised ? " a larger --overhead" : " --overhead 25%";
    da_put(text, "  saving memory cost about %" PRIu64 " driver calls; try%s%s\n",
           overhead_calls + keep_calls, overhead_calls ? overhead : "",
           keep_calls ? " --keep all" : "");
}

static void put_gain(struct da_text *text, const struct da_times *times)
{
    uint64_t percent = percent_of_run(times->in_driver, times);
    if (percent >= MUCH_PERCENT)
        da_put(text,
               "  pooling could save up to %" PRIu64 "%% of this run; try `devalloc compare`\n",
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
    uint64_t overhead_calls = if_many(device.overhead_calls, &device);
    uint64_t keep_calls = if_many(device.keep_calls, &device);
    bool waits_most = settings->free == DA_FREE_WAIT && times->waiting > times->in_driver &&
                      times->waiting > device.frees * LONG_WAIT_NANOSECONDS &&
                      percent_of_run(times->waiting, times) >= MUCH_PERCENT;
    if (strcmp(stats->subject->strategy, DA_NATIVE) == 0)
        put_gain(text, times);
    else if (waits_most)
        da_put(text,
               "  frees waited for %" PRIu64 "%% of this run; try --free deferred, unless the "
               "program uses a free to wait for other work\n",
               da_min(percent_of_run(times->waiting, times), 100));
    else if (2 * pool_calls > overhead_calls + keep_calls)
        put_pools(text, pooled, pool_calls);
    else if (overhead_calls || keep_calls)
        put_more_memory(text, settings, overhead_calls, keep_calls);
}
