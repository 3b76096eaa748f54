/* The statistics as JSON. */
#include <inttypes.h>
#include <unistd.h>

#include "base/message.h"
#include "base/text.h"
#include "stats/fields.h"
#include "stats/stats.h"

static const char *truth(bool value)
{
    return value ? "true" : "false";
}

static void put_string(struct da_text *text, const char *string)
{
    da_put(text, "\"");
    while (*string) {
        size_t length = da_utf8_length(string);
        if (!length)
            da_put(text, "\\ufffd");
        else if ((unsigned char)*string < ' ' || strchr("\"\\", *string))
            da_put(text, "\\u%04x", (unsigned)*string);
        else
            for (size_t i = 0; i < length; i++)
                da_put(text, "%c", string[i]);
        string += da_max(length, 1);
    }
    da_put(text, "\"");
}

static void put_process(struct da_text *text, const struct da_stats *stats)
{
    static const char *const endings[DA_ENDINGS] = {
        [DA_ENDING_ABRUPT] = "abrupt",
        [DA_ENDING_NORMAL] = "normal",
        [DA_ENDING_UNDERSCORE_EXIT] = "_exit",
        [DA_ENDING_QUICK_EXIT] = "quick_exit",
    };
    const struct da_identity *identity = &stats->subject->origin.identity;
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    da_put(text, "  \"pid\": %ld,\n  \"host\": ", identity->pid);
    put_string(text, host);
    if (identity->rank >= 0)
        da_put(text, ",\n  \"rank\": %ld,\n", identity->rank);
    else
        da_put(text, ",\n  \"rank\": null,\n");
    da_put(text, "  \"ending\": \"%s\",\n", endings[stats->ending]);
}

static void put_settings(struct da_text *text, const struct da_settings *settings)
{
    da_put(text, "  \"settings\": {");
    for (size_t i = 0; da_setting_at(i); i++) {
        char value[PATH_MAX];
        da_setting_text(da_setting_at(i), settings, value, sizeof value);
        da_put(text, "%s\n    \"%s\": ", i ? "," : "", da_setting_at(i)->variable);
        put_string(text, value);
    }
    da_put(text, "\n  },\n");
}

static void put_tallies(struct da_text *text, const uint64_t *tallies)
{
    da_put(text,
           "  \"forwarded\": {\"allocations\": %" PRIu64 ", \"frees\": %" PRIu64
           ", \"managed\": %" PRIu64 ", \"stream_ordered\": %" PRIu64 "},\n",
           tallies[DA_FORWARDED_ALLOCATIONS], tallies[DA_FORWARDED_FREES],
           tallies[DA_FORWARDED_MANAGED], tallies[DA_FORWARDED_STREAM_ORDERED]);
    da_put(text, "  \"rejected_frees\": %" PRIu64 ",\n", tallies[DA_REJECTED_FREES]);
}

static void put_times(struct da_text *text, const struct da_times *times)
{
    da_put(text, "  \"seconds\": {\"elapsed\": %s, \"in_driver\": %s, \"waiting\": %s},\n",
           da_seconds_text(times->elapsed, 9).text, da_seconds_text(times->in_driver, 9).text,
           da_seconds_text(times->waiting, 9).text);
}

/* Puts every counter, each after a comma. */
static void put_counters(struct da_text *text, int indent, const struct da_counters *counters)
{
    for (size_t i = 0; i < DA_COUNT(da_fields); i++)
        da_put(text, ",\n%*s\"%s\": %" PRIu64, indent, "", da_fields[i].name,
               da_field_get(counters, da_fields[i].offset));
}

/* Puts one device's counters as an element of an array. */
static void put_device(struct da_text *text, int indent, bool *first, int device,
                       const struct da_counters *counters)
{
    da_put(text, "%s\n%*s{\n%*s  \"device\": %d", *first ? "" : ",", indent, "", indent, "",
           device);
    put_counters(text, indent + 2, counters);
    da_put(text, "\n%*s}", indent, "");
    *first = false;
}

