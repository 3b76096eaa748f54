/* `doctor --full`: each conformance scenario without and with devalloc, and a summary of them. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/common/child.h"
#include "cli/common/command.h"
#include "cli/common/installation.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"
#include "cli/doctor/doctor.h"

/* A scenario has hung after this long, and the time to start this many contexts. */
#define SCENARIO_SECONDS 20
#define MOST_CONTEXTS 150
/* No scenario starts after this long. */
#define ALL_SECONDS 600
/*
 * devalloc is blamed only if every attempt passes without it and fails with it. A machine that
 * fails runs at random does that at most one time in 4 to the power of this.
 */
#define ATTEMPTS 5
#define ATTEMPTS_IF_HUNG 2
#define MOST_REASONS 16
#define EXIT_SKIPPED 77
#define RUNTIME "libcudart.so.13"

enum outcome {
    SAME,
    DIFFERENT,
    FAILS_ANYWAY,
    SKIPPED,
    UNSTEADY,
    NOT_RUN,
    OUTCOMES
};

/* The kinds are those of the conformance program's scenario.h. */
struct plan {
    const char *program;
    const char *runtime; /* to preload, or NULL */
    const struct da_platform *platform;
    const char *name; /* NULL to list them */
    const char *kind;
    const char *way;
    bool with_devalloc;
};

struct run {
    char *output;
    char *failure; /* how it ended and the last line of its stderr, or NULL if it succeeded */
    char *excuse;  /* why it cannot run on this machine, or NULL */
    bool has_hung;
};

static struct {
    char *reason;
    size_t count;
} skips[MOST_REASONS];

static void become_scenario(const void *user)
{
    const struct plan *plan = user;
    da_unset_settings();
    da_drop_shim();
    setenv("DEVALLOC_STATS", "off", 1);
    if (plan->platform->why_not_fill)
        da_set_list("CONFORMANCE_AVOID", getenv("CONFORMANCE_AVOID"), "filling");
    if (plan->platform->why_not_fault)
        da_set_list("CONFORMANCE_AVOID", getenv("CONFORMANCE_AVOID"), "faults");
    if (plan->way && strchr(plan->way, '-'))
        setenv("DEVALLOC_POOL", "device,pinned,managed", 1);
    /* A query must not make the simulated device run work that never ends. */
    if (plan->platform->simulated && plan->kind && strcmp(plan->kind, "endless") == 0) {
        setenv("DEVALLOC_SIM_POLLS", "1000000", 1);
        setenv("DEVALLOC_SIM_MEMORY", "4G", 0);
    }
    if (plan->platform->simulated) {
        setenv("DEVALLOC_SIM_DEVICES", "2", 0);
        setenv("DEVALLOC_SIM_MEMORY", "1G", 0);
        setenv("DEVALLOC_SIM_MODULE_SIZE", "512M", 0);
        setenv("DEVALLOC_SIM_FAULT_KERNEL", "store_to_null", 0);
    }

    if (plan->with_devalloc) {
        char *others = da_format("%s", getenv("LD_PRELOAD") ? getenv("LD_PRELOAD") : "");
        unsetenv("LD_PRELOAD");
        if (!da_use_shim())
            return;
        da_set_list("LD_PRELOAD", getenv("LD_PRELOAD"), others);
    }
    if (plan->runtime)
        da_set_list("LD_PRELOAD", getenv("LD_PRELOAD"), plan->runtime);
    execl(plan->program, plan->program, plan->name, plan->way, (char *)NULL);
}

/* The caller frees it. */
static char *output_of(const struct da_child *child)
{
    char *text = NULL;
    size_t capacity = 0;
    if (getdelim(&text, &capacity, '\0', child->output) > 0)
        return text;
    free(text);
    return da_zeroed(1, 1);
}

/* Cuts the text off at the end of that line. */
static const char *last_line(char *text)
{
    size_t length = strlen(text);
    if (length && text[length - 1] == '\n')
        text[length - 1] = '\0';
    return strrchr(text, '\n') ? strrchr(text, '\n') + 1 : text;
}

