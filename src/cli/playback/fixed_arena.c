/* Bisecting and scanning for the size of a fixed arena. */
#include "cli/playback/fixed_arena.h"

#include "arena/balance.h"
#include <malloc.h>
#include <stdlib.h>

#include "base/message.h"

/* Work is counted in events, not seconds, so that the answer is the same on any machine. */
#define EVENTS_FOR_SCAN 4000000
#define FEWEST_TRIES 8
#define EVENTS_PER_START 30000

struct search {
    struct da_stored_trace *trace;
    const struct da_settings *settings;
    const struct da_result *grown;
    uint64_t device_bytes;
    uint64_t events_played;
};

struct da_settings da_fixed_settings(const struct da_settings *settings,
                                     const struct da_result *grown, uint64_t size)
{
    struct da_settings fixed = *settings;
    fixed.strategy = grown->strategy;
    fixed.arena_size = (struct da_amount){.bytes = size};
    fixed.arena_grow = false;
    fixed.backing = DA_BACKING_REGIONS; /* as it is for any arena that cannot grow */
    return fixed;
}

static bool serves(struct search *search, uint64_t mebibytes)
{
    char job[64];
    snprintf(job, sizeof job, "trying a fixed arena of %s", da_size_text(mebibytes * DA_MIB).text);
    struct da_settings settings =
        da_fixed_settings(search->settings, search->grown, mebibytes * DA_MIB);
    struct da_playback playback = {&settings, search->device_bytes, .stop_when_unserved = true};
    struct da_result result = da_play(search->trace, &playback, job);
    free(result.arenas);
    search->events_played += result.events + EVENTS_PER_START;
    return !result.unserved;
}

static uint64_t in_mebibytes(uint64_t bytes)
{
    return da_round_up(bytes, DA_MIB) / DA_MIB;
}

/* Narrows the sizes between `low`, which fails, and `high`, which serves. */
static struct da_fixed_arena bisect(struct search *search, uint64_t low, uint64_t high,
                                    uint64_t budget)
{
    while (high - low > 1 && search->events_played < budget) {
        uint64_t middle = low + (high - low) / 2;
        *(serves(search, middle) ? &high : &low) = middle;
    }
    return (struct da_fixed_arena){high * DA_MIB, (high - low) * DA_MIB};
}

/* Tries sizes below `end`: every one if the trace is short enough. */
static struct da_fixed_arena scan(struct search *search, uint64_t least, uint64_t end,
                                  struct da_fixed_arena otherwise)
{
    uint64_t tries = EVENTS_FOR_SCAN / (search->trace->events + EVENTS_PER_START);
    uint64_t stride = tries >= FEWEST_TRIES ? (end - least) / tries + 1 : 0;
    for (uint64_t size = least; stride && size < end; size += stride)
        if (serves(search, size))
            return bisect(search, da_max(size, least + stride - 1) - stride, size, UINT64_MAX);
    return otherwise;
}

struct da_fixed_arena da_smallest_fixed_arena(struct da_stored_trace *trace,
                                              const struct da_settings *settings,
                                              uint64_t device_bytes, const struct da_result *grown,
                                              uint64_t events_allowed)
{
    struct search search = {trace, settings, grown, device_bytes, 0};
    struct da_balance balance = {0};
    da_balance_init(&balance, settings, device_bytes);
    uint64_t most = da_min(da_balance_capacity(&balance), device_bytes) / DA_MIB;
    uint64_t least = 0;
    uint64_t high = 0;
    for (uint32_t i = 0; i < trace->arenas; i++) {
        if (da_kind_of(i) != DA_KIND_DEVICE)
            continue;
        least = da_max(least, in_mebibytes(grown->arenas[i].counters.peak_live_bytes));
        high = da_max(high, in_mebibytes(grown->arenas[i].counters.peak_held_bytes));
    }
    if (least > most)
        return (struct da_fixed_arena){0};

    /* Each try prepares megabytes of records, which should not be fresh pages every time. */
    mallopt(M_TRIM_THRESHOLD, 64 * DA_MIB);
    mallopt(M_MMAP_THRESHOLD, 16 * DA_MIB);
    uint64_t low = least - 1;
    high = da_min(da_min(high, least + least / 2), most);
    for (uint64_t step = high / 8 + 1; !serves(&search, high); step *= 2) {
        if (high == most)
            return scan(&search, least, most, (struct da_fixed_arena){0});
        low = high;
        high = da_min(high + step, most);
    }
    struct da_fixed_arena found = bisect(&search, low, high, events_allowed);
    return scan(&search, least, found.bytes / DA_MIB, found);
}
