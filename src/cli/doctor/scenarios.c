/* `doctor --full`: each conformance scenario without and with devalloc, and a summary of them. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/common/child.h"
#include "cli/common/command.h"
#include "cli/common/installation.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"
#include "cli/doctor/doctor.h"

#define SCENARIO_SECONDS 20
/* The last scenario's two runs and the self-test still end within five minutes. */
#define ALL_SECONDS 240
#define EXIT_SKIPPED 77
#define RUNTIME "libcudart.so.13"

enum outcome {
    SAME,
    DIFFERENT,
    FAILS_ANYWAY,
    SKIPPED,
    NOT_RUN,
    OUTCOMES
};

/* The kinds are those of the conformance program's scenario.h. */
struct plan {
    const char *program;
    const char *runtime; /* to preload, or NULL */
    bool simulated;
    const char *name; /* NULL to list them */
    const char *kind;
    const char *way;
    bool with_devalloc;
};

static void become_scenario(const void *user)
{
    const struct plan *plan = user;
    da_unset_settings();
    da_drop_shim();
    setenv("DEVALLOC_STATS", "off", 1);
    if (plan->way && strchr(plan->way, '-'))
        setenv("DEVALLOC_POOL", "device,pinned,managed", 1);
    /* A query must not make the simulated device run work that never ends. */
    if (plan->simulated && plan->kind && strcmp(plan->kind, "endless") == 0) {
        setenv("DEVALLOC_SIM_POLLS", "1000000", 1);
        setenv("DEVALLOC_SIM_MEMORY", "4G", 0);
    }
    if (plan->simulated) {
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

/* In an `endless` scenario each line ends with 1 if a call waited. devalloc may wait less. */
static bool is_alike(const char *kind, const char *plain, const char *ours)
{
    bool may_wait_less = strcmp(kind, "endless") == 0;
    for (; *plain && *ours; plain++, ours++)
        if (*plain != *ours && !(may_wait_less && *ours == '0' && ours[1] == '\n'))
            return false;
    return *plain == *ours;
}

static void report(enum da_verdict verdict, const struct plan *plan, const char *when,
                   const struct da_child *child)
{
    char *fate = child->status ? da_child_fate(child) : da_format("it printed something else");
    da_progress_end();
    da_finding(verdict, "%s (%s) fails %s: %s%s%.*s", plan->name, plan->way, when, fate,
               *child->errors ? "; " : "", (int)da_min(strcspn(child->errors, "\n"), 200),
               child->errors);
    free(fate);
}

static enum outcome run_scenario(struct plan plan)
{
    enum outcome outcome = SKIPPED;
    struct da_child plain = da_child_run(become_scenario, &plan, DA_NO_INPUT, SCENARIO_SECONDS);
    if (plain.status == 0) {
        plan.with_devalloc = true;
        struct da_child ours = da_child_run(become_scenario, &plan, DA_NO_INPUT, SCENARIO_SECONDS);
        char *outputs[] = {output_of(&plain), output_of(&ours)};
        outcome = !ours.status && is_alike(plan.kind, outputs[0], outputs[1]) ? SAME : DIFFERENT;
        free(outputs[0]);
        free(outputs[1]);
        if (outcome == DIFFERENT && !da_is_interrupted())
            report(DA_PROBLEM, &plan, "with devalloc", &ours);
        da_child_release(&ours);
    } else if (plain.status != W_EXITCODE(EXIT_SKIPPED, 0) && !da_is_interrupted()) {
        outcome = FAILS_ANYWAY;
        report(DA_NOTE, &plan, "without devalloc too, so that is not devalloc's fault", &plain);
    }
    da_child_release(&plain);
    return da_is_interrupted() ? NOT_RUN : outcome;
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
        counts[da_seconds() > deadline || da_is_interrupted() ? NOT_RUN : run_scenario(plan)]++;
        free(way);
    }
    da_progress_end();
}

/* The stand-in runtime is written on the driver's public calls, so it works on NVIDIA's too. */
static char *stand_in_if_needed(void)
{
    char folder[PATH_MAX];
    if (dlopen(RUNTIME, RTLD_LAZY) || !da_find_simulator(folder))
        return NULL;
    da_finding(DA_NOTE, "there is no " RUNTIME ", so devalloc's stand-in takes its place");
    return da_format("%s/" RUNTIME, folder);
}

void da_run_scenarios(bool simulated)
{
    char program[PATH_MAX];
    da_heading("Conformance");
    if (!da_find_conformance(program)) {
        da_finding(DA_PROBLEM, "the conformance program is missing");
        return;
    }
    char *runtime = simulated ? NULL : stand_in_if_needed();
    struct plan plan = {program, runtime, simulated, .name = NULL, .way = NULL};
    struct da_child listing = da_child_run(become_scenario, &plan, DA_NO_INPUT, SCENARIO_SECONDS);
    size_t counts[OUTCOMES] = {0};
    char *list = output_of(&listing);
    if (listing.status)
        da_finding(DA_PROBLEM, "the conformance program does not start: %.200s", listing.errors);
    else
        run_listed(plan, list, counts);
    da_for_summary();
    da_finding(counts[SAME] || counts[DIFFERENT] ? DA_FINE : DA_PROBLEM,
               "scenarios: %zu the same, %zu different, %zu failing without devalloc too, %zu "
               "skipped, %zu not run",
               counts[SAME], counts[DIFFERENT], counts[FAILS_ANYWAY], counts[SKIPPED],
               counts[NOT_RUN]);
    da_child_release(&listing);
    free(list);
    free(runtime);
}
