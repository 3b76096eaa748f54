/*
 * `devalloc compare`: runs a program in turn without devalloc, and with each setting that may help.
 */
#include <errno.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/child.h"
#include "cli/common/installation.h"
#include "cli/common/json.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"
#include "cli/compare/trial.h"
#include "cli/run/watcher.h"
#include "stats/fields.h"

#define USUAL_RUNS 5
#define MOST_RUNS 10000
#define EXIT_INTERRUPTED 130
#define MOST_FLAG_WORDS 8
/* A setting is tried if it could save this many driver calls, or waits. */
#define WORTH_TRYING 10

enum {
    RUNS,
    JSON,
    SIMULATE
};

struct plan {
    const struct da_trial *trial;
    const struct da_way *way;
    const char *folder; /* for the statistics */
};

/* The sums over all the processes of one run. */
struct counts {
    uint64_t calls; /* the program's own allocations and frees */
    uint64_t driver_calls;
    uint64_t peak_live;
    uint64_t peak_held;
    uint64_t unpooled[DA_KINDS];
    uint64_t device_frees;
    uint64_t memory_calls; /* that more overhead or keeping would save */
    bool has_waited;
};

static void become_program(const void *user)
{
    const struct plan *plan = user;
    const struct da_arguments *arguments = plan->trial->arguments;
    da_drop_shim();
    if (!plan->way->flags) {
        if (!plan->trial->simulate || da_use_simulator())
            execvp(arguments->operands[0], arguments->operands);
        return;
    }
    char **words = da_zeroed((size_t)arguments->operand_count + MOST_FLAG_WORDS + 7, sizeof *words);
    char **next = words;
    *next++ = "devalloc";
    *next++ = "run";
    *next++ = da_format("--stats=%s/%%p.json", plan->folder);
    if (plan->trial->simulate)
        *next++ = "--simulate";
    for (char *rest = plan->way->flags, *word; (word = strtok_r(rest, " ", &rest));)
        *next++ = word;
    *next++ = "--";
    memcpy(next, arguments->operands, (size_t)arguments->operand_count * sizeof *words);
    execv("/proc/self/exe", words);
}

static uint64_t count_of(const json_t *object, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(object, name));
}

static void add_counters(struct counts *counts, const json_t *counters, enum da_kind kind)
{
    uint64_t unpooled = count_of(counters, "unpooled_allocations");
    uint64_t frees = count_of(counters, "frees");
    uint64_t held = count_of(counters, "peak_held_bytes");
    counts->calls += count_of(counters, "allocations") + frees;
    counts->driver_calls += count_of(counters, "driver_allocations") +
                            count_of(counters, "driver_frees") + unpooled + da_min(unpooled, frees);
    counts->peak_live += count_of(counters, "peak_live_bytes");
    counts->peak_held += held ? held : count_of(counters, "peak_live_bytes");
    counts->unpooled[kind] += unpooled;
    counts->device_frees += kind == DA_KIND_DEVICE ? frees : 0;
    counts->memory_calls += count_of(counters, "overhead_calls") + count_of(counters, "keep_calls");
}

static void add_process(struct counts *counts, struct da_trial *trial, const json_t *root)
{
    const json_t *arenas = json_object_get(root, "arenas");
    const json_t *seconds = json_object_get(root, "seconds");
    for (size_t i = 0; i < json_array_size(arenas); i++)
        add_counters(counts, json_array_get(arenas, i), DA_KIND_DEVICE);
    for (enum da_kind kind = DA_KIND_PINNED; kind < DA_KINDS; kind++)
        add_counters(counts, json_object_get(json_object_get(root, "kinds"), da_kind_name(kind)),
                     kind);
    counts->has_waited |= 100 * json_number_value(json_object_get(seconds, "waiting")) >
                          json_number_value(json_object_get(seconds, "elapsed"));
    trial->simulated |= json_is_true(json_object_get(root, "simulated"));
    trial->intercepted |= json_is_true(json_object_get(root, "intercepted"));
}

/* Adds up the statistics in the folder, and removes them. */
static struct counts take_counts(struct da_trial *trial, const char *folder)
{
    struct counts counts = {0};
    char *pattern = da_format("%s/*", folder);
    glob_t files = {0};
    da_await_watchers();
    glob(pattern, 0, NULL, &files);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        json_t *root = json_load_file(files.gl_pathv[i], 0, NULL);
        add_process(&counts, trial, root);
        json_decref(root);
        unlink(files.gl_pathv[i]);
    }
    globfree(&files);
    free(pattern);
    return counts;
}

static void add_way(struct da_trial *trial, char *flags, size_t runs)
{
    trial->ways[trial->count++] =
        (struct da_way){.flags = flags, .seconds = da_zeroed(runs, sizeof(double))};
}

