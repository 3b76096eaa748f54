#include "record/stats.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/message.h"
#include "base/name.h"
#include "base/pages.h"
#include "base/path.h"
#include "record/fields.h"
#include "record/output.h"
#include "record/utf8.h"

/* Two paths with every byte escaped, and the rest. */
#define ROOM_FOR_PROCESS (16 * PATH_MAX)
#define ROOM_FOR_ARENA 1024

struct text {
    char *data;
    size_t length;
    size_t size;
};

DA_PRINTF(2, 3) static void put(struct text *text, const char *format, ...)
{
    size_t room = text->size - text->length;
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(text->data + text->length, room, format, arguments);
    va_end(arguments);
    text->length += da_min((size_t)length, room - 1);
}

static void put_arena_table(struct text *text, const struct da_arena_stats *arena)
{
    const struct da_counters *counters = &arena->counters;
    put(text, "  device %d\n", arena->device);
    put(text, "    served        %" PRIu64 " allocations, %" PRIu64 " frees", counters->allocations,
        counters->frees);
    if (counters->failures)
        put(text, ", %" PRIu64 " out of memory", counters->failures);
    put(text, "\n    driver calls  %" PRIu64 " allocations, %" PRIu64 " frees\n",
        counters->driver_allocations, counters->driver_frees);
    put(text, "    live          %s, peak %s\n", da_size_text(counters->live_bytes).text,
        da_size_text(counters->peak_live_bytes).text);
    put(text, "    held          %s, peak %s\n", da_size_text(counters->held_bytes).text,
        da_size_text(counters->peak_held_bytes).text);
    put(text, "    largest free  %s\n", da_size_text(counters->largest_free_bytes).text);
    uint64_t unfreed = counters->live_blocks + counters->dropped_blocks;
    put(text, "    never freed   %" PRIu64 " block%s, %s\n", unfreed, da_plural(unfreed),
        da_size_text(counters->live_bytes + counters->dropped_bytes).text);
}

static void put_table(struct text *text, const struct da_stats *stats)
{
    put(text, "devalloc: %s, pid %ld", stats->settings->strategy, (long)getpid());
    if (da_rank() >= 0)
        put(text, ", rank %ld", da_rank());
    put(text, "%s\n", stats->simulated ? ", simulated device" : "");
    if (!stats->intercepted) {
        put(text, "  CUDA was loaded, but nothing was intercepted; "
                  "`devalloc doctor PROGRAM` looks for the cause\n");
        return;
    }
    for (size_t i = 0; i < stats->arena_count; i++)
        put_arena_table(text, &stats->arenas[i]);
    const struct da_forwarded *forwarded = &stats->forwarded;
    put(text, "  forwarded       %" PRIu64 " allocations, %" PRIu64 " frees",
        forwarded->allocations, forwarded->frees);
    if (forwarded->managed)
        put(text, ", %" PRIu64 " managed", forwarded->managed);
    if (forwarded->stream_ordered)
        put(text, ", %" PRIu64 " stream-ordered", forwarded->stream_ordered);
    put(text, "\n");
    if (stats->rejected_frees)
        put(text, "  rejected frees  %" PRIu64 " (freed twice, or not the start of a block)\n",
            stats->rejected_frees);
}

static void put_string(struct text *text, const char *string)
{
    put(text, "\"");
    while (*string) {
        size_t length = da_utf8_length(string);
        if (!length)
            put(text, "\\ufffd");
        else if ((unsigned char)*string < ' ' || strchr("\"\\", *string))
            put(text, "\\u%04x", (unsigned)*string);
        else
            for (size_t i = 0; i < length; i++)
                put(text, "%c", string[i]);
        string += da_max(length, 1);
    }
    put(text, "\"");
}

static void put_process_json(struct text *text)
{
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    put(text, "  \"pid\": %ld,\n  \"host\": ", (long)getpid());
    put_string(text, host);
    if (da_rank() >= 0)
        put(text, ",\n  \"rank\": %ld,\n", da_rank());
    else
        put(text, ",\n  \"rank\": null,\n");
}

static void put_settings_json(struct text *text, const struct da_settings *settings)
{
    put(text, "  \"settings\": {");
    for (size_t i = 0; da_setting_at(i); i++) {
        char value[PATH_MAX];
        da_setting_at(i)->show(settings, value, sizeof value);
        put(text, "%s\n    \"%s\": ", i ? "," : "", da_setting_at(i)->variable);
        put_string(text, value);
    }
    put(text, "\n  },\n");
}

static void put_arena_json(struct text *text, const struct da_arena_stats *arena)
{
    put(text, "\n    {\n      \"device\": %d", arena->device);
    for (size_t i = 0; i < DA_COUNT(da_fields); i++)
        put(text, ",\n      \"%s\": %" PRIu64, da_fields[i].name,
            da_field_get(&arena->counters, da_fields[i].offset));
    put(text, "\n    }");
}

static void put_json(struct text *text, const struct da_stats *stats)
{
    const struct da_forwarded *forwarded = &stats->forwarded;
    put(text, "{\n  \"schema\": %d,\n  \"version\": \"%s\",\n  \"strategy\": \"%s\",\n", DA_SCHEMA,
        DEVALLOC_VERSION, stats->settings->strategy);
    put(text, "  \"simulated\": %s,\n  \"intercepted\": %s,\n", stats->simulated ? "true" : "false",
        stats->intercepted ? "true" : "false");
    put_process_json(text);
    put_settings_json(text, stats->settings);
    put(text,
        "  \"forwarded\": {\"allocations\": %" PRIu64 ", \"frees\": %" PRIu64
        ", \"managed\": %" PRIu64 ", \"stream_ordered\": %" PRIu64 "},\n",
        forwarded->allocations, forwarded->frees, forwarded->managed, forwarded->stream_ordered);
    put(text, "  \"rejected_frees\": %" PRIu64 ",\n  \"arenas\": [", stats->rejected_frees);
    for (size_t i = 0; i < stats->arena_count; i++) {
        put(text, "%s", i ? "," : "");
        put_arena_json(text, &stats->arenas[i]);
    }
    put(text, "\n  ]\n}\n");
}

static bool wants_json(const struct da_settings *settings)
{
    const char *extension = strrchr(settings->stats_path, '.');
    return settings->stats == DA_STATS_FILE && extension &&
           da_name_matches(".json", extension, strlen(extension));
}

static void deliver(const struct text *text, const struct da_settings *settings, const char *folder)
{
    struct da_output output;
    if (settings->stats == DA_STATS_STDERR) {
        da_write_all(STDERR_FILENO, text->data, text->length);
    } else if (da_output_open(&output, "DEVALLOC_STATS", settings->stats_path, folder)) {
        da_output_write(&output, text->data, text->length);
        da_output_close(&output);
    }
}

void da_stats_write(const struct da_stats *stats, const char *folder)
{
    if (stats->settings->stats == DA_STATS_OFF)
        return;
    struct text text = {.size = ROOM_FOR_PROCESS + stats->arena_count * ROOM_FOR_ARENA};
    text.data = da_pages_allocate(text.size);
    if (!text.data) {
        da_message("DEVALLOC_STATS: no host memory to write the statistics with");
        return;
    }
    struct da_intrusion intrusion = da_intrusion_begin();
    (wants_json(stats->settings) ? put_json : put_table)(&text, stats);
    deliver(&text, stats->settings, folder);
    da_pages_release(text.data, text.size);
    da_intrusion_end(intrusion);
}
