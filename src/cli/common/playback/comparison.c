#include "cli/common/playback/comparison.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "base/name.h"
#include "cli/common/counters.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "record/fields.h"

/* The default is the fastest, so another strategy has to hold a twentieth less to be worth it. */
#define WORTHWHILE_SAVING 20

/* For each strategy compared, so that the search never takes much longer than the comparison. */
#define SEARCH_EVENTS 9000000

const char *const da_replay_settings[] = {"arena-size", "arena-grow", "limit", "keep",
                                          "backing",    "check",      NULL};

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
                  settings->keep_size.millionths))
        return !da_usage_error(command, "a size in %% needs --device-size");
    if (!size && settings->backing == DA_BACKING_VMM)
        return !da_usage_error(command,
                               "vmm sizes its chunks by the device, so it needs --device-size");
    *comparison = (struct da_comparison){.settings = *settings, .device_bytes = device.bytes};
    return take_strategy(comparison, arguments->options[DA_STRATEGY_OPTION]);
}

static void play_strategies(struct da_comparison *comparison)
{
    const char *(*name_of)(size_t) = da_setting_with_flag("strategy")->choice;
    struct da_settings settings = comparison->settings;
    struct da_playback playback = {.settings = &settings, .device_bytes = comparison->device_bytes};
    size_t capacity = 0;
    for (size_t i = 0; name_of(i); i++) {
        if (!comparison->all_strategies && strcmp(name_of(i), comparison->settings.strategy) != 0)
            continue;
        settings.strategy = name_of(i);
        size_t next = comparison->result_count++;
        comparison->results =
            da_reach(comparison->results, &capacity, next, sizeof *comparison->results);
        comparison->results[next] = da_play(&comparison->recording, &playback, name_of(i));
    }
}

static bool is_arena(const struct da_result *result)
{
    return strcmp(result->strategy, DA_NATIVE) != 0;
}

static bool qualifies(const struct da_result *result)
{
    return is_arena(result) && !result->unserved && result->total.allocations;
}

/* The first in the table that holds nearly as little as any. Times vary, so they have no say. */
static const struct da_result *choose_best(const struct da_comparison *comparison)
{
    const struct da_result *end = comparison->results + comparison->result_count;
    uint64_t least = UINT64_MAX;
    for (const struct da_result *result = comparison->results; result < end; result++)
        if (qualifies(result))
            least = da_min(least, result->total.peak_held_bytes);
    for (const struct da_result *result = comparison->results; result < end; result++) {
        uint64_t held = result->total.peak_held_bytes;
        if (qualifies(result) && held - held / WORTHWHILE_SAVING <= least)
            return result;
    }
    return NULL;
}

bool da_comparison_run(struct da_comparison *comparison, const char *path)
{
    if (!da_recording_start(&comparison->recording, path))
        return false;
    play_strategies(comparison);
    if (!da_recording_finish(&comparison->recording)) {
        da_comparison_destroy(comparison);
        return false;
    }
    comparison->best = choose_best(comparison);
    if (comparison->best)
        comparison->fixed_arena = da_smallest_fixed_arena(
            &comparison->recording, &comparison->settings, comparison->device_bytes,
            comparison->best, comparison->result_count * SEARCH_EVENTS);
    return true;
}

void da_comparison_destroy(struct da_comparison *comparison)
{
    for (size_t i = 0; i < comparison->result_count; i++)
        free(comparison->results[i].arenas);
    free(comparison->results);
    da_recording_destroy(&comparison->recording);
}

/* The strategy, and whichever of the replay's settings are not the default. */
static char *advice_for(const struct da_settings *settings)
{
    char *text = da_format("%s=%s", da_setting_with_flag("strategy")->variable, settings->strategy);
    for (size_t i = 0; da_setting_at(i); i++) {
        const struct da_setting *setting = da_setting_at(i);
        char value[PATH_MAX];
        if (!da_is_listed(da_replay_settings, setting->flag) ||
            da_setting_show(setting, settings, value))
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
    return advice_for(&settings);
}

char *da_fixed_advice(const struct da_comparison *comparison)
{
    if (!comparison->fixed_arena.bytes)
        return NULL;
    struct da_settings settings =
        da_fixed_settings(&comparison->settings, comparison->best, comparison->fixed_arena.bytes);
    return advice_for(&settings);
}

static json_t *result_json(const struct da_result *result, uint32_t count)
{
    json_t *arenas = json_array();
    for (uint32_t i = 0; i < count; i++)
        if (result->arenas[i].used)
            json_array_append_new(
                arenas, da_json_counters(json_pack("{s:i}", "device", (int)da_device_of(i)),
                                         &result->arenas[i].counters));
    json_t *object =
        da_json_counters(json_pack("{s:s}", "strategy", result->strategy), &result->total);
    json_object_set_new(object, "unserved", da_json_count(result->unserved));
    json_object_set_new(object, "fragmentation", json_real(da_fragmentation(&result->total)));
    json_object_set_new(object, "seconds", json_real(result->seconds));
    json_object_set_new(object, "arenas", arenas);
    return object;
}

static json_t *recommendation_json(const struct da_comparison *comparison)
{
    if (!comparison->best)
        return json_null();
    char *growing = da_growing_advice(comparison);
    char *fixed = da_fixed_advice(comparison);
    json_t *object = json_pack(
        "{s:s, s:s, s:o?, s:o?, s:s?}", "strategy", comparison->best->strategy, "settings", growing,
        "fixed_arena_bytes", fixed ? da_json_count(comparison->fixed_arena.bytes) : NULL,
        "fixed_arena_step_bytes", fixed ? da_json_count(comparison->fixed_arena.step) : NULL,
        "fixed_settings", fixed);
    free(growing);
    free(fixed);
    return object;
}

json_t *da_comparison_json(const struct da_comparison *comparison)
{
    const struct da_recording *recording = &comparison->recording;
    json_t *results = json_array();
    for (size_t i = 0; i < comparison->result_count; i++)
        json_array_append_new(results, result_json(&comparison->results[i], recording->arenas));
    json_t *warnings =
        json_pack("{s:o, s:i}", "unmatched_frees", da_json_count(recording->status.unmatched_frees),
                  "cut_off_lines", recording->status.cut_off_line != 0);
    return json_pack("{s:i, s:o, s:o, s:o, s:o, s:o}", "schema", DA_SCHEMA, "trace",
                     da_json_text(recording->name), "events", da_json_count(recording->events),
                     "warnings", warnings, "results", results, "recommendation",
                     recommendation_json(comparison));
}
