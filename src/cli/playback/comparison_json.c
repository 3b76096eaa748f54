/* A comparison as JSON. */
#include "cli/playback/comparison.h"

#include <stdlib.h>

#include "cli/common/json.h"
#include "stats/fields.h"

static json_t *devices_json(const struct da_comparison *comparison, const struct da_result *result,
                            enum da_kind kind)
{
    json_t *devices = json_array();
    for (uint32_t i = 0; i < comparison->trace.arenas; i++) {
        if (da_kind_of(i) != kind || !result->arenas[i].used)
            continue;
        json_t *device = json_pack("{s:i}", "device", (int)da_device_of(i));
        json_array_append_new(devices, da_json_counters(device, &result->arenas[i].counters));
    }
    return devices;
}

static json_t *kinds_json(const struct da_comparison *comparison, const struct da_result *result)
{
    json_t *kinds = json_object();
    for (enum da_kind kind = DA_KIND_DEVICE + 1; kind < DA_POOLED_KINDS; kind++) {
        if (!da_has_kind(comparison, kind))
            continue;
        struct da_counters total = da_kind_total(comparison, result, kind);
        json_t *object = da_json_counters(json_object(), &total);
        json_object_set_new(object, "fragmentation", json_real(da_fragmentation(&total)));
        json_object_set_new(object, "devices", devices_json(comparison, result, kind));
        json_object_set_new(kinds, da_kind_name(kind), object);
    }
    return kinds;
}

static json_t *result_json(const struct da_comparison *comparison, const struct da_result *result)
{
    json_t *object =
        da_json_counters(json_pack("{s:s}", "strategy", result->strategy), &result->total);
    json_object_set_new(object, "unserved", da_json_count(result->unserved));
    json_object_set_new(object, "fragmentation", json_real(da_fragmentation(&result->total)));
    json_object_set_new(object, "seconds", json_real(result->seconds));
    json_object_set_new(object, "arenas", devices_json(comparison, result, DA_KIND_DEVICE));
    json_object_set_new(object, "kinds", kinds_json(comparison, result));
    return object;
}

static json_t *pytorch_json(const struct da_comparison *comparison)
{
    const struct da_trace_status *status = &comparison->trace.status;
    if (!status->is_snapshot)
        return json_null();
    json_t *devices = json_array();
    for (int i = 0; i < DA_MOST_DEVICES; i++)
        if (status->peak_reserved[i])
            json_array_append_new(devices,
                                  json_pack("{s:i, s:o}", "device", i, "peak_reserved_bytes",
                                            da_json_count(status->peak_reserved[i])));
    struct da_counters total = da_pytorch_total(comparison);
    return json_pack("{s:o, s:o?, s:o, s:o}", "peak_reserved_bytes",
                     da_json_count(total.peak_held_bytes), "fragmentation",
                     total.peak_live_bytes ? json_real(da_fragmentation(&total)) : NULL,
                     "earlier_blocks", da_json_count(status->earlier_blocks), "devices", devices);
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
    const struct da_stored_trace *trace = &comparison->trace;
    json_t *results = json_array();
    for (size_t i = 0; i < comparison->result_count; i++)
        json_array_append_new(results, result_json(comparison, &comparison->results[i]));
    json_t *warnings =
        json_pack("{s:o, s:i}", "unmatched_frees", da_json_count(trace->status.unmatched_frees),
                  "cut_off_lines", trace->status.cut_off_line != 0);
    return json_pack("{s:i, s:o, s:o, s:o, s:o, s:o, s:o}", "schema", DA_SCHEMA, "trace",
                     da_json_text(trace->file->name), "events", da_json_count(trace->events),
                     "warnings", warnings, "results", results, "pytorch", pytorch_json(comparison),
                     "recommendation", recommendation_json(comparison));
}
