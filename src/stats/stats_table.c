/* The statistics as a table. */
#include <inttypes.h>
#include <string.h>

#include "base/message.h"
#include "stats/stats.h"

static void put_calls(struct da_text *text, const char *label, uint64_t allocations, uint64_t frees)
{
    da_put(text, "%-18s%" PRIu64 " allocations, %" PRIu64 " frees", label, allocations, frees);
}

/* Adds a count to the line, unless it is 0. */
static void put_also(struct da_text *text, uint64_t count, const char *what)
{
    if (count)
        da_put(text, ", %" PRIu64 " %s", count, what);
}

static void put_bytes(struct da_text *text, const char *label, uint64_t now, uint64_t peak)
{
    da_put(text, "%-18s%s, peak %s\n", label, da_size_text(now).text, da_size_text(peak).text);
}

static void put_memory(struct da_text *text, const struct da_counters *counters, bool pooled)
{
    if (pooled) {
        put_calls(text, "    driver calls", counters->driver_allocations, counters->driver_frees);
        da_put(text, "\n");
    }
    put_bytes(text, "    live", counters->live_bytes, counters->peak_live_bytes);
    if (pooled)
        put_bytes(text, "    held", counters->held_bytes, counters->peak_held_bytes);
}

static void put_arena(struct da_text *text, const struct da_account_reading *arena,
                      const struct da_stats *stats)
{
    const struct da_counters *counters = &arena->counters;
    const struct da_gpu *gpu = &da_reading_device(stats->reading, arena->device)->gpu;
    da_put(text, "  device %d\n", arena->device);
    if (*gpu->name)
        da_put(text, "    physical      GPU %s, %s\n", gpu->name, gpu->uuid);
    put_calls(text, "    served", counters->allocations, counters->frees);
    put_also(text, counters->failures, "out of memory");
    da_put(text, "\n");
    put_memory(text, counters, true);
    if (stats->reading->walked)
        da_put(text, "    largest free  %s\n", da_size_text(counters->largest_free_bytes).text);
    uint64_t unfreed = counters->live_blocks + counters->dropped_blocks;
    da_put(text, "    never freed   %" PRIu64 " block%s, %s\n", unfreed, da_plural(unfreed),
           da_size_text(counters->live_bytes + counters->dropped_bytes).text);
}

static void put_kind(struct da_text *text, enum da_kind kind, const struct da_sum *sum)
{
    da_put(text, "  %s%s\n", da_kind_in_words(kind), sum->pooled ? ", pooled" : "");
    put_calls(text, "    calls", sum->counters.allocations, sum->counters.frees);
    put_also(text, sum->pooled ? sum->unpooled_allocations : 0, "left to the driver");
    put_also(text, sum->counters.failures, "out of memory");
    da_put(text, "\n");
    put_memory(text, &sum->counters, sum->pooled);
}

static void put_budgets(struct da_text *text, const struct da_reading *reading)
{
    for (int number = 0; number < reading->device_count; number++) {
        const struct da_device_reading *device = &reading->devices[number];
        if (device->budget)
            da_put(text, "  budget          %s on device %d, peak use %s, %" PRIu64 " refusal%s\n",
                   da_size_text(device->budget).text, number, da_size_text(device->peak_used).text,
                   device->refusals, da_plural(device->refusals));
    }
}

/*
 * Puts the forwarded calls. Managed and stream-ordered frees are in the tally of device memory,
 * whose calls they share.
 */
static void put_tallies(struct da_text *text, const struct da_reading *reading)
{
    const uint64_t *tallies = reading->tallies;
    struct da_sum pinned = da_reading_sum(reading, DA_KIND_PINNED, DA_EVERY_DEVICE);
    uint64_t others = pinned.unpooled_allocations + tallies[DA_FORWARDED_MANAGED] +
                      tallies[DA_FORWARDED_STREAM_ORDERED];
    uint64_t allocations = tallies[DA_FORWARDED_ALLOCATIONS] + others;
    uint64_t frees = tallies[DA_FORWARDED_FREES] + pinned.unpooled_frees;
    if (allocations || frees) {
        put_calls(text, "  forwarded", allocations, frees);
        put_also(text, pinned.unpooled_allocations, "pinned");
        put_also(text, tallies[DA_FORWARDED_MANAGED], "managed");
        put_also(text, tallies[DA_FORWARDED_STREAM_ORDERED], "stream-ordered");
        da_put(text, "\n");
    }
    if (tallies[DA_REJECTED_FREES])
        da_put(text, "  rejected frees  %" PRIu64 " (freed twice, or not the start of a block)\n",
               tallies[DA_REJECTED_FREES]);
}

static void put_heading(struct da_text *text, const struct da_stats *stats)
{
    static const char *const endings[DA_ENDINGS] = {
        [DA_ENDING_ABRUPT] = "a signal, a raw exit or an exec",
        [DA_ENDING_UNDERSCORE_EXIT] = "_exit",
        [DA_ENDING_QUICK_EXIT] = "quick_exit",
    };
    const struct da_subject *subject = stats->subject;
    da_put(text, "devalloc: %s, pid %ld", subject->strategy, subject->origin.identity.pid);
    if (subject->origin.identity.rank >= 0)
        da_put(text, ", rank %ld", subject->origin.identity.rank);
    da_put(text, "%s\n", subject->simulated ? ", simulated device" : "");
    if (endings[stats->ending])
        da_put(text, "  not a normal end: %s\n", endings[stats->ending]);
}

void da_put_stats_table(struct da_text *text, const struct da_stats *stats)
{
    const struct da_reading *reading = stats->reading;
    put_heading(text, stats);
    if (!stats->intercepted) {
        da_put(
            text, "  %s\n",
            stats->bypassed
                ? "CUDA was used, but nothing was intercepted. A library loaded with RTLD_DEEPBIND "
                  "goes past devalloc; `devalloc doctor PROGRAM` looks for other causes"
                : "no CUDA memory was allocated");
        return;
    }
    for (size_t i = 0; i < reading->count; i++)
        if (da_is_device_arena(&reading->accounts[i]) &&
            (reading->accounts[i].counters.peak_live_bytes ||
             reading->accounts[i].counters.failures))
            put_arena(text, &reading->accounts[i], stats);
    for (enum da_kind kind = DA_KIND_PINNED; kind < DA_KINDS; kind++) {
        struct da_sum sum = da_reading_sum(reading, kind, DA_EVERY_DEVICE);
        if (sum.used)
            put_kind(text, kind, &sum);
    }
    put_budgets(text, reading);
    put_tallies(text, reading);
    da_put(text, "  seconds         %s elapsed, %s in the driver's calls, %s waiting in frees\n",
           da_seconds_text(reading->times.elapsed, 3).text,
           da_seconds_text(reading->times.in_driver, 3).text,
           da_seconds_text(reading->times.waiting, 3).text);
    da_put(text, "%s", reading->busiest);
    da_put_advice(text, stats);
}
