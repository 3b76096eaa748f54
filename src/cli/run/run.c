/* `devalloc run`: sets up the environment, and becomes the program. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/command.h"
#include "cli/common/installation.h"
#include "cli/common/memory.h"
#include "cli/common/program.h"
#include "cli/run/start.h"
#include "process/environment.h"

#define ANY_ORDER "verify_asan_link_order=0"

/* Whether the user has already put a sanitizer first in LD_PRELOAD, by any path. */
static bool is_sanitizer_first(void)
{
    const char *preloads = getenv("LD_PRELOAD");
    char *first = da_format("%s", preloads ? preloads : "");
    first[strcspn(first, ": ")] = '\0';
    bool found = strstr(basename(first), "asan") != NULL;
    free(first);
    return found;
}

/*
 * AddressSanitizer, as GCC links it, stops a program in which another library is loaded first.
 * `library` is the sanitizer that the program needs, or empty.
 */
static void make_way_for_sanitizer(const char *library)
{
    /* For the programs that a script or a launcher starts, whose files we never see. */
    const char *options = getenv("ASAN_OPTIONS");
    if (!options || !strstr(options, ANY_ORDER))
        da_set_list("ASAN_OPTIONS", ANY_ORDER, options);

    /* By name alone, so that the loader finds the very file that the program would have. */
    if (*library && !is_sanitizer_first()) {
        da_set_list("LD_PRELOAD", library, getenv("LD_PRELOAD"));
        da_set_list(DA_FIRST_PRELOAD_VARIABLE, "1", NULL);
    }
}

/* The exit statuses are those of env(1). */
#define EXIT_NO_INSTALLATION 125
#define EXIT_CANNOT_RUN 126
#define EXIT_NOT_FOUND 127

enum {
    SIMULATE
};

/* Warns of a program that cannot take the preload. False if there is no point in starting it. */
static bool vet(const struct da_program *program, const char *name, bool simulate)
{
    if (simulate && program->static_runtime) {
        da_message("cannot simulate %s: " DA_STATIC_RUNTIME_ADVICE, name);
        return false;
    }
    if (program->kind == DA_PROGRAM_STATIC || program->kind == DA_PROGRAM_FOREIGN)
        da_message("%s cannot take the preload; `devalloc doctor %s` says why", name, name);
    return true;
}

static int run(struct da_arguments *arguments)
{
    char **words = arguments->operands;
    bool simulate = arguments->options[SIMULATE];
    if (!words[0])
        return da_usage_error(&da_run_command, "no program to run");
    struct da_program program;
    bool found = da_program_inspect(&program, words[0]);
    if (found && !vet(&program, words[0], simulate))
        return DA_EXIT_USAGE;
    if (!da_use_shim() || (simulate && !da_use_simulator()))
        return EXIT_NO_INSTALLATION;
    make_way_for_sanitizer(found ? program.sanitizer_library : "");
    if (arguments->settings.monitor)
        da_provide_watcher();

    /* The program takes this process over, so its status and signals need no passing on. */
    execvp(words[0], words);
    int error = errno;
    if (error == ENOENT && !strchr(words[0], '/') && access(words[0], X_OK) == 0)
        da_message("cannot run %s: it is not on PATH; try ./%s", words[0], words[0]);
    else
        da_message("cannot run %s: %s", words[0], strerror(error));
    return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

const struct da_command da_run_command = {
    .name = "run",
    .usage = "[OPTION...] [--] PROGRAM [ARGUMENT...]",
    .summary = "run a program with devalloc preloaded",
    .details = "Runs a CUDA program with libdevalloc.so preloaded. The exit status and signals "
               "are the program's own. Statistics and traces arrive however each process "
               "ends, even by SIGKILL.",
    .options = {[SIMULATE] = {"simulate", 0, NULL,
                              "use the simulated device, which needs no GPU and by default "
                              "executes no kernel; build the program with nvcc -cudart shared"}},
    .takes_program = true,
    .main = run,
};
