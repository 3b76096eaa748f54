/* Choosing the form of the statistics, and where they go. */
#include "stats/stats.h"

#include <string.h>

#include "base/message.h"
#include "base/pages.h"
#include "base/text.h"

/* Three paths with every byte escaped, and the rest. */
#define ROOM_FOR_PROCESS (24 * PATH_MAX)
#define ROOM_FOR_ACCOUNT 2048

static bool wants_json(const struct da_settings *settings)
{
    const char *extension = strrchr(settings->stats_path, '.');
    return settings->stats == DA_STATS_FILE && extension &&
           da_name_matches(".json", extension, strlen(extension));
}

static void deliver(const struct da_text *text, const struct da_subject *subject)
{
    if (subject->settings.stats == DA_STATS_STDERR) {
        da_write_stderr(text->data, text->length);
        return;
    }
    struct da_output *output =
        da_output_open(DA_STATS_OUTPUT, subject->settings.stats_path, &subject->origin);
    if (output) {
        da_output_write(output, text->data, text->length);
        da_output_close(output);
    }
}

void da_stats_write(const struct da_stats *stats)
{
    const struct da_settings *settings = &stats->subject->settings;
    bool has_news = stats->intercepted || stats->bypassed;
    /* A launcher has no rank, and would take the file of rank 0. */
    bool is_rankless =
        stats->subject->origin.identity.rank < 0 && strstr(settings->stats_path, "%r");
    if (settings->stats == DA_STATS_OFF ||
        (!has_news && (settings->stats == DA_STATS_STDERR || is_rankless)))
        return;
    struct da_text text = {.size = ROOM_FOR_PROCESS +
                                   (stats->reading->count + (size_t)stats->reading->device_count) *
                                       ROOM_FOR_ACCOUNT};
    text.data = da_pages_allocate(text.size);
    if (!text.data) {
        da_message("DEVALLOC_STATS: no host memory to write the statistics with");
        return;
    }
    struct da_thread_state saved_state = da_thread_save();
    (wants_json(settings) ? da_put_stats_json : da_put_stats_table)(&text, stats);
    deliver(&text, stats->subject);
    da_pages_release(text.data, text.size);
    da_thread_restore(saved_state);
}