static void suggest(struct da_trial *trial, const struct counts *counts, size_t runs)
{
    static struct da_settings wider;
    const struct da_settings *settings = &trial->arguments->settings;
    size_t first = trial->count;
    wider = *settings;
    for (enum da_kind kind = DA_KIND_PINNED; da_pool_name(kind); kind++)
        wider.pooled |= (counts->unpooled[kind] >= WORTH_TRYING) << kind;
    char pools[64];
    da_setting_text(da_setting_with_flag("pool"), &wider, pools, sizeof pools);
    if (wider.pooled != settings->pooled)
        add_way(trial, da_format("--pool %s", pools), runs);
    if (counts->memory_calls >= WORTH_TRYING)
        add_way(trial, da_format("--overhead 25%% --keep all"), runs);
    if (settings->free == DA_FREE_WAIT &&
        (counts->has_waited || counts->device_frees >= 100 * WORTH_TRYING))
        add_way(trial, da_format("--free deferred"), runs);
    size_t added = trial->count - first;
    if (added > 1)
        add_way(trial,
                da_format("%s %s%s%s", trial->ways[first].flags, trial->ways[first + 1].flags,
                          added > 2 ? " " : "", added > 2 ? trial->ways[first + 2].flags : ""),
                runs);
}

/* False if the program fails without devalloc, after saying so. */
static bool run_once(struct da_trial *trial, struct da_way *way, const char *folder, size_t runs)
{
    static unsigned long long first_output;
    struct da_child child = da_child_run(become_program, &(struct plan){trial, way, folder}, 0);
    struct counts counts = take_counts(trial, folder);
    bool is_plain = !way->flags;
    bool goes_on = true;
    if (!da_is_interrupted()) {
        first_output = is_plain && !way->runs ? child.output_hash : first_output;
        way->output_differs |= child.output_hash != first_output;
        way->seconds[way->runs++] = child.seconds;
        if (child.status && !way->failure)
            way->failure = da_child_fate(&child);
        goes_on = !is_plain || !child.status;
    }
    if (!goes_on) {
        da_progress_end();
        fputs(child.errors, stderr);
        da_message("%s fails without devalloc (%s), so there is nothing to compare",
                   trial->arguments->operands[0], way->failure);
    }
    if (!is_plain && !da_is_interrupted()) {
        way->driver_calls = counts.driver_calls;
        way->peak_bytes = counts.peak_held;
    }
    if (way == &trial->ways[1] && way->runs == 1 && !da_is_interrupted()) {
        trial->ways[0].driver_calls = counts.calls;
        trial->ways[0].peak_bytes = counts.peak_live;
        suggest(trial, &counts, runs);
    }
    da_child_release(&child);
    return goes_on;
}

/* The ways take turns, so that a machine that speeds up or slows down favours none. */
static bool run_all(struct da_trial *trial, const char *folder, size_t runs)
{
    add_way(trial, NULL, runs);
    add_way(trial, da_format("%s", ""), runs);
    for (size_t round = 0; round < runs; round++) {
        for (size_t i = 0; i < trial->count && !da_is_interrupted(); i++) {
            da_progress("comparing", round * trial->count + i, runs * trial->count);
            if (!run_once(trial, &trial->ways[i], folder, runs))
                return false;
        }
    }
    da_progress_end();
    return true;
}

static int compare(struct da_arguments *arguments)
{
    const char *given = arguments->options[RUNS];
    char *rest = "";
    long runs = given ? strtol(given, &rest, 10) : USUAL_RUNS;
    if (*rest || runs < 1 || runs > MOST_RUNS)
        return da_usage_error(&da_compare_command,
                              "--runs takes a number from 1 to %d, not '%.40s'", MOST_RUNS, given);
    if (!arguments->operand_count)
        return da_usage_error(&da_compare_command, "no program to compare");
    char folder[] = P_tmpdir "/devalloc-compare-XXXXXX";
    if (!mkdtemp(folder)) {
        da_message("cannot make %s: %s", folder, strerror(errno));
        return EXIT_FAILURE;
    }
    static struct da_trial trial;
    trial = (struct da_trial){.arguments = arguments, .simulate = arguments->options[SIMULATE]};
    bool has_run = run_all(&trial, folder, (size_t)runs);
    rmdir(folder);
    if (!has_run)
        return EXIT_FAILURE;
    (arguments->options[JSON] ? da_trial_print_json : da_trial_print)(&trial);
    return da_is_interrupted() ? EXIT_INTERRUPTED : EXIT_SUCCESS;
}

const struct da_command da_compare_command = {
    .name = "compare",
    .usage = "[OPTION...] [--] PROGRAM [ARGUMENT...]",
    .summary = "time a program without and with devalloc, and recommend settings",
    .details =
        "Runs the program several times without devalloc, with it, and with each setting that its "
        "counts suggest. It ends with the command that was fastest and printed the same. Ctrl-C "
        "prints the results so far.",
    .options = {[RUNS] = {"runs", 0, "N", "how often to run each; 5 by default"},
                [JSON] = {"json", 0, NULL, "print JSON"},
                [SIMULATE] = {"simulate", 0, NULL,
                              "use the simulated device, whose times say nothing about a GPU"}},
    .takes_program = true,
    .main = compare,
};
