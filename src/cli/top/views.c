#include "cli/top/survey.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "stats/fields.h"

#define ROW "%6s %7s %-14s %*s %*s %*s %8s %s"
#define WIDTH_IN_BYTES 13
#define WIDTH_WITH_UNIT 10
#define LONGEST_LINE 256
#define TIMES_ROW "%14s %12s %12s %12s"

#define HOME "\033[H"
#define CLEAR_LINE "\033[2K"
#define CLEAR_BELOW "\033[J"

struct page {
    bool on_terminal;
    int columns;
    size_t lines;
};

/* `usage` is NULL for a process that has none. */
struct row {
    const struct da_surveyed *process;
    const struct da_memory_row *usage;
};

static struct da_size_text number(uint64_t value)
{
    struct da_size_text text;
    snprintf(text.text, sizeof text.text, "%" PRIu64, value);
    return text;
}

/* All but printable ASCII becomes '?': a terminal also obeys bytes from 0x80, in some encodings. */
static void print_line(const struct page *page, char *line)
{
    for (char *letter = line; *letter; letter++)
        if (*letter < ' ' || *letter > '~')
            *letter = '?';
    printf("%s%.*s\n", page->on_terminal ? CLEAR_LINE : "", page->columns, line);
}

static void print_row(const struct page *page, struct row row)
{
    struct da_size_text (*bytes)(uint64_t) = page->on_terminal ? da_size_text : number;
    int width = page->on_terminal ? WIDTH_WITH_UNIT : WIDTH_IN_BYTES;
    const struct da_memory_row *usage =
        row.usage ? row.usage : &(struct da_memory_row){.device = -1};
    const char *kind = row.usage ? da_kind_name(usage->kind) : "-";
    char line[LONGEST_LINE];
    snprintf(line, sizeof line, ROW "%s",
             usage->device < 0 ? "-" : number((uint64_t)usage->device).text,
             number((uint64_t)row.process->pid).text, kind, width, bytes(usage->live_bytes).text,
             width, bytes(usage->held_bytes).text, width, bytes(usage->peak_live_bytes).text,
             number(usage->calls_per_second).text, row.process->name,
             row.process->damaged ? " (record damaged, or another version's)" : "");
    print_line(page, line);
}

static void print_heading(const struct page *page)
{
    int width = page->on_terminal ? WIDTH_WITH_UNIT : WIDTH_IN_BYTES;
    char line[LONGEST_LINE];
    snprintf(line, sizeof line, ROW, "DEVICE", "PID", "KIND", width, "LIVE", width, "HELD", width,
             "PEAK", "CALLS/S", "NAME");
    print_line(page, line);
}

static int device_of(const struct row *row)
{
    return row->usage && row->usage->device >= 0 ? row->usage->device : INT_MAX;
}

static int by_device_pid_and_kind(const void *one, const void *other)
{
    const struct row *first = one;
    const struct row *second = other;
    if (device_of(first) != device_of(second))
        return device_of(first) - device_of(second);
    if (first->process != second->process)
        return first->process < second->process ? -1 : 1;
    return (first->usage > second->usage) - (first->usage < second->usage);
}

static struct row *list_rows(const struct da_survey *survey, size_t *count)
{
    struct row *rows = NULL;
    size_t room = 0;
    *count = 0;
    for (size_t i = 0; i < survey->count; i++) {
        const struct da_surveyed *process = &survey->processes[i];
        for (size_t j = 0; j < da_max(process->usage_count, 1); j++) {
            rows = da_reach(rows, &room, *count, sizeof *rows);
            rows[(*count)++] =
                (struct row){process, process->usage_count ? &process->usages[j] : NULL};
        }
    }
    if (rows)
        qsort(rows, *count, sizeof *rows, by_device_pid_and_kind);
    return rows;
}

static void print_times(const struct page *page, const struct da_survey *survey)
{
    char line[LONGEST_LINE];

    snprintf(line, sizeof line, TIMES_ROW, "SECONDS OF PID", "ELAPSED", "IN DRIVER", "WAITING");
    print_line(page, line);
    for (const struct da_surveyed *each = survey->processes;
         each < survey->processes + survey->count; each++) {
        snprintf(line, sizeof line, TIMES_ROW, number((uint64_t)each->pid).text,
                 da_seconds_text(each->times.elapsed, 2).text,
                 da_seconds_text(each->times.in_driver, 2).text,
                 da_seconds_text(each->times.waiting, 2).text);
        print_line(page, line);
    }
}

static void print_table(const struct page *page, const struct da_survey *survey)
{
    size_t count;
    struct row *rows = list_rows(survey, &count);
    size_t shown = count < page->lines ? count : page->lines - 2;
    print_heading(page);
    for (size_t i = 0; i < shown; i++)
        print_row(page, rows[i]);
    if (shown < count)
        printf(CLEAR_LINE "and %zu more\n", count - shown);
    if (!count && page->on_terminal)
        print_line(page, (char[]){"None of your processes is using CUDA through devalloc."});
    /* Scripts read the plain table by its columns, and get the times from the JSON. */
    if (count && page->on_terminal && count + survey->count + 2 <= page->lines)
        print_times(page, survey);
    free(rows);
}

void da_survey_draw(const struct da_survey *survey)
{
    struct winsize window = {0};
    ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
    /* The cursor needs the last line. */
    struct page page = {true, window.ws_col ? window.ws_col : INT_MAX,
                        window.ws_row > 2 ? window.ws_row - 1U : SIZE_MAX};
    printf(HOME);
    print_table(&page, survey);
    printf(CLEAR_BELOW);
}

void da_survey_print(const struct da_survey *survey)
{
    print_table(&(struct page){false, INT_MAX, SIZE_MAX}, survey);
}

static json_t *usage_json(const struct da_memory_row *usage)
{
    return json_pack("{s:i, s:s, s:o, s:o, s:o, s:o, s:o}", "device", usage->device, "kind",
                     da_kind_name(usage->kind), "live_bytes", da_json_count(usage->live_bytes),
                     "held_bytes", da_json_count(usage->held_bytes), "peak_live_bytes",
                     da_json_count(usage->peak_live_bytes), "calls", da_json_count(usage->calls),
                     "calls_per_second", da_json_count(usage->calls_per_second));
}

static json_t *process_json(const struct da_surveyed *process)
{
    json_t *memory = json_array();
    for (size_t i = 0; i < process->usage_count; i++)
        json_array_append_new(memory, usage_json(&process->usages[i]));
    json_t *seconds = json_pack("{s:f, s:f, s:f}", "elapsed", (double)process->times.elapsed / 1e9,
                                "in_driver", (double)process->times.in_driver / 1e9, "waiting",
                                (double)process->times.waiting / 1e9);
    return json_pack("{s:i, s:o, s:o, s:b, s:o, s:o}", "pid", process->pid, "name",
                     da_json_text(process->name), "rank",
                     process->rank >= 0 ? json_integer(process->rank) : json_null(), "damaged",
                     process->damaged, "seconds", seconds, "memory", memory);
}

void da_survey_print_json(const struct da_survey *survey)
{
    json_t *processes = json_array();
    for (size_t i = 0; i < survey->count; i++)
        json_array_append_new(processes, process_json(&survey->processes[i]));
    json_t *all = json_pack("{s:i, s:o}", "schema", DA_SCHEMA, "processes", processes);
    json_dumpf(all, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9));
    printf("\n");
    json_decref(all);
}
