#include "stats/session.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "process/environment.h"
#include "process/once.h"
#include "process/watcher.h"
#include "stats/stats.h"
#include "stats/trace_writer.h"

static struct progress {
    struct da_once settings_read;
    struct da_once begun;
    struct da_once files_opened;
} progress;

static struct da_settings settings;
static char first_folder[PATH_MAX] = ".";
static atomic_bool is_simulated;

void da_process_note_start(void)
{
    if (!getcwd(first_folder, sizeof first_folder))
        strcpy(first_folder, ".");
    da_environment_note();
    da_stderr_note();
}

static void read_settings(void)
{
    da_environment_read_settings(&settings);
}

const struct da_settings *da_process_settings(void)
{
    da_once(&progress.settings_read, read_settings);
    return &settings;
}

const char *da_process_folder(void)
{
    return first_folder;
}

static void describe_process(void)
{
    struct da_record *record = da_record();
    struct da_subject *subject = &record->subject;
    subject->settings = *da_process_settings();
    subject->simulated = is_simulated;
    snprintf(subject->strategy, sizeof subject->strategy, "%s", settings.strategy);
    da_origin_find(&subject->origin, settings.stats == DA_STATS_FILE ? DA_STATS_VARIABLE : NULL,
                   first_folder);
    record->format = DA_RECORD_FORMAT;
}

static void begin(void)
{
    describe_process();
    bool tracing = *settings.trace_path && da_trace_open(settings.trace_path, first_folder);
    if (tracing || settings.stats != DA_STATS_OFF)
        da_watcher_start(da_record_segment());
}

void da_process_begin(bool simulated)
{
    is_simulated = simulated;
    da_once(&progress.begun, begin);
}

void da_process_begin_late(bool simulated)
{
    is_simulated = simulated;
    da_once(&progress.begun, describe_process);
}

bool da_process_has_begun(void)
{
    return progress.begun.done;
}

void da_process_note_interception(void)
{
    da_record()->intercepted = true;
}

static void open_files(void)
{
    if (settings.stats == DA_STATS_FILE)
        da_output_reserve(DA_STATS_VARIABLE, settings.stats_path, first_folder);
    if (*settings.profile_path)
        da_output_reserve("DEVALLOC_PROFILE", settings.profile_path, first_folder);
}

void da_process_open_files(void)
{
    da_once(&progress.files_opened, open_files);
}

static void write_stats(struct da_record *record)
{
    struct da_reading reading;
    if (!da_reading_take_own(&reading)) {
        da_message("no host memory to write the statistics");
        return;
    }
    /* A launcher may have given the rank since the process began. */
    record->subject.origin.identity = da_own_identity();
    da_stats_write(
        &(struct da_stats){&record->subject, &reading, record->intercepted, record->ending});
    record->reported = true;
    da_reading_release(&reading);
}

void da_process_end(enum da_ending ending)
{
    struct da_record *record = da_record();
    record->ending = (uint8_t)ending;
    da_trace_finish();
    /* If the program has closed stderr, a watcher may still have it. */
    if (settings.stats == DA_STATS_FILE ||
        (settings.stats == DA_STATS_STDERR && da_stderr_is_original()))
        write_stats(record);
}

void da_process_forget(void)
{
    progress = (struct progress){0};
    da_trace_forget();
    da_output_forget_reserved();
    da_record_forget();
}
