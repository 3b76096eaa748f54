/* A survey as a screen, as a plain table and as JSON. */
#include "cli/top/survey.h"

#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "stats/fields.h"

#define BAR_WIDTH 24
#define LONGEST_LINE 1400
#define DAMAGED "(record damaged, or another version's) "

#define HOME "\033[H"
#define CLEAR_LINE "\033[2K"
#define CLEAR_BELOW "\033[J"

struct page {
    bool on_terminal;
    int columns;
    size_t lines_left;
};

/* One kind of one process's memory on one device. A process that has none gets one empty row. */
struct row {
    const struct da_surveyed *process;
    const struct da_memory_row *usage;
};

static const struct da_memory_row no_usage = {.device = -1, .kind = DA_KINDS};

static struct da_size_text number(uint64_t value)
{
    struct da_size_text text;
    snprintf(text.text, sizeof text.text, "%" PRIu64, value);
    return text;
}

static struct da_size_text number_or_dash(long value)
{
    return value < 0 ? (struct da_size_text){"-"} : number((uint64_t)value);
}

static const char *or_dash(const char *text)
{
    return text && *text ? text : "-";
}

/* All but printable ASCII becomes '?': a terminal also obeys bytes from 0x80, in some encodings. */
DA_PRINTF(2, 3) static void print_line(struct page *page, const char *format, ...)
{
    char line[LONGEST_LINE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    for (char *letter = line; *letter; letter++)
        if (*letter < ' ' || *letter > '~')
            *letter = '?';
    if (page->lines_left)
        printf("%s%.*s\n", page->on_terminal ? CLEAR_LINE : "", page->columns, line);
    page->lines_left -= page->lines_left > 0;
}

/* Rows come by process, and the survey has its largest holder first. */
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
                (struct row){process, process->usage_count ? &process->usages[j] : &no_usage};
        }
    }
    return rows;
}

/* Processes number their devices differently, so a GPU is known by its UUID. */
static bool is_on_gpu(const struct da_memory_row *usage, const struct da_gpu *gpu)
{
    return usage->kind != DA_KIND_PINNED && usage->gpu.total_bytes &&
           strcmp(usage->gpu.uuid, gpu->uuid) == 0;
}

static int by_gpu_name(const void *one, const void *other)
{
    return strverscmp(((const struct row *)one)->usage->gpu.name,
                      ((const struct row *)other)->usage->gpu.name);
}

/* Draws the bar of the GPU in rows[index], unless an earlier row has it. */
static void draw_bar(struct page *page, const struct row *rows, size_t count, size_t index)
{
    const struct da_gpu *gpu = &rows[index].usage->gpu;
    uint64_t held = 0;
    for (size_t i = 0; i < count; i++) {
        if (is_on_gpu(rows[i].usage, gpu) ? i < index : i == index)
            return;
        held += is_on_gpu(rows[i].usage, gpu) ? rows[i].usage->held_bytes : 0;
    }
    double share = (double)held / (double)gpu->total_bytes;
    char bar[BAR_WIDTH + 1] = "";
    for (int i = 0; i < BAR_WIDTH; i++)
        bar[i] = i < share * BAR_WIDTH ? '#' : '.';
    print_line(page, "GPU %-3.12s [%s] %3.0f%% %10s of %s  %s", gpu->name, bar, 100 * share,
               da_size_text(held).text, da_size_text(gpu->total_bytes).text, gpu->uuid);
}

static void draw_bars(struct page *page, const struct da_survey *survey)
{
    size_t count;
    struct row *rows = list_rows(survey, &count);
    qsort(rows, count, sizeof *rows, by_gpu_name);
    for (size_t i = 0; i < count; i++)
        draw_bar(page, rows, count, i);
    free(rows);
}

/* The screen is narrow, and the program's folder says less than its arguments. */
static const char *without_folder(const char *command)
{
    const char *slash = memrchr(command, '/', strcspn(command, " "));
    return slash ? slash + 1 : command;
}

#define SCREEN_ROW "%-3.12s %7s %4s %-7.7s %10s %10s %10s %7s %s%s"

static void draw_rows(struct page *page, const struct da_survey *survey)
{
    size_t count;
    struct row *rows = list_rows(survey, &count);
    print_line(page, SCREEN_ROW, "GPU", "PID", "RANK", "KIND", "LIVE", "HELD", "PEAK", "CALLS/S",
               "", "COMMAND");
    for (size_t i = 0; i < count; i++) {
        const struct da_surveyed *process = rows[i].process;
        const struct da_memory_row *usage = rows[i].usage;
        if (page->lines_left == 1 && i + 1 < count)
            print_line(page, "and %zu more", count - i);
        print_line(page, SCREEN_ROW, or_dash(usage->gpu.name), number_or_dash(process->pid).text,
                   number_or_dash(process->rank).text,
                   usage->kind == DA_KIND_STREAM_ORDERED ? "async"
                                                         : or_dash(da_kind_name(usage->kind)),
                   da_size_text(usage->live_bytes).text, da_size_text(usage->held_bytes).text,
                   da_size_text(usage->peak_live_bytes).text, number(usage->calls_per_second).text,
                   process->damaged ? DAMAGED : "", without_folder(process->command));
    }
    free(rows);
}

#define BUDGET_ROW "%14s %6s %13s %13s %13s %9s"

