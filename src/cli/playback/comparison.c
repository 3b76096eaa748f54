/* Playing a trace under every strategy at once, and choosing among them. */
#include "cli/playback/comparison.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "base/text.h"
#include "cli/common/memory.h"
#include "stats/fields.h"

/* The default is the fastest, so another strategy has to hold a twentieth less to be worth it. */
#define WORTHWHILE_SAVING 20
/* A saving of one step of growth is luck. */
#define LEAST_SAVING (16 * DA_MIB)

/*
 * The search for a fixed arena may play this many events for each strategy compared, so that it
 * never takes much longer than the comparison.
 */
#define SEARCH_EVENTS 9000000

/* Strategies that play at once. Each has its own record of every live block. */
#define MOST_THREADS 4

const char *const da_replay_settings[] = {"arena-size", "arena-grow", "limit", "budget", "overhead",
                                          "keep",       "backing",    "free",  "check",  NULL};

static bool take_strategy(struct da_comparison *comparison, const char *name)
{
    comparison->all_strategies = !name || !*name || da_name_matches("all", name, strlen(name));
    struct da_setting setting = *da_setting_with_flag("strategy");
    setting.other = "or all";
    return comparison->all_strategies ||
           da_settings_set(&comparison->settings, &setting, "--strategy", name);
}

bool da_comparison_prepare(struct da_comparison *comparison, const struct da_command *command,
                           const struct da_arguments *arguments)
{
    const struct da_settings *settings = &arguments->settings;
    const char *size = arguments->options[DA_DEVICE_SIZE_OPTION];
    struct da_amount device = {.bytes = DA_AMPLE_DEVICE};
    if (size && (!da_amount_parse(&device, size, strlen(size)) || !device.bytes ||
                 device.bytes > DA_AMPLE_DEVICE))
        return !da_usage_error(command, "--device-size=%.200s is not a size up to 4T", size);
    if (!size && (settings->arena_size.millionths || settings->limit.millionths ||
                  settings->budget.millionths || settings->keep_size.millionths))
        return !da_usage_error(command, "a size in %% needs --device-size");
    if (!size && settings->backing == DA_BACKING_VMM)
        return !da_usage_error(command,
                               "vmm sizes its chunks by the device, so it needs --device-size");
    *comparison = (struct da_comparison){.settings = *settings, .device_bytes = device.bytes};
    return take_strategy(comparison, arguments->options[DA_STRATEGY_OPTION]);
}

static void list_strategies(struct da_comparison *comparison)
{
    const char *(*name_of)(size_t) = da_setting_with_flag("strategy")->choice;
    size_t capacity = 0;
    for (size_t i = 0; name_of(i); i++) {
        if (!comparison->all_strategies && strcmp(name_of(i), comparison->settings.strategy) != 0)
            continue;
        size_t next = comparison->result_count++;
        comparison->results =
            da_reach(comparison->results, &capacity, next, sizeof *comparison->results);
        comparison->results[next].strategy = name_of(i);
    }
}

/* Plays the strategies that no other thread has taken. */
static void play_untaken(struct da_comparison *comparison, bool shows_progress)
{
    struct da_settings settings = comparison->settings;
    struct da_playback playback = {.settings = &settings, .device_bytes = comparison->device_bytes};
    for (size_t i; (i = comparison->results_taken++) < comparison->result_count;) {
        settings.strategy = comparison->results[i].strategy;
        comparison->results[i] =
            da_play(&comparison->trace, &playback, shows_progress ? settings.strategy : NULL);
    }
}

static void *help_to_play(void *comparison)
{
    play_untaken(comparison, false);
    return NULL;
}

static size_t count_processors(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (size_t)CPU_COUNT(&allowed) : 1;
}

static void play_strategies(struct da_comparison *comparison)
{
    list_strategies(comparison);
    pthread_t others[MOST_THREADS];
    size_t wanted = da_min(da_min(count_processors(), MOST_THREADS), comparison->result_count);
    size_t started = 0;
    while (started + 1 < wanted &&
           pthread_create(&others[started], NULL, help_to_play, comparison) == 0)
        started++;
    play_untaken(comparison, true);
    while (started)
        pthread_join(others[--started], NULL);
}

static bool is_arena(const struct da_result *result)
{
    return strcmp(result->strategy, DA_NATIVE) != 0;
}

/*
 * The peak held in every kind of memory, since one strategy serves them all. 0 for a result that is
 * not to be recommended.
 */
static uint64_t cost_of(const struct da_comparison *comparison, const struct da_result *result)
{
    uint64_t held = 0;
    for (uint32_t i = 0; i < comparison->trace.arenas; i++)
        if (result->arenas[i].counters.allocations)
            held += result->arenas[i].counters.peak_held_bytes;
    return is_arena(result) && !result->unserved ? held : 0;
}