static struct run run_once(struct plan plan, bool with_devalloc)
{
    plan.with_devalloc = with_devalloc;
    double timeout = SCENARIO_SECONDS + MOST_CONTEXTS * plan.platform->context_seconds;
    struct da_child child = da_child_run(become_scenario, &plan, DA_NO_INPUT, timeout);
    struct run run = {.output = output_of(&child), .has_hung = child.timeout > 0};
    const char *said = last_line(child.errors);
    if (da_child_failed(&child)) {
        char *fate = da_child_fate(&child);
        run.failure = da_format("%s%s%.200s", fate, *said ? "; " : "", said);
        free(fate);
    }
    /* The program binds lazily, so the loader ends it at its first call that the driver lacks. */
    if (child.status == W_EXITCODE(EXIT_SKIPPED, 0))
        run.excuse = da_format("%s", *said ? said : "it cannot run here");
    else if (run.failure && strstr(said, "undefined symbol: cu"))
        run.excuse = da_format("it needs a newer driver");
    da_child_release(&child);
    return run;
}

static void release_run(struct run *run)
{
    free(run->output);
    free(run->failure);
    free(run->excuse);
}

/*
 * How a run differs from a successful one without devalloc, or NULL. The caller frees it. In an
 * `endless` scenario each line ends with 1 if a call waited, and devalloc may wait less.
 */
static char *difference(const struct plan *plan, const struct run *plain, const struct run *ours)
{
    if (ours->failure)
        return da_format("%s", ours->failure);
    bool may_wait_less = strcmp(plan->kind, "endless") == 0;
    const char *right = plain->output;
    const char *found = ours->output;
    size_t line = 0;
    for (size_t i = 0; right[i] || found[i]; i++) {
        bool waits_less = may_wait_less && right[i] == '1' && da_starts_with(found + i, "0\n");
        if (right[i] != found[i] && !waits_less)
            return da_format("it printed \"%.*s\" in place of \"%.*s\"",
                             (int)strcspn(found + line, "\n"), found + line,
                             (int)strcspn(right + line, "\n"), right + line);
        line = right[i] == '\n' ? i + 1 : line;
    }
    return NULL;
}

/*
 * Runs a scenario with devalloc, and if it differs, runs both again: free memory moves by itself on
 * a desktop. `*found` gets the first difference, if there is one.
 */
static enum outcome try_with_devalloc(const struct plan *plan, const struct run *plain,
                                      char **found)
{
    for (int attempt = 1; !da_is_interrupted(); attempt++) {
        struct run ours = run_once(*plan, true);
        char *latest = difference(plan, plain, &ours);
        int attempts = ours.has_hung ? ATTEMPTS_IF_HUNG : ATTEMPTS;
        release_run(&ours);
        if (!latest)
            return *found ? UNSTEADY : SAME;
        if (*found)
            free(latest);
        else
            *found = latest;
        if (attempt >= attempts)
            return DIFFERENT;

        struct run again = run_once(*plan, false);
        bool is_steady = !again.failure && strcmp(again.output, plain->output) == 0;
        release_run(&again);
        if (!is_steady)
            return UNSTEADY;
    }
    return NOT_RUN;
}

static void count_skip(const char *reason)
{
    size_t i = 0;
    while (i + 1 < MOST_REASONS && skips[i].count && strcmp(skips[i].reason, reason) != 0)
        i++;
    if (!skips[i].count++)
        skips[i].reason = da_format("%s", reason);
}

static enum outcome run_scenario(const struct plan *plan)
{
    char *found = NULL;
    struct run plain = run_once(*plan, false);
    enum outcome outcome = plain.excuse    ? SKIPPED
                           : plain.failure ? FAILS_ANYWAY
                                           : try_with_devalloc(plan, &plain, &found);
    outcome = da_is_interrupted() ? NOT_RUN : outcome;
    da_progress_end();
    if (outcome == SKIPPED)
        count_skip(plain.excuse);
    if (outcome == FAILS_ANYWAY)
        da_finding(DA_NOTE, "%s (%s) fails without devalloc, so that is not devalloc's fault: %s",
                   plan->name, plan->way, plain.failure);
    if (outcome == UNSTEADY) {
        da_for_summary();
        da_finding(DA_NOTE,
                   "%s (%s) is unsteady here, so devalloc is not blamed; one run with it gave: %s",
                   plan->name, plan->way, found);
    }
    if (outcome == DIFFERENT)
        da_finding(DA_PROBLEM, "%s (%s) fails each time with devalloc: %s", plan->name, plan->way,
                   found);
    free(found);
    release_run(&plain);
    return outcome;
}

