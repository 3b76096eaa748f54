/* `devalloc compare`: its options, and running the program in each way in turn. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/file.h"
#include "cli/common/installation.h"
#include "cli/common/memory.h"
#include "cli/common/program.h"
#include "cli/common/progress.h"
#include "cli/compare/trial.h"

#define USUAL_RUNS 5
#define MOST_RUNS 10000
#define LEAST_TIMEOUT 10
#define MOST_TIMEOUT 1e7
#define EXIT_INTERRUPTED 130
/* What `devalloc run` gets before the program: its own words, and the flags of a way. */
#define MOST_RUN_WORDS 16

enum {
    RUNS,
    RESULT,
    TIMEOUT,
    JSON,
    SIMULATE
};

struct plan {
    const struct da_trial *trial;
    const struct da_way *way;
};

/* The flag for a file of statistics from each process. A % in the folder's name is doubled. */
static char *stats_flag(const char *folder)
{
    char *flag = da_zeroed(2 * strlen(folder) + sizeof "--stats=/%p.json", 1);
    char *end = stpcpy(flag, "--stats=");
    for (; *folder; folder++)
        end += sprintf(end, *folder == '%' ? "%c%%" : "%c", *folder);
    stpcpy(end, "/%p.json");
    return flag;
}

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
    char **words = da_zeroed((size_t)arguments->operand_count + MOST_RUN_WORDS, sizeof *words);
    char **next = words;
    *next++ = "devalloc";
    *next++ = "run";
    *next++ = stats_flag(plan->trial->folder);
    if (plan->trial->simulate)
        *next++ = "--simulate";
    for (char *rest = plan->way->flags, *word; (word = strtok_r(rest, " ", &rest));)
        *next++ = word;
    *next++ = "--";
    assert(next < words + MOST_RUN_WORDS);
    memcpy(next, arguments->operands, (size_t)arguments->operand_count * sizeof *words);
    execv("/proc/self/exe", words);
}

/* False, after saying why, if the run leaves nothing to compare the others with. */
static bool take_plain_run(struct da_trial *trial, struct da_child *child)
{
    struct da_way *way = &trial->ways[0];
    const char *program = trial->arguments->operands[0];
    if (way->failure) {
        da_progress_end();
        fputs(way->errors, stderr);
        da_message("%s fails without devalloc (%s), so there is nothing to compare", program,
                   way->failure);
        return false;
    }
    /* A cold run may print other things, so the warm-up is forgotten if two more runs follow. */
    if (way->rounds == 2 && trial->runs > 1)
        way->evidence.runs = 0;
    const char *missing = da_evidence_add(&way->evidence, trial, child->output);
    if (missing) {
        da_progress_end();
        da_message("%s did not write the file %s, which --result names", program, missing);
        return false;
    }
    if (trial->sample)
        fclose(trial->sample);
    trial->sample = child->output;
    child->output = NULL;
    if (trial->timeout <= 0)
        trial->timeout = 10 * child->seconds > LEAST_TIMEOUT ? 10 * child->seconds : LEAST_TIMEOUT;
    return true;
}

static bool take_run(struct da_trial *trial, struct da_way *way, struct da_child *child)
{
    da_add_time(way, child->seconds);
    if (da_child_failed(child)) {
        way->failure = da_child_fate(child);
        way->errors = da_format("%s", child->errors);
    }
    if (!way->flags)
        return take_plain_run(trial, child);
    if (!way->failure)
        da_evidence_add(&way->evidence, trial, child->output);
    return true;
}

/* False, after a message, if the trial cannot go on. A way that has failed is not run again. */
static bool run_once(struct da_trial *trial, struct da_way *way)
{
    if (way->failure || da_is_interrupted())
        return true;
    da_mark_results(trial);
    int input = da_stdin_open();
    struct da_child child =
        da_child_run(become_program, &(struct plan){trial, way}, input, trial->timeout);
    bool goes_on = da_stdin_close(input);
    struct da_counts counts = da_take_counts(trial->folder);
    if (goes_on && !da_is_interrupted()) {
        way->counts = counts;
        way->most_failures = da_max(way->most_failures, counts.failures);
        goes_on = take_run(trial, way, &child);
    }
    da_child_release(&child);
    return goes_on;
}

/* Runs each way that has not yet run. */
static bool warm_up(struct da_trial *trial)
{
    for (size_t i = 0; i < trial->count; i++) {
        da_progress("warming up", i, trial->count);
        if (!trial->ways[i].rounds && !run_once(trial, &trial->ways[i]))
            return false;
    }
    return true;
}

/*
 * The ways take turns, so that a machine that speeds up or slows down favours none. The one without
 * devalloc goes last, so that the files which the program leaves are right whatever a way did.
 */
static bool run_rounds(struct da_trial *trial)
{
    size_t count = trial->count;
    for (size_t turn = 0; turn < trial->runs * count; turn++) {
        if (turn % count == 0 && turn && !da_is_any_way_left(trial))
            break;
        da_progress("comparing", turn, trial->runs * count);
        if (!run_once(trial, &trial->ways[count - 1 - turn % count]))
            return false;
    }
    return true;
}

static bool wants_more_runs(const struct da_trial *trial)
{
    for (const struct da_way *way = trial->ways + 1; way < trial->ways + trial->count; way++)
        if (way->runs && !way->failure && da_may_be_faster(way, trial->ways))
            return !trial->arguments->options[RUNS];
    return false;
}

