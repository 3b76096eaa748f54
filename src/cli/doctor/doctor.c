/* `devalloc doctor`: the order of its checks, and those of the installation and the settings. */
#include "cli/doctor/doctor.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "cli/common/child.h"
#include "cli/common/command.h"
#include "cli/common/installation.h"

enum {
    SIMULATE,
    FULL
};

static bool examine_installation(void)
{
    char path[PATH_MAX];
    da_heading("Installation");
    if (!da_find_shim(path)) {
        da_finding(DA_PROBLEM, "libdevalloc.so is missing");
        da_remedy("Build or install devalloc again, and keep its folders together.");
        return false;
    }
    da_finding(DA_FINE, "the library is %s", path);
    if (strpbrk(path, " :")) {
        da_finding(DA_NOTE, "LD_PRELOAD cannot hold a path with a space or a colon");
        da_remedy("Use `devalloc run`, which gets round a space.");
    }
    const char *preload = getenv("LD_PRELOAD");
    if (preload && *preload)
        da_finding(DA_NOTE, "LD_PRELOAD is already %s", preload);
    return true;
}

/* Settings that are valid, and may not do what was hoped. */
static void note_surprises(const struct da_settings *settings)
{
    unsigned device = 1U << DA_KIND_DEVICE;
    if (settings->free == DA_FREE_IMMEDIATE)
        da_finding_with_remedy(DA_NOTE,
                               "with immediate frees, a block can be reused while a kernel has it",
                               "Use it only if the program synchronises before it frees.");
    if (settings->keep == DA_KEEP_SIZE && !settings->keep_size.bytes &&
        !settings->keep_size.millionths)
        da_finding_with_remedy(
            DA_NOTE,
            "with no idle memory kept, almost every free of a large block reaches the driver",
            "Give DEVALLOC_KEEP a larger size, or auto, if speed matters more.");
    if (!(settings->pooled & device))
        da_finding_with_remedy(DA_NOTE, "device memory is left to the driver",
                               "Add device to DEVALLOC_POOL to pool it too.");
    if (settings->pooled & (1U << DA_KIND_PINNED | 1U << DA_KIND_MANAGED))
        da_finding_with_remedy(
            DA_NOTE, "the pools of pinned and managed memory have not run on hardware",
            "`doctor --full` checks them, and `devalloc compare` tries them on your program.");
}

static void examine_settings(const struct da_arguments *arguments)
{
    const struct da_settings *settings = &arguments->settings;
    da_heading("Settings");
    bool are_all_default = true;
    for (size_t i = 0; da_setting_at(i); i++) {
        char value[PATH_MAX];
        if (da_setting_show(da_setting_at(i), settings, value))
            continue;
        da_finding(DA_FINE, "%s=%s", da_setting_at(i)->variable, value);
        are_all_default = false;
    }
    if (are_all_default)
        da_finding(DA_FINE, "every setting has its default");
    if (arguments->bad_variables) {
        da_finding(DA_PROBLEM, "DEVALLOC_ variables that are not valid: %u",
                   arguments->bad_variables);
        da_remedy("Each has a line on stderr. Correct or unset it: the library would use the "
                  "default, and `devalloc run` would not start.");
    }
    note_surprises(settings);
}

static int conclude(size_t unchecked)
{
    unsigned problems = da_problem_count();
    if (problems)
        printf("\n%u problem%s found.\n", problems, da_plural(problems));
    else if (da_is_interrupted())
        printf("\nInterrupted before it had found a problem.\n");
    else if (unchecked)
        printf("\nNo fault of devalloc's was found, but %zu scenario%s gave no answer.\n",
               unchecked, da_plural(unchecked));
    else
        printf("\nNo problem found.\n");
    return problems || da_is_interrupted() ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int doctor(struct da_arguments *arguments)
{
    if (arguments->operand_count > 1)
        return da_usage_error(&da_doctor_command, "doctor takes at most one program");
    /* A broken driver may never return, and what came before should be seen. */
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("devalloc %s\n", DEVALLOC_VERSION);
    bool installed = examine_installation();
    examine_settings(arguments);

    char folder[PATH_MAX];
    char driver[PATH_MAX + sizeof DA_DRIVER_NAME] = DA_DRIVER_NAME;
    if (arguments->options[SIMULATE]) {
        if (!da_find_simulator(folder) || !da_use_simulator())
            return EXIT_FAILURE;
        snprintf(driver, sizeof driver, "%s/%s", folder, DA_DRIVER_NAME);
    }
    struct da_platform platform = da_examine_driver(driver, &arguments->settings);
    if (arguments->operand_count)
        da_examine_program(arguments->operands[0], platform.simulated);
    bool is_full = arguments->options[FULL];
    size_t unchecked = 0;
    if (installed && platform.driver_version) {
        da_run_self_test(&arguments->settings, &platform, is_full);
        if (is_full && !da_is_interrupted())
            unchecked = da_run_scenarios(&platform);
    }
    if (is_full)
        da_print_summary();
    return conclude(unchecked);
}

const struct da_command da_doctor_command = {
    .name = "doctor",
    .usage = "[OPTION...] [PROGRAM]",
    .summary = "check that devalloc will work here, and on a program",
    .details = "Reports the changed settings, the driver, its devices and features, and whatever "
               "would defeat a preload into PROGRAM, which it does not run. Where there is a "
               "device it runs a short self-test. The exit status is 1 if it finds a problem.",
    .options = {[SIMULATE] = {"simulate", 0, NULL, "examine the simulated device instead"},
                [FULL] = {"full", 0, NULL,
                          "also run the conformance scenarios, which takes minutes; where that is "
                          "safe, they fill the device and make kernels fault"}},
    .tolerates_bad_variables = true,
    .main = doctor,
};
