/* Beginning and ending the statistics and the trace. */
#include "stats/accounting.h"

#include <stdio.h>

#include "base/message.h"
#include "process/environment.h"
#include "process/guest.h"
#include "process/watcher.h"
#include "stats/stats.h"
#include "stats/trace_writer.h"

static struct da_once begun DA_PER_PROCESS;
static struct da_once files_opened DA_PER_PROCESS;
static atomic_bool is_simulated;

static struct da_moment start;

void da_accounting_note_start(void)
{
    start = da_moment_now();
}

static void describe_process(void)
{
    struct da_shared *shared = da_shared();
    struct da_subject *subject = &shared->subject;
    subject->settings = *da_process_settings();
    subject->simulated = is_simulated;
    subject->start = start.ticks ? start : da_moment_now();
    snprintf(subject->strategy, sizeof subject->strategy, "%s", subject->settings.strategy);
    da_origin_find(&subject->origin, DA_STATS_OUTPUT, subject->settings.stats == DA_STATS_FILE);
    shared->format = DA_SHARED_FORMAT;
}

static void begin(void)
{
    describe_process();
    const struct da_settings *settings = da_process_settings();
    bool tracing = *settings->trace_path && da_trace_open(settings->trace_path);
    if (tracing || settings->stats != DA_STATS_OFF || settings->checks & DA_CHECK_LEAKS)
        da_shared()->watched = da_watcher_enrol(da_shared_segment());
}

void da_accounting_begin(bool simulated)
{
    is_simulated = simulated;
    da_once(&begun, begin);
}

void da_accounting_begin_late(bool simulated, bool bypassed)
{
    da_shared()->bypassed = bypassed;
    is_simulated = simulated;
    da_once(&begun, describe_process);
}

bool da_accounting_has_begun(void)
{
    return begun.done;
}

static void open_files(void)
{
    const struct da_settings *settings = da_process_settings();
    if (settings->stats == DA_STATS_FILE)
        da_output_open(DA_STATS_OUTPUT, settings->stats_path, NULL);
    if (*settings->profile_path)
        da_output_open(DA_PROFILE_OUTPUT, settings->profile_path, NULL);
}

void da_accounting_open_files(void)
{
    da_once(&files_opened, open_files);
}

static void write_stats(struct da_shared *shared)
{
    struct da_reading reading;
    if (!da_reading_take_own(&reading)) {
        da_message("no host memory to write the statistics");
        return;
    }
    /* A launcher may have given the rank since the process began. */
    shared->subject.origin.identity = da_own_identity();
    da_stats_write(&(struct da_stats){&shared->subject, &reading, shared->intercepted,
                                      shared->ending, shared->bypassed});
    shared->reported = true;
    da_reading_release(&reading);
}

void da_accounting_say_held_failure(void)
{
    if (da_stderr_is_original()) {
        da_say_held_failure(da_shared());
        da_shared()->has_held_failure = false;
    }
}

void da_accounting_end(enum da_ending ending)
{
    struct da_shared *shared = da_shared();
    shared->ending = (uint8_t)ending;
    da_trace_finish();
    da_accounting_say_held_failure();
    /* If the program has closed stderr, the watcher may still have it. */
    enum da_stats_target target = da_process_settings()->stats;
    if (target == DA_STATS_FILE || (target == DA_STATS_STDERR && da_stderr_is_original()))
        write_stats(shared);
}