/* Prints a table of the budgets, if any process has one. */
static void print_budgets(struct page *page, const struct da_survey *survey,
                          struct da_size_text (*shown)(uint64_t bytes))
{
    bool has_heading = false;
    for (size_t row = 0; row < survey->count; row++) {
        const struct da_surveyed *process = &survey->processes[row];
        for (int i = 0; i < process->device_count; i++) {
            const struct da_device_reading *device = &process->devices[i];
            if (!device->budget)
                continue;
            if (!has_heading)
                print_line(page, BUDGET_ROW, "BUDGET OF PID", "DEVICE", "SIZE", "USED", "PEAK",
                           "REFUSALS");
            has_heading = true;
            print_line(page, BUDGET_ROW, number_or_dash(process->pid).text, number_or_dash(i).text,
                       shown(device->budget).text, shown(device->used).text,
                       shown(device->peak_used).text, number(device->refusals).text);
        }
    }
}

#define TIMES_ROW "%14s %12s %12s %12s"

static void draw_times(struct page *page, const struct da_survey *survey)
{
    print_line(page, TIMES_ROW, "SECONDS OF PID", "ELAPSED", "IN DRIVER", "WAITING");
    for (size_t i = 0; i < survey->count; i++) {
        const struct da_times *times = &survey->processes[i].times;
        print_line(page, TIMES_ROW, number_or_dash(survey->processes[i].pid).text,
                   da_seconds_text(times->elapsed, 2).text,
                   da_seconds_text(times->in_driver, 2).text,
                   da_seconds_text(times->waiting, 2).text);
    }
}

void da_survey_draw(const struct da_survey *survey)
{
    struct winsize window = {0};
    ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
    /* The cursor needs the last line. */
    struct page page = {true, window.ws_col ? window.ws_col : INT_MAX,
                        window.ws_row > 2 ? window.ws_row - 1U : SIZE_MAX};
    printf(HOME);
    if (survey->count) {
        draw_bars(&page, survey);
        draw_rows(&page, survey);
        print_budgets(&page, survey, da_size_text);
    } else {
        print_line(&page, "None of your processes is using CUDA through devalloc.");
    }
    if (survey->count && page.lines_left > survey->count)
        draw_times(&page, survey);
    print_line(&page, "q quits");
    printf(CLEAR_BELOW);
}

/* Scripts read this table by its columns, so new ones go at the end. */
#define PLAIN_ROW "%6s %7s %-14s %13s %13s %13s %8s %-15s %4s %3s %s%s"

void da_survey_print(const struct da_survey *survey)
{
    struct page page = {false, INT_MAX, SIZE_MAX};
    size_t count;
    struct row *rows = list_rows(survey, &count);
    print_line(&page, PLAIN_ROW, "DEVICE", "PID", "KIND", "LIVE", "HELD", "PEAK", "CALLS/S", "NAME",
               "RANK", "GPU", "", "COMMAND");
    for (size_t i = 0; i < count; i++) {
        const struct da_surveyed *process = rows[i].process;
        const struct da_memory_row *usage = rows[i].usage;
        print_line(&page, PLAIN_ROW, number_or_dash(usage->device).text,
                   number_or_dash(process->pid).text, or_dash(da_kind_name(usage->kind)),
                   number(usage->live_bytes).text, number(usage->held_bytes).text,
                   number(usage->peak_live_bytes).text, number(usage->calls_per_second).text,
                   or_dash(process->name), number_or_dash(process->rank).text,
                   or_dash(usage->gpu.name), process->damaged ? DAMAGED : "", process->command);
    }
    free(rows);
    print_budgets(&page, survey, number);
}

static json_t *budgets_json(const struct da_surveyed *process)
{
    json_t *budgets = json_array();
    for (int i = 0; i < process->device_count; i++) {
        const struct da_device_reading *device = &process->devices[i];
        if (device->budget)
            json_array_append_new(budgets,
                                  json_pack("{s:i, s:o, s:o, s:o, s:o}", "device", i,
                                            "budget_bytes", da_json_count(device->budget),
                                            "used_bytes", da_json_count(device->used),
                                            "peak_used_bytes", da_json_count(device->peak_used),
                                            "refusals", da_json_count(device->refusals)));
    }
    return budgets;
}

static json_t *usage_json(const struct da_memory_row *usage)
{
    return json_pack("{s:i, s:o, s:o, s:s, s:o, s:o, s:o, s:o, s:o}", "device", usage->device,
                     "gpu", da_json_text(usage->gpu.name), "uuid", da_json_text(usage->gpu.uuid),
                     "kind", da_kind_name(usage->kind), "live_bytes",
                     da_json_count(usage->live_bytes), "held_bytes",
                     da_json_count(usage->held_bytes), "peak_live_bytes",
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
    return json_pack("{s:i, s:o, s:o, s:o, s:b, s:o, s:o, s:o}", "pid", process->pid, "name",
                     da_json_text(process->name), "command", da_json_text(process->command), "rank",
                     process->rank >= 0 ? json_integer(process->rank) : json_null(), "damaged",
                     process->damaged, "seconds", seconds, "memory", memory, "budgets",
                     budgets_json(process));
}

void da_survey_print_json(const struct da_survey *survey)
{
    json_t *processes = json_array();
    for (size_t i = 0; i < survey->count; i++)
        json_array_append_new(processes, process_json(&survey->processes[i]));
    json_t *all = json_pack("{s:i, s:o}", "schema", DA_SCHEMA, "processes", processes);
    da_json_print(all);
}