/* The first in the table that holds nearly as little as any. Times vary, so they have no say. */
static const struct da_result *choose_best(const struct da_comparison *comparison)
{
    const struct da_result *end = comparison->results + comparison->result_count;
    uint64_t least = UINT64_MAX;
    for (const struct da_result *result = comparison->results; result < end; result++)
        if (cost_of(comparison, result))
            least = da_min(least, cost_of(comparison, result));
    for (const struct da_result *result = comparison->results; result < end; result++) {
        uint64_t held = cost_of(comparison, result);
        if (held && held - least <= da_max(held / WORTHWHILE_SAVING, LEAST_SAVING))
            return result;
    }
    return NULL;
}

bool da_comparison_run(struct da_comparison *comparison, struct da_file *trace)
{
    da_stored_trace_start(&comparison->trace, trace, comparison->stacks);
    play_strategies(comparison);
    if (!da_stored_trace_finish(&comparison->trace)) {
        da_comparison_destroy(comparison);
        return false;
    }
    comparison->best = choose_best(comparison);
    if (comparison->best && comparison->best->total.allocations)
        comparison->fixed_arena = da_smallest_fixed_arena(
            &comparison->trace, &comparison->settings, comparison->device_bytes, comparison->best,
            comparison->result_count * SEARCH_EVENTS);
    return true;
}

void da_comparison_destroy(struct da_comparison *comparison)
{
    for (size_t i = 0; i < comparison->result_count; i++)
        free(comparison->results[i].arenas);
    free(comparison->results);
    da_stored_trace_destroy(&comparison->trace);
}

const struct da_result *da_leading_result(const struct da_comparison *comparison)
{
    return comparison->best ? comparison->best : comparison->results;
}

struct da_counters da_kind_total(const struct da_comparison *comparison,
                                 const struct da_result *result, enum da_kind kind)
{
    struct da_counters total = {0};
    for (uint32_t i = 0; i < comparison->trace.arenas; i++)
        if (da_kind_of(i) == kind)
            da_counters_add(&total, &result->arenas[i].counters);
    return total;
}

bool da_has_kind(const struct da_comparison *comparison, enum da_kind kind)
{
    for (uint32_t i = 0; i < comparison->trace.arenas; i++)
        if (da_kind_of(i) == kind && comparison->results->arenas[i].used)
            return true;
    return false;
}

struct da_counters da_pytorch_total(const struct da_comparison *comparison)
{
    const struct da_result *result = da_leading_result(comparison);
    struct da_counters total = {0};
    for (size_t i = 0; i < DA_MOST_DEVICES; i++)
        da_counters_add(&total, &(struct da_counters){
                                    .peak_held_bytes = comparison->trace.status.peak_reserved[i]});
    if (!result->unserved && result->total.peak_live_bytes <= total.peak_held_bytes)
        total.peak_live_bytes = result->total.peak_live_bytes;
    return total;
}

/* A trace has the kinds that were pooled, whatever DEVALLOC_POOL is where it is replayed. */
static unsigned pooled_kinds(const struct da_comparison *comparison)
{
    unsigned kinds = 1U << DA_KIND_DEVICE;
    for (enum da_kind kind = DA_KIND_DEVICE; kind < DA_POOLED_KINDS; kind++)
        kinds |= (unsigned)da_has_kind(comparison, kind) << kind;
    return kinds;
}

static bool shaped_replay(const struct da_setting *setting)
{
    return da_is_listed(da_replay_settings, setting->flag) ||
           setting == da_setting_with_flag("pool");
}

/* The strategy, and whichever of the replay's settings are not the default. */
static char *advice_for(const struct da_comparison *comparison, struct da_settings *settings)
{
    settings->pooled = pooled_kinds(comparison);
    char *text = da_format("%s=%s", da_setting_with_flag("strategy")->variable, settings->strategy);
    for (size_t i = 0; da_setting_at(i); i++) {
        const struct da_setting *setting = da_setting_at(i);
        char value[PATH_MAX];
        if (!shaped_replay(setting) || da_setting_show(setting, settings, value))
            continue;
        char *longer = da_format("%s %s=%s", text, setting->variable, value);
        free(text);
        text = longer;
    }
    return text;
}

char *da_growing_advice(const struct da_comparison *comparison)
{
    if (!comparison->best)
        return NULL;
    struct da_settings settings = comparison->settings;
    settings.strategy = comparison->best->strategy;
    return advice_for(comparison, &settings);
}

char *da_fixed_advice(const struct da_comparison *comparison)
{
    if (!comparison->fixed_arena.bytes)
        return NULL;
    struct da_settings settings =
        da_fixed_settings(&comparison->settings, comparison->best, comparison->fixed_arena.bytes);
    return advice_for(comparison, &settings);
}

bool da_pytorch_held_least(const struct da_comparison *comparison)
{
    struct da_counters total = da_pytorch_total(comparison);
    /* The peak live is 0 where the snapshot shows less reserved than live, which cannot be. */
    uint64_t held =
        comparison->trace.status.is_snapshot && total.peak_live_bytes ? total.peak_held_bytes : 0;
    for (const struct da_result *result = comparison->results;
         result < comparison->results + comparison->result_count; result++)
        if (strcmp(result->strategy, DA_NATIVE) != 0 && result->total.peak_held_bytes <= held)
            return false;
    return held != 0;
}
