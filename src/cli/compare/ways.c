/* Which ways are worth trying, by the statistics of a run with the user's settings. */
#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "cli/compare/trial.h"
#include "cli/run/watcher.h"

/* A setting is tried if it could save this many driver calls, or waits. */
#define WORTH_TRYING 10
#define MORE_OVERHEAD 250000 /* millionths */

/* The suggestions. More memory and vmm both answer regions that come and go. */
static struct da_way *more_pools, *more_memory, *vmm, *deferred;

static uint64_t count_of(const json_t *object, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(object, name));
}

static void add_counters(struct da_counts *counts, const json_t *counters, enum da_kind kind)
{
    uint64_t unpooled = count_of(counters, "unpooled_allocations");
    uint64_t frees = count_of(counters, "frees");
    uint64_t driver_frees = count_of(counters, "driver_frees");
    uint64_t held = count_of(counters, "peak_held_bytes");
    counts->calls += count_of(counters, "allocations") + frees;
    counts->driver_calls += count_of(counters, "driver_allocations") + driver_frees + unpooled +
                            da_min(unpooled, frees);
    counts->failures += count_of(counters, "failures");
    counts->peak_live += count_of(counters, "peak_live_bytes");
    counts->peak_held += held ? held : count_of(counters, "peak_live_bytes");
    counts->unpooled[kind] += unpooled;
    counts->device_frees += kind == DA_KIND_DEVICE ? frees : 0;
    counts->region_frees += kind == DA_KIND_DEVICE ? driver_frees : 0;
    counts->memory_calls += count_of(counters, "overhead_calls") + count_of(counters, "keep_calls");
}

static void add_process(struct da_counts *counts, const json_t *root)
{
    const json_t *arenas = json_object_get(root, "arenas");
    const json_t *seconds = json_object_get(root, "seconds");
    for (size_t i = 0; i < json_array_size(arenas); i++)
        add_counters(counts, json_array_get(arenas, i), DA_KIND_DEVICE);
    for (enum da_kind kind = DA_KIND_PINNED; kind < DA_KINDS; kind++)
        add_counters(counts, json_object_get(json_object_get(root, "kinds"), da_kind_name(kind)),
                     kind);
    counts->has_waited |= 100 * json_number_value(json_object_get(seconds, "waiting")) >
                          json_number_value(json_object_get(seconds, "elapsed"));
    counts->simulated |= json_is_true(json_object_get(root, "simulated"));
    counts->intercepted |= json_is_true(json_object_get(root, "intercepted"));
}

struct da_counts da_take_counts(const char *folder)
{
    struct da_counts counts = {0};
    da_await_watchers();
    DIR *listing = opendir(folder);
    if (!listing)
        return counts;
    for (const struct dirent *entry; (entry = readdir(listing));) {
        if (*entry->d_name == '.')
            continue;
        char *path = da_format("%s/%s", folder, entry->d_name);
        json_t *root = json_load_file(path, 0, NULL);
        add_process(&counts, root);
        json_decref(root);
        unlink(path);
        free(path);
    }
    closedir(listing);
    return counts;
}

void da_add_way(struct da_trial *trial, char *flags)
{
    assert(trial->count < DA_MOST_WAYS);
    bool frees_wait = trial->arguments->settings.free == DA_FREE_WAIT;
    trial->ways[trial->count++] = (struct da_way){
        .flags = flags,
        .can_change_results = flags && (!frees_wait || strstr(flags, "--free")),
        /* Twice the runs, in case they prove too few. */
        .seconds = da_zeroed(2 * trial->runs, sizeof(double)),
    };
}

bool da_is_any_way_left(const struct da_trial *trial)
{
    for (size_t i = 1; i < trial->count; i++)
        if (!trial->ways[i].failure)
            return true;
    return false;
}

/* NULL unless it is worth trying. */
static struct da_way *suggest(struct da_trial *trial, bool is_worth_trying, const char *flags)
{
    if (!is_worth_trying)
        return NULL;
    da_add_way(trial, da_format("%s", flags));
    return &trial->ways[trial->count - 1];
}

static struct da_way *suggest_pools(struct da_trial *trial, const struct da_counts *counts)
{
    static struct da_settings wider;
    char flags[80] = "--pool ";
    wider = trial->arguments->settings;
    for (enum da_kind kind = DA_KIND_PINNED; da_pool_name(kind); kind++)
        wider.pooled |= (counts->unpooled[kind] >= WORTH_TRYING) << kind;
    da_setting_text(da_setting_with_flag("pool"), &wider, flags + strlen(flags),
                    sizeof flags - strlen(flags));
    return suggest(trial, wider.pooled != trial->arguments->settings.pooled, flags);
}

void da_suggest_ways(struct da_trial *trial)
{
    const struct da_settings *settings = &trial->arguments->settings;
    const struct da_counts *counts = &trial->ways[1].counts;
    bool has_overhead = settings->overhead.millionths >= MORE_OVERHEAD;
    bool has_regions =
        settings->backing == DA_BACKING_REGIONS && da_kind_is_pooled(settings, DA_KIND_DEVICE);
    bool frees_cost = counts->has_waited || counts->device_frees >= 100 * WORTH_TRYING;
    more_pools = suggest_pools(trial, counts);
    more_memory = suggest(trial,
                          counts->memory_calls >= WORTH_TRYING &&
                              !(has_overhead && settings->keep == DA_KEEP_ALL),
                          has_overhead ? "--keep all" : "--overhead 25% --keep all");
    vmm = suggest(trial, has_regions && counts->region_frees >= WORTH_TRYING, "--backing vmm");
    deferred = suggest(trial, frees_cost && settings->free == DA_FREE_WAIT, "--free deferred");
}

static struct da_way *if_it_ran(struct da_way *way)
{
    return way && !way->failure ? way : NULL;
}

/* Either may be NULL, and then this gives the other. */
static struct da_way *combine(struct da_trial *trial, struct da_way *first, struct da_way *second)
{
    if (!first || !second)
        return first ? first : second;
    da_add_way(trial, da_format("%s %s", first->flags, second->flags));
    return &trial->ways[trial->count - 1];
}

/* The others are also combined without `deferred`, which may have nothing to check it by. */
void da_combine_ways(struct da_trial *trial)
{
    struct da_way *memory = if_it_ran(more_memory);
    if (if_it_ran(vmm) && (!memory || vmm->counts.driver_calls < memory->counts.driver_calls))
        memory = vmm;
    combine(trial, combine(trial, if_it_ran(more_pools), memory), if_it_ran(deferred));
}
