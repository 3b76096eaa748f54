/* Asking the keeper for a watcher, or starting one without it. */
#include "process/watcher.h"

#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "base/pages.h"
#include "process/environment.h"
#include "process/keeper.h"

#define STARTER_STACK (64 * DA_KIB)
#define OWN_NAMESPACE "/proc/self/ns/pid"
#define CHILDRENS_NAMESPACE OWN_NAMESPACE "_for_children"
#define LIBRARY_PATH "LD_LIBRARY_PATH"
#define LOSS "a signal or a raw exit would lose the statistics"

/* clone() by its other name: ThreadSanitizer takes each call of the first for a fork. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
int __clone(int (*function)(void *), void *stack, int flags, void *argument, ...);

struct invocation {
    const char *words[5];
    const char *environment[2];
};

/*
 * The starter is a child that sends no SIGCHLD and that wait() does not see. It cannot run the
 * command itself, since an exec would make it an ordinary child. The command's first process ends
 * once the watcher, its child, has all that it needs.
 */
static int run_starter(void *argument)
{
    const struct invocation *invocation = argument;
    sigset_t all;
    pid_t command;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    if (!da_stderr_is_original())
        close(STDERR_FILENO);
    if (posix_spawn(&command, invocation->words[0], NULL, NULL, (char *const *)invocation->words,
                    (char *const *)invocation->environment) != 0)
        return EXIT_FAILURE;
    /* A program that ignores SIGCHLD leaves no status to be had. */
    int status = 0;
    waitpid(command, &status, 0);
    return status ? EXIT_FAILURE : EXIT_SUCCESS;
}

static bool invoke(struct invocation *invocation)
{
    char *stack = da_pages_allocate(STARTER_STACK);
    if (!stack)
        return false;
    int status = 0;
    pid_t starter = __clone(run_starter, stack + STARTER_STACK, CLONE_VM | CLONE_VFORK, invocation);
    if (starter > 0)
        waitpid(starter, &status, __WCLONE);
    da_pages_release(stack, STARTER_STACK);
    return starter > 0 && !status;
}

/* Starts the watcher with this process's subreaper flag off, or it would adopt the watcher. */
static bool invoke_without_adopting(struct invocation *invocation)
{
    int subreaper = 0;
    prctl(PR_GET_CHILD_SUBREAPER, &subreaper);
    if (subreaper)
        prctl(PR_SET_CHILD_SUBREAPER, 0UL);
    bool started = invoke(invocation);
    if (subreaper)
        prctl(PR_SET_CHILD_SUBREAPER, 1UL);
    return started;
}

/*
 * The link for children leads nowhere until the first child, and that counts as another namespace.
 */
bool da_children_get_another_namespace(void)
{
    struct stat own;
    struct stat children;
    if (lstat(CHILDRENS_NAMESPACE, &children) != 0 || stat(OWN_NAMESPACE, &own) != 0)
        return false;
    return stat(CHILDRENS_NAMESPACE, &children) != 0 || children.st_ino != own.st_ino;
}

/*
 * Whether a watcher could outlive this process. The first process of a namespace adopts every
 * orphan in it, and its end kills them all.
 */
static bool can_be_outlived(void)
{
    return getpid() != 1 && !da_children_get_another_namespace();
}

/*
 * Starts a watcher with no keeper. It is an orphan, which only a launcher outside the launch could
 * meet.
 */
static bool start_orphan(const char *command, int segment)
{
    char number[16];
    snprintf(number, sizeof number, "%d", segment);
    const char *libraries = da_environment_value(LIBRARY_PATH);
    struct invocation invocation = {
        .words = {command, DA_WATCHER_WORD, number, DA_ORPHAN_WORD},
        .environment = {libraries ? libraries - strlen(LIBRARY_PATH "=") : NULL},
    };
    return invoke_without_adopting(&invocation);
}

bool da_watcher_start(int segment)
{
    const struct da_settings *settings = da_process_settings();
    const char *command = da_environment_value(DA_WATCHER_VARIABLE);
    if (!command || *command != '/' || getauxval(AT_SECURE) || !settings->monitor)
        return false;
    if (segment < 0) {
        da_message("there is no System V shared memory to be had, so " LOSS);
        return false;
    }
    if (da_keeper_watch(segment, (const char *[]){settings->stats_path, settings->trace_path}))
        return true;
    bool has_keeper = da_keeper_is_running();
    if (!has_keeper && !can_be_outlived())
        return false;
    if (!has_keeper && start_orphan(command, segment))
        return true;
    da_message("%.800s cannot watch this process, so " LOSS, command);
    return false;
}
