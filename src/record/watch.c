#include "record/watch.h"

#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "base/pages.h"
#include "record/environment.h"

#define STARTER_STACK (64 * DA_KIB)
#define LIBRARY_PATH "LD_LIBRARY_PATH"

/* clone() by its other name: ThreadSanitizer takes each call of the first for a fork. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
int __clone(int (*function)(void *), void *stack, int flags, void *argument, ...);

struct invocation {
    const char *words[4];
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
                    (char *const *)invocation->environment) == 0)
        waitpid(command, NULL, 0);
    return 0;
}

static void invoke(struct invocation *invocation)
{
    char *stack = da_pages_allocate(STARTER_STACK);
    if (!stack)
        return;
    pid_t starter = __clone(run_starter, stack + STARTER_STACK, CLONE_VM | CLONE_VFORK, invocation);
    if (starter > 0)
        waitpid(starter, NULL, __WCLONE);
    da_pages_release(stack, STARTER_STACK);
}

/* A subreaper would adopt the watcher. */
static void invoke_without_adopting(struct invocation *invocation)
{
    int subreaper = 0;
    prctl(PR_GET_CHILD_SUBREAPER, &subreaper);
    if (subreaper)
        prctl(PR_SET_CHILD_SUBREAPER, 0UL);
    invoke(invocation);
    if (subreaper)
        prctl(PR_SET_CHILD_SUBREAPER, 1UL);
}

/*
 * The first process of a namespace adopts every orphan, and its end kills them all. After
 * unshare(CLONE_NEWPID), the starter would be such a process.
 */
static bool can_be_outlived(void)
{
    char own[64] = "";
    char children[64] = "";
    if (readlink("/proc/self/ns/pid", own, sizeof own - 1) < 0)
        return getpid() != 1;
    if (readlink("/proc/self/ns/pid_for_children", children, sizeof children - 1) < 0)
        return false;
    return getpid() != 1 && strcmp(own, children) == 0;
}

void da_watcher_start(int segment)
{
    const char *command = da_environment_value(DA_WATCHER_VARIABLE);
    if (!command || *command != '/' || segment < 0 || getauxval(AT_SECURE) || !can_be_outlived())
        return;
    char number[16];
    snprintf(number, sizeof number, "%d", segment);
    const char *libraries = da_environment_value(LIBRARY_PATH);
    struct invocation invocation = {
        .words = {command, DA_WATCHER_WORD, number},
        .environment = {libraries ? libraries - strlen(LIBRARY_PATH "=") : NULL},
    };
    invoke_without_adopting(&invocation);
}