static bool run_trial(struct da_trial *trial)
{
    da_add_way(trial, NULL);
    da_add_way(trial, da_format("%s", ""));
    if (!warm_up(trial))
        return false;
    da_suggest_ways(trial);
    if (!warm_up(trial))
        return false;
    da_combine_ways(trial);
    if (!warm_up(trial) || !run_rounds(trial) || (wants_more_runs(trial) && !run_rounds(trial)))
        return false;
    /* After Ctrl-C, the last ways may not have run at all. */
    while (trial->count && !trial->ways[trial->count - 1].runs)
        trial->count--;
    return true;
}

/*
 * The variable which shows that a launcher started this process as one of its ranks, or NULL. srun
 * sets PMI's variables for a single task and for a shell too, and those can be compared.
 */
static const char *launcher_variable(void)
{
    static const char *const ranks[] = {"OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK",
                                        "MPI_LOCALRANKID", "TORCHELASTIC_RUN_ID"};
    for (size_t i = 0; i < DA_COUNT(ranks); i++)
        if (getenv(ranks[i]))
            return ranks[i];
    const char *tasks = getenv("SLURM_STEP_NUM_TASKS");
    if (tasks)
        return strcmp(tasks, "1") == 0 || getenv("SLURM_PTY_PORT") ? NULL : "SLURM_STEP_NUM_TASKS";
    return getenv("PMI_RANK") ? "PMI_RANK" : getenv("PMIX_RANK") ? "PMIX_RANK" : NULL;
}

/* Returns 0, or a status after a message. */
static int read_options(struct da_trial *trial, const struct da_arguments *arguments)
{
    const struct da_command *self = &da_compare_command;
    const char *runs = arguments->options[RUNS];
    const char *timeout = arguments->options[TIMEOUT];
    char *rest = "";
    *trial = (struct da_trial){.arguments = arguments, .simulate = arguments->options[SIMULATE]};
    trial->result_paths = arguments->values[RESULT];
    trial->result_count = arguments->value_counts[RESULT];
    trial->runs = runs ? (size_t)strtol(runs, &rest, 10) : USUAL_RUNS;
    if (*rest || trial->runs < 1 || trial->runs > MOST_RUNS)
        return da_usage_error(self, "--runs takes a number from 1 to %d, not '%.40s'", MOST_RUNS,
                              runs);
    trial->timeout = timeout ? strtod(timeout, &rest) : 0;
    if (timeout && (*rest || !(trial->timeout > 0 && trial->timeout <= MOST_TIMEOUT)))
        return da_usage_error(self, "--timeout takes seconds, above 0 and up to %.0f, not '%.40s'",
                              MOST_TIMEOUT, timeout);
    if (!arguments->operand_count)
        return da_usage_error(self, "no program to compare");
    if (launcher_variable())
        return da_usage_error(self,
                              "%s is set, and a rank cannot be run twice. Put compare outside the "
                              "launcher, as in `devalloc compare -- mpirun -np 4 ./app`",
                              launcher_variable());
    struct da_program program;
    const char *name = arguments->operands[0];
    if (trial->simulate && da_program_inspect(&program, name) && program.static_runtime)
        return da_usage_error(self, "cannot simulate %s: " DA_STATIC_RUNTIME_ADVICE, name);
    return 0;
}

/* The path is absolute, since a launcher may start its workers elsewhere. NULL after a message. */
static char *make_folder(void)
{
    char *name = da_format("%s/devalloc-compare-XXXXXX", da_temporary_folder());
    char *path = mkdtemp(name) ? realpath(name, NULL) : NULL;
    if (!path)
        da_message("cannot make a folder in %s: %s; set TMPDIR to another folder",
                   da_temporary_folder(), strerror(errno));
    free(name);
    return path;
}

static int compare(struct da_arguments *arguments)
{
    static struct da_trial trial;
    int status = read_options(&trial, arguments);
    if (status)
        return status;
    /* With stdin closed, a file of ours would get its number and be taken for the input. */
    if (fcntl(STDIN_FILENO, F_GETFD) < 0)
        open("/dev/null", O_RDONLY);
    trial.folder = make_folder();
    if (!trial.folder)
        return EXIT_FAILURE;
    bool has_run = run_trial(&trial);
    da_progress_end();
    rmdir(trial.folder);
    if (!has_run)
        return EXIT_FAILURE;
    (arguments->options[JSON] ? da_trial_print_json : da_trial_print)(&trial);
    return da_is_interrupted() ? EXIT_INTERRUPTED : EXIT_SUCCESS;
}

const struct da_command da_compare_command = {
    .name = "compare",
    .usage = "[OPTION...] [--] PROGRAM [ARGUMENT...]",
    .summary = "time a program without and with devalloc, and recommend settings",
    .details = "Runs the program several times without devalloc, with it, and with each setting "
               "that its counts suggest. It ends with the fastest command that gave the same "
               "results. A setting that can change results is recommended only if the program "
               "prints steady lines, or writes a --result file. Put it outside a launcher such as "
               "mpirun. Ctrl-C prints what it has so far.",
    .options = {[RUNS] = {"runs", 0, "N",
                          "how often to time each way, after a warm-up; by default 5, or 10 if a "
                          "large gain is still in doubt"},
                [RESULT] = {"result", 0, "FILE",
                            "a file that the program writes, which must be the same under each "
                            "way; it can be repeated"},
                [TIMEOUT] = {"timeout", 0, "SECONDS",
                             "the longest that one run may take; by default ten times the first "
                             "run without devalloc, and at least 10"},
                [JSON] = {"json", 0, NULL, "print JSON"},
                [SIMULATE] = {"simulate", 0, NULL,
                              "use the simulated device, whose times say nothing about a GPU"}},
    .takes_program = true,
    .main = compare,
};
