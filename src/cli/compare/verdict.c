/* What `devalloc compare` makes of its runs, as a table or as JSON. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "base/text.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "cli/compare/trial.h"
#include "stats/fields.h"

#define NEEDS_NO_QUOTES "%+,-./0123456789:=@ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz"

/* Why a way must not be recommended, however fast it is, or NULL. The caller frees it. */
static char *objection_to(const struct da_trial *trial, const struct da_way *way)
{
    if (way->failure)
        return da_format("it failed: %s", way->failure);
    char *difference = da_difference(trial, way);
    if (difference)
        return difference;
    /* A program that survives a failed allocation may do less work, or other work. */
    if (way->most_failures > trial->ways[1].most_failures)
        return da_format("more of its allocations ran out of memory");
    if (way->can_change_results && !da_can_check(trial))
        return da_format("it can change the program's results, which could not be checked.\n"
                         "  To check them, give --result a file that is the same after each run.");
    return NULL;
}

static bool has_too_few_runs(const struct da_trial *trial)
{
    return trial->ways[0].runs < DA_LEAST_RUNS;
}

/*
 * The fastest way that beats the one without devalloc, or NULL. A later way, which has more flags,
 * must be clearly faster than an earlier one.
 */
static const struct da_way *recommended_way(const struct da_trial *trial)
{
    const struct da_way *best = NULL;
    for (const struct da_way *way = trial->ways + 1; way < trial->ways + trial->count; way++) {
        char *objection = objection_to(trial, way);
        if (!objection && da_is_clearly_faster(way, trial->ways) &&
            (!best || da_is_clearly_faster(way, best)))
            best = way;
        free(objection);
    }
    return has_too_few_runs(trial) ? NULL : best;
}

static bool is_simulated(const struct da_trial *trial)
{
    return trial->simulate || trial->ways[1].counts.simulated;
}

/* Without devalloc there are no statistics, but the driver gets the program's own calls. */
static uint64_t driver_calls(const struct da_trial *trial, const struct da_way *way)
{
    return way->flags ? way->counts.driver_calls : trial->ways[1].counts.calls;
}

