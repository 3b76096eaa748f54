/* Finding the shared segments, and reading each process from its own. */
#include "cli/top/survey.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/lock.h"
#include "cli/common/memory.h"
#include "stats/reading.h"
#include "stats/segment.h"

/* Reads a file of the process into a zeroed `text`, without its last byte, which only ends it. */
static void read_text(pid_t pid, const char *name, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%ld/%s", (long)pid, name);
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    size_t length = fread(text, 1, size, file);
    fclose(file);
    if (length)
        text[--length] = '\0';
    /* A process that sets its title leaves zeros after it. */
    while (length && !text[length - 1])
        length--;
    for (char *gap = text; (gap = memchr(gap, 0, length - (size_t)(gap - text)));)
        *gap = ' ';
}

static void list_usages(struct da_surveyed *process, const struct da_reading *reading)
{
    size_t room = 0;
    for (int device = DA_EVERY_DEVICE; da_reading_next_device(reading, &device);) {
        for (enum da_kind kind = DA_KIND_DEVICE; kind < DA_KINDS; kind++) {
            struct da_sum sum = da_reading_sum(reading, kind, device);
            if (!sum.used)
                continue;
            process->usages =
                da_reach(process->usages, &room, process->usage_count, sizeof *process->usages);
            process->usages[process->usage_count++] = (struct da_memory_row){
                .device = device,
                .gpu = da_reading_device(reading, device)->gpu,
                .kind = kind,
                .live_bytes = sum.counters.live_bytes,
                .held_bytes = sum.counters.held_bytes + sum.unpooled_live_bytes,
                .peak_live_bytes = sum.counters.peak_live_bytes,
                .calls = sum.counters.allocations + sum.counters.frees,
            };
        }
    }
}

static void read_record(struct da_surveyed *process, const struct da_shared *shared)
{
    struct da_reading reading;
    process->damaged = shared->format != DA_SHARED_FORMAT;
    if (process->damaged)
        return;
    if (!da_reading_take(&reading, shared))
        da_out_of_memory();
    process->damaged = reading.damaged;
    process->times = reading.times;
    process->rank = shared->subject.origin.identity.rank;
    list_usages(process, &reading);
    process->device_count = reading.device_count;
    process->devices = da_zeroed((size_t)reading.device_count, sizeof *process->devices);
    memcpy(process->devices, reading.devices,
           (size_t)reading.device_count * sizeof *process->devices);
    da_reading_release(&reading);
}

/* A segment outlives its process for as long as a watcher or a raw clone has it. */
static bool is_running(pid_t pid)
{
    return pid > 0 && (kill(pid, 0) == 0 || errno != ESRCH);
}

static bool survey_segment(struct da_surveyed *process, const struct da_segment *segment)
{
    if (segment->size != DA_SHARED_BYTES || !is_running(segment->maker))
        return false;
    const struct da_shared *shared = da_segment_attach(segment->id, DA_SHARED_BYTES, false);
    if (!shared)
        return false;
    bool begun = shared->format != 0;
    if (begun) {
        *process = (struct da_surveyed){.pid = segment->maker, .segment = segment->id, .rank = -1};
        read_text(process->pid, "comm", process->name, sizeof process->name);
        read_text(process->pid, "cmdline", process->command, sizeof process->command);
        read_record(process, shared);
    }
    da_segment_detach(shared);
    return begun;
}

static uint64_t earlier_calls(const struct da_surveyed *earlier, const struct da_memory_row *usage)
{
    for (size_t i = 0; i < earlier->usage_count; i++)
        if (earlier->usages[i].device == usage->device && earlier->usages[i].kind == usage->kind)
            return da_min(earlier->usages[i].calls, usage->calls);
    return 0;
}

static void work_out_rates(struct da_surveyed *process, const struct da_surveyed *earlier,
                           uint64_t milliseconds)
{
    if (!earlier || earlier->segment != process->segment || !milliseconds)
        return;
    for (size_t i = 0; i < process->usage_count; i++) {
        struct da_memory_row *usage = &process->usages[i];
        uint64_t calls = usage->calls - earlier_calls(earlier, usage);
        usage->calls_per_second = (calls * 1000 + milliseconds / 2) / milliseconds;
    }
}

static uint64_t held_by(const struct da_surveyed *process)
{
    uint64_t held = 0;
    for (size_t i = 0; i < process->usage_count; i++)
        held += process->usages[i].held_bytes;
    return held;
}

static int largest_first(const void *one, const void *other)
{
    const struct da_surveyed *a = one;
    const struct da_surveyed *b = other;
    if (held_by(a) != held_by(b))
        return held_by(a) > held_by(b) ? -1 : 1;
    return a->pid - b->pid;
}

struct da_survey da_survey_take(const struct da_survey *earlier)
{
    struct da_survey survey = {.milliseconds = da_milliseconds()};
    struct da_segment segment;
    struct da_surveyed process;
    size_t room = 0;
    for (int position = 0; da_segment_next(&position, &segment);) {
        if (!survey_segment(&process, &segment))
            continue;
        work_out_rates(&process, da_survey_find(earlier, process.pid),
                       survey.milliseconds - earlier->milliseconds);
        survey.processes = da_reach(survey.processes, &room, survey.count, sizeof process);
        survey.processes[survey.count++] = process;
    }
    if (survey.count)
        qsort(survey.processes, survey.count, sizeof process, largest_first);
    return survey;
}

void da_survey_release(struct da_survey *survey)
{
    da_survey_keep(survey, NULL, 0);
    free(survey->processes);
}

const struct da_surveyed *da_survey_find(const struct da_survey *survey, pid_t pid)
{
    for (size_t i = 0; i < survey->count; i++)
        if (survey->processes[i].pid == pid)
            return &survey->processes[i];
    return NULL;
}

static bool is_among(pid_t pid, const pid_t *pids, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (pids[i] == pid)
            return true;
    return false;
}

void da_survey_keep(struct da_survey *survey, const pid_t *pids, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < survey->count; i++) {
        if (is_among(survey->processes[i].pid, pids, count)) {
            survey->processes[kept++] = survey->processes[i];
        } else {
            free(survey->processes[i].usages);
            free(survey->processes[i].devices);
        }
    }
    survey->count = kept;
}
