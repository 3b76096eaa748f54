/* What `devalloc compare` makes of its times, as a table or as JSON. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "cli/common/child.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "cli/compare/trial.h"
#include "stats/fields.h"

/* Less than this is no reason to change anything, however steady the machine. */
#define LEAST_GAP 0.02
#define NEEDS_NO_QUOTES "%+,-./0123456789:=@ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz"

static int ascending(const void *one, const void *other)
{
    return (*(const double *)one > *(const double *)other) -
           (*(const double *)one < *(const double *)other);
}

/*
 * Sorts each way's times, and drops the ways that have no run. Those are the last, since ways take
 * their first turn in order.
 */
static void prepare(struct da_trial *trial)
{
    while (trial->count && !trial->ways[trial->count - 1].runs)
        trial->count--;
    for (size_t i = 0; i < trial->count; i++)
        qsort(trial->ways[i].seconds, trial->ways[i].runs, sizeof(double), ascending);
}

static double median(const struct da_way *way)
{
    return (way->seconds[(way->runs - 1) / 2] + way->seconds[way->runs / 2]) / 2;
}

/* The square of the median's standard error, about. */
static double uncertainty(const struct da_way *way)
{
    double squares = 0;
    for (size_t i = 0; i < way->runs; i++)
        squares += (way->seconds[i] - median(way)) * (way->seconds[i] - median(way));
    return squares / (double)(way->runs - 1) / (double)way->runs;
}

/*
 * Student's test at about 1%. The formula follows that distribution's table from two runs each up.
 */
static bool is_clearly_faster(const struct da_way *way, const struct da_way *other)
{
    double spare_runs = (double)da_min(way->runs, other->runs) - 1;
    double gap = median(other) - median(way);
    if (spare_runs < 1 || gap < LEAST_GAP * median(other))
        return false;
    double errors = 2.7 + 7 / (spare_runs * spare_runs);
    return gap * gap > errors * errors * (uncertainty(way) + uncertainty(other));
}

static bool is_faithful(const struct da_trial *trial, const struct da_way *way)
{
    return !way->failure && (!way->output_differs || trial->ways[0].output_differs);
}

/*
 * The way to recommend, or NULL if none beats the one without devalloc. A later way, which has more
 * flags, must be clearly faster than an earlier one.
 */
static const struct da_way *best_way(const struct da_trial *trial)
{
    const struct da_way *best = NULL;
    for (const struct da_way *way = trial->ways + 1; way < trial->ways + trial->count; way++)
        if (is_faithful(trial, way) && is_clearly_faster(way, trial->ways) &&
            (!best || is_clearly_faster(way, best)))
            best = way;
    return best;
}

static void put_word(FILE *line, const char *word)
{
    bool is_plain = *word && !word[strspn(word, NEEDS_NO_QUOTES)];
    fputs(is_plain ? " " : " '", line);
    for (; *word; word++)
        fprintf(line, *word == '\'' ? "%c\\''" : "%c", *word);
    fputs(is_plain ? "" : "'", line);
}

/* The command for a way, quoted for a shell. The caller frees it. */
static char *command_for(const struct da_trial *trial, const struct da_way *way)
{
    char *text;
    size_t size;
    FILE *line = open_memstream(&text, &size);
    if (!line)
        da_out_of_memory();
    fprintf(line, "devalloc run%s", trial->simulate ? " --simulate" : "");
    for (size_t i = 0; da_setting_at(i); i++) {
        char value[PATH_MAX];
        char *flag = da_format("--%s ", da_setting_at(i)->flag);
        if (!da_setting_show(da_setting_at(i), &trial->arguments->settings, value) &&
            !strstr(way->flags, flag)) {
            fprintf(line, " --%s", da_setting_at(i)->flag);
            put_word(line, value);
        }
        free(flag);
    }
    fprintf(line, "%s%s --", *way->flags ? " " : "", way->flags);
    for (char **word = trial->arguments->operands; *word; word++)
        put_word(line, *word);
    fclose(line);
    return text;
}

static void print_way(const struct da_trial *trial, const struct da_way *way)
{
    const struct da_way *plain = trial->ways;
    printf("%s%s%s\n", way->flags ? "devalloc" : "without devalloc",
           way->flags && *way->flags ? " " : "", way->flags ? way->flags : "");
    printf("  median %.3f s, from %.3f to %.3f s in %zu run%s\n", median(way), way->seconds[0],
           way->seconds[way->runs - 1], way->runs, da_plural(way->runs));
    if (trial->count > 1)
        printf("  %" PRIu64 " driver calls, peak memory %s\n", way->driver_calls,
               da_size_text(way->peak_bytes).text);
    if (way == plain)
        return;
    if (way->failure)
        printf("  it failed: %s\n", way->failure);
    else if (is_clearly_faster(way, plain))
        printf("  %.2f times faster\n", median(plain) / median(way));
    else if (is_clearly_faster(plain, way))
        printf("  %.2f times slower\n", median(way) / median(plain));
    else
        printf("  no clear difference\n");
    if (!way->failure && !is_faithful(trial, way))
        printf("  its output differed, so it is not recommended\n");
    if (way->flags && strstr(way->flags, "deferred"))
        printf("  `deferred` is safe for programs that do not use a free to wait for other work\n");
}

void da_trial_print(struct da_trial *trial)
{
    prepare(trial);
    for (size_t i = 0; i < trial->count; i++)
        print_way(trial, &trial->ways[i]);
    printf("\n");
    if (da_is_interrupted())
        printf("Interrupted: these are the runs that had finished.\n");
    if (trial->count < 2)
        return;
    if (trial->simulate || trial->simulated)
        printf("This ran on the simulated device, so the times mean nothing for a GPU.\n");
    if (!trial->intercepted)
        printf("The program made no CUDA allocation that devalloc saw.\n");
    if (trial->ways[0].output_differs)
        printf("The output differs between runs without devalloc too, so it was not compared.\n");
    const struct da_way *best = best_way(trial);
    char *command = best ? command_for(trial, best) : NULL;
    if (command)
        printf("Recommended:\n  %s\n", command);
    else
        printf("Nothing to recommend: no way was both clearly faster and faithful.\n");
    free(command);
}

static json_t *way_json(const struct da_trial *trial, const struct da_way *way)
{
    const struct da_way *plain = trial->ways;
    return json_pack(
        "{s:s?, s:i, s:f, s:f, s:f, s:f, s:b, s:b, s:s?, s:o, s:o}", "flags", way->flags, "runs",
        (int)way->runs, "median_seconds", median(way), "least_seconds", way->seconds[0],
        "most_seconds", way->seconds[way->runs - 1], "speedup", median(plain) / median(way),
        "clear", is_clearly_faster(way, plain) || is_clearly_faster(plain, way), "same_output",
        !way->failure && !way->output_differs, "failure", way->failure, "driver_calls",
        da_json_count(way->driver_calls), "peak_bytes", da_json_count(way->peak_bytes));
}

void da_trial_print_json(struct da_trial *trial)
{
    prepare(trial);
    json_t *results = json_array();
    for (size_t i = 0; i < trial->count; i++)
        json_array_append_new(results, way_json(trial, &trial->ways[i]));
    const struct da_way *best = best_way(trial);
    char *command = best ? command_for(trial, best) : NULL;
    json_t *all = json_pack("{s:i, s:b, s:b, s:o, s:o}", "schema", DA_SCHEMA, "simulated",
                            trial->simulate || trial->simulated, "interrupted", da_is_interrupted(),
                            "recommendation", command ? da_json_text(command) : json_null(),
                            "results", results);
    da_json_print(all);
    free(command);
}