/* The scenarios take the three ways into CUDA in turn, since all three would take too long. */
static char *way_for(const char *kind, size_t number)
{
    static const char *const ways[] = {"driver", "runtime", "lookup"};
    bool is_pinned = strcmp(kind, "pinned") == 0 || (strcmp(kind, "host") == 0 && number % 2);
    bool is_managed = !is_pinned && (strcmp(kind, "managed") == 0 || strcmp(kind, "host") == 0);
    return da_format("%s%s",
                     is_pinned    ? "pinned-"
                     : is_managed ? "managed-"
                                  : "",
                     ways[number % DA_COUNT(ways)]);
}

static void run_listed(struct plan plan, char *list, size_t counts[OUTCOMES])
{
    double deadline = da_seconds() + ALL_SECONDS;
    size_t length = strlen(list);
    size_t number = 0;
    for (char *rest = list;
         (plan.name = strsep(&rest, " ")) && (plan.kind = strsep(&rest, "\n"));) {
        if (strcmp(plan.kind, "special") == 0)
            continue;
        char *way = way_for(plan.kind, number++);
        plan.way = way;
        da_progress("conformance", (uint64_t)(plan.name - list), length);
        counts[da_seconds() > deadline || da_is_interrupted() ? NOT_RUN : run_scenario(&plan)]++;
        free(way);
    }
    da_progress_end();
}

/*
 * NVIDIA's runtime may be missing, and does not start on a driver for an earlier major version. The
 * stand-in is written on the driver's public calls, so it works on NVIDIA's driver too.
 */
static char *stand_in_if_needed(const struct da_platform *platform)
{
    char folder[PATH_MAX];
    bool is_new_enough = platform->driver_version >= 13000;
    if (platform->simulated || (is_new_enough && dlopen(RUNTIME, RTLD_LAZY)) ||
        !da_find_simulator(folder))
        return NULL;
    da_finding(DA_NOTE, RUNTIME " %s, so devalloc's stand-in takes its place",
               is_new_enough ? "is missing" : "needs a newer driver");
    return da_format("%s/" RUNTIME, folder);
}

static void note_risk(const char *action, const char *why_not)
{
    if (!why_not)
        return;
    da_for_summary();
    da_finding(DA_NOTE, "no scenario will %s: %s", action, why_not);
}

static void print_counts(const size_t counts[OUTCOMES])
{
    for (size_t i = 0; i < MOST_REASONS && skips[i].count; i++)
        da_finding(DA_NOTE, "skipped %zu scenario%s because %s", skips[i].count,
                   skips[i].count == 1 ? "" : "s, each", skips[i].reason);
    da_for_summary();
    da_finding(counts[SAME] || counts[DIFFERENT] || da_is_interrupted() ? DA_FINE : DA_PROBLEM,
               "scenarios: %zu the same, %zu different, %zu failing without devalloc too, %zu "
               "skipped, %zu unsteady, %zu not run",
               counts[SAME], counts[DIFFERENT], counts[FAILS_ANYWAY], counts[SKIPPED],
               counts[UNSTEADY], counts[NOT_RUN]);
}

size_t da_run_scenarios(const struct da_platform *platform)
{
    char program[PATH_MAX];
    da_heading("Conformance");
    if (platform->driver_version < 12000) {
        da_finding(DA_NOTE, "skipped every scenario, because they need a driver for CUDA 12");
        return 0;
    }
    if (!da_find_conformance(program)) {
        da_finding(DA_PROBLEM, "the conformance program is missing");
        return 0;
    }
    note_risk("fill the device", platform->why_not_fill);
    note_risk("make a kernel fault", platform->why_not_fault);
    char *runtime = stand_in_if_needed(platform);
    struct plan plan = {program, runtime, platform, .name = NULL};
    struct run listing = run_once(plan, false);
    size_t counts[OUTCOMES] = {0};
    if (listing.failure) {
        da_finding(DA_PROBLEM, "the conformance program does not start: %s", listing.failure);
    } else {
        run_listed(plan, listing.output, counts);
        print_counts(counts);
    }
    release_run(&listing);
    free(runtime);
    return counts[FAILS_ANYWAY] + counts[UNSTEADY] + counts[NOT_RUN];
}