static void put_gpus(struct da_text *text, const struct da_reading *reading)
{
    const char *separator = "";
    da_put(text, "  \"gpus\": [");
    for (int device = 0; device < reading->device_count; device++) {
        const struct da_gpu *gpu = &reading->devices[device].gpu;
        if (!*gpu->name)
            continue;
        da_put(text, "%s\n    {\"device\": %d, \"gpu\": ", separator, device);
        put_string(text, gpu->name);
        da_put(text, ", \"uuid\": ");
        put_string(text, gpu->uuid);
        da_put(text, "}");
        separator = ",";
    }
    da_put(text, "\n  ],\n");
}

static void put_budgets(struct da_text *text, const struct da_reading *reading)
{
    const char *separator = "";
    da_put(text, "  \"budgets\": [");
    for (int number = 0; number < reading->device_count; number++) {
        const struct da_device_reading *device = &reading->devices[number];
        if (!device->budget)
            continue;
        da_put(text,
               "%s\n    {\"device\": %d, \"budget_bytes\": %" PRIu64 ", \"used_bytes\": %" PRIu64
               ", \"peak_used_bytes\": %" PRIu64 ", \"refusals\": %" PRIu64 "}",
               separator, number, device->budget, device->used, device->peak_used,
               device->refusals);
        separator = ",";
    }
    da_put(text, "\n  ],\n");
}

static void put_last_failure(struct da_text *text, const char *line)
{
    da_put(text, "  \"last_failure\": %s", *line ? "" : "null");
    if (*line)
        put_string(text, line);
    da_put(text, ",\n");
}

static void put_arenas(struct da_text *text, const struct da_reading *reading)
{
    bool first = true;
    da_put(text, "  \"arenas\": [");
    for (size_t i = 0; i < reading->count; i++)
        if (da_is_device_arena(&reading->accounts[i]))
            put_device(text, 4, &first, reading->accounts[i].device,
                       &reading->accounts[i].counters);
    da_put(text, "\n  ],\n");
}

static void put_kind(struct da_text *text, const struct da_reading *reading, enum da_kind kind)
{
    struct da_sum all = da_reading_sum(reading, kind, DA_EVERY_DEVICE);
    da_put(text, "\n    \"%s\": {\n      \"pooled\": %s,\n      \"unpooled_allocations\": %" PRIu64,
           da_kind_name(kind), truth(all.pooled), all.unpooled_allocations);
    put_counters(text, 6, &all.counters);
    da_put(text, ",\n      \"devices\": [");
    bool first = true;
    for (int device = DA_EVERY_DEVICE; da_reading_next_device(reading, &device);) {
        struct da_sum sum = da_reading_sum(reading, kind, device);
        if (sum.used)
            put_device(text, 8, &first, device, &sum.counters);
    }
    da_put(text, "%s]\n    }", first ? "" : "\n      ");
}

static void put_kinds(struct da_text *text, const struct da_reading *reading)
{
    da_put(text, "  \"kinds\": {");
    for (enum da_kind kind = DA_KIND_PINNED; kind < DA_KINDS; kind++) {
        put_kind(text, reading, kind);
        da_put(text, "%s", kind + 1 < DA_KINDS ? "," : "\n  }\n");
    }
}

void da_put_stats_json(struct da_text *text, const struct da_stats *stats)
{
    da_put(text, "{\n  \"schema\": %d,\n  \"version\": \"%s\",\n  \"strategy\": \"%s\",\n",
           DA_SCHEMA, DEVALLOC_VERSION, stats->subject->strategy);
    da_put(text, "  \"simulated\": %s,\n  \"intercepted\": %s,\n", truth(stats->subject->simulated),
           truth(stats->intercepted));
    put_process(text, stats);
    put_settings(text, &stats->subject->settings);
    put_times(text, &stats->reading->times);
    put_tallies(text, stats->reading->tallies);
    put_gpus(text, stats->reading);
    put_budgets(text, stats->reading);
    put_last_failure(text, stats->reading->last_failure);
    put_arenas(text, stats->reading);
    put_kinds(text, stats->reading);
    da_put(text, "}\n");
}