static uint64_t peak_bytes(const struct da_trial *trial, const struct da_way *way)
{
    return way->flags ? way->counts.peak_held : trial->ways[1].counts.peak_live;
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

static void print_gain(const struct da_trial *trial, const struct da_way *way)
{
    const struct da_way *plain = trial->ways;
    double speedup = da_median(plain) / da_median(way);
    if (has_too_few_runs(trial))
        printf("  too few runs to tell\n");
    else if (da_is_clearly_faster(way, plain))
        printf("  %.2f times faster\n", speedup);
    else if (da_is_clearly_faster(plain, way))
        printf("  %.2f times slower\n", 1 / speedup);
    else if (da_may_be_faster(way, plain))
        printf("  perhaps %.2f times faster, but the times overlap; try more --runs\n", speedup);
    else
        printf("  no clear difference\n");
}

static void print_errors(const char *errors)
{
    while (*errors) {
        int length = (int)strcspn(errors, "\n");
        char *line = da_format("%.*s", length, errors);
        da_make_printable(line);
        printf("  | %s\n", line);
        free(line);
        errors += length + (errors[length] == '\n');
    }
}

static void print_way(const struct da_trial *trial, const struct da_way *way)
{
    printf("%s%s%s\n", way->flags ? "devalloc" : "without devalloc",
           way->flags && *way->flags ? " " : "", way->flags ? way->flags : "");
    if (way->failure) {
        printf("  it failed: %s\n", way->failure);
        print_errors(way->errors);
        return;
    }
    printf("  median %.3f s, from %.3f to %.3f s in %zu run%s\n", da_median(way), way->seconds[0],
           way->seconds[way->runs - 1], way->runs, da_plural(way->runs));
    if (trial->ways[1].counts.intercepted && (way->flags || !trial->ways[1].failure))
        printf("  %" PRIu64 " driver calls, peak memory %s\n", driver_calls(trial, way),
               da_size_text(peak_bytes(trial, way)).text);
    if (!way->flags)
        return;
    print_gain(trial, way);
    char *objection = objection_to(trial, way);
    if (objection)
        printf("  not recommended: %s\n", objection);
    free(objection);
}

static void print_what_was_compared(const struct da_trial *trial)
{
    const struct da_evidence *plain = &trial->ways[0].evidence;
    if (plain->most_printed)
        printf("Compared %zu of %zu line%s of output%s.\n", plain->lines.count, plain->most_printed,
               da_plural(plain->most_printed),
               plain->lines.count < plain->most_printed ? "; the rest vary without devalloc too"
                                                        : "");
    else if (!trial->result_count)
        printf("The program prints nothing, so its results were not compared.\n");
    for (size_t i = 0; i < trial->result_count; i++)
        printf(plain->results[i].varies
                   ? "%s varies without devalloc too, so it was not compared.\n"
                   : "Compared %s.\n",
               trial->result_paths[i]);
}

/* Only the recommended command is printed, and it comes last, since people paste it. */
static void print_recommendation(const struct da_trial *trial)
{
    const struct da_way *best = recommended_way(trial);
    if (!best) {
        printf("Nothing to recommend: no setting was both clearly faster and shown to be safe.\n");
        return;
    }
    if (best->can_change_results)
        printf("Frees that do not wait are safe for programs that do not use a free to wait for\n"
               "other work. If this one has results that were not compared, add --result.\n");
    if (strstr(best->flags, "--overhead") || strstr(best->flags, "--backing"))
        printf(
            "Every run fitted the device with these flags. One that needs more memory may not.\n");
    char *command = command_for(trial, best);
    printf("Recommended:\n  %s\n", command);
    free(command);
}

void da_trial_print(const struct da_trial *trial)
{
    for (size_t i = 0; i < trial->count; i++)
        print_way(trial, &trial->ways[i]);
    printf("\n");
    if (da_is_interrupted())
        printf("Interrupted: these are the runs that had finished.\n");
    if (trial->count < 2)
        return;
    if (is_simulated(trial))
        printf("This ran on the simulated device, so the times mean nothing for a GPU.\n");
    if (!da_is_any_way_left(trial)) {
        printf("Nothing to recommend: the program failed in every way with devalloc.\n");
        return;
    }
    if (!trial->ways[1].counts.intercepted)
        printf("The program made no CUDA allocation that devalloc saw.\n");
    print_what_was_compared(trial);
    if (has_too_few_runs(trial))
        printf("Nothing to recommend: too few runs to tell a gain from chance. Use --runs %d or "
               "more.\n",
               DA_LEAST_RUNS);
    else
        print_recommendation(trial);
}

static bool has_same_output(const struct da_trial *trial, const struct da_way *way)
{
    const struct da_evidence *plain = &trial->ways[0].evidence;
    char *difference = da_difference(trial, way);
    bool is_silent = !plain->most_printed && !trial->result_count;
    bool is_same = !way->failure && !difference && (da_can_check(trial) || is_silent);
    free(difference);
    return is_same;
}

static json_t *way_json(const struct da_trial *trial, const struct da_way *way)
{
    const struct da_way *plain = trial->ways;
    bool is_clear = da_is_clearly_faster(way, plain) || da_is_clearly_faster(plain, way);
    return json_pack("{s:s?, s:i, s:f, s:f, s:f, s:f, s:b, s:b, s:s?, s:o, s:o, s:o}", "flags",
                     way->flags, "runs", (int)way->runs, "median_seconds", da_median(way),
                     "least_seconds", way->seconds[0], "most_seconds", way->seconds[way->runs - 1],
                     "speedup", da_median(plain) / da_median(way), "clear", is_clear, "same_output",
                     has_same_output(trial, way), "failure", way->failure, "stderr",
                     way->errors ? da_json_text(way->errors) : json_null(), "driver_calls",
                     da_json_count(driver_calls(trial, way)), "peak_bytes",
                     da_json_count(peak_bytes(trial, way)));
}

void da_trial_print_json(const struct da_trial *trial)
{
    json_t *results = json_array();
    for (size_t i = 0; i < trial->count; i++)
        json_array_append_new(results, way_json(trial, &trial->ways[i]));
    const struct da_way *best = recommended_way(trial);
    char *command = best ? command_for(trial, best) : NULL;
    da_json_print(json_pack("{s:i, s:b, s:b, s:b, s:b, s:o, s:o}", "schema", DA_SCHEMA, "simulated",
                            is_simulated(trial), "interrupted", da_is_interrupted(), "too_few_runs",
                            has_too_few_runs(trial), "checked", trial->count && da_can_check(trial),
                            "recommendation", command ? da_json_text(command) : json_null(),
                            "results", results));
    free(command);
}
