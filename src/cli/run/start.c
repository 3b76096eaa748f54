/* Starting the watcher as a daemon, or becoming it. */
#include "cli/run/start.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/memory.h"
#include "cli/run/descriptors.h"
#include "cli/run/members.h"
#include "cli/run/watcher.h"
#include "process/watcher.h"
#include "stats/segment.h"

#define OWN_NAMESPACE "/proc/self/ns/pid"
#define CHILDRENS_NAMESPACE OWN_NAMESPACE "_for_children"

static char *text_of(const struct da_watcher *watcher, pid_t program)
{
    return da_format(DA_WATCHER_FORM, watcher->name, watcher->secret, program, da_seccomp_filters(),
                     da_faults_of_children());
}

static void set_variable(const struct da_watcher *watcher)
{
    char *value = text_of(watcher, getpid());
    if (setenv(DA_WATCHER_VARIABLE, value, 1) != 0)
        da_out_of_memory();
    free(value);
}

static bool join_outer_launch(void)
{
    const struct da_watcher *outer = da_watcher_find();
    struct da_watcher_request request = {.question = DA_COULD_YOU_WATCH};
    void *sample = outer->name ? da_segment_make(1, &request.segment) : NULL;
    if (!sample)
        return false;
    bool could_watch = da_watcher_ask(&request);
    da_segment_detach(sample);
    if (could_watch)
        set_variable(outer);
    return could_watch;
}

/*
 * Whether our first child would be process 1 of another namespace, as after unshare(CLONE_NEWPID).
 * The link for children leads nowhere until that child exists.
 */
static bool children_get_another_namespace(void)
{
    struct stat own;
    struct stat children;
    if (lstat(CHILDRENS_NAMESPACE, &children) != 0 || stat(OWN_NAMESPACE, &own) != 0)
        return false;
    return stat(CHILDRENS_NAMESPACE, &children) != 0 || children.st_ino != own.st_ino;
}

/* Draws the watcher's name and secret. The socket takes calls even before the watcher runs. */
static bool listen_as(struct da_watcher *watcher, int listener)
{
    if (getrandom(watcher, sizeof *watcher, 0) != sizeof *watcher)
        return false;
    struct sockaddr_un address = da_watcher_address(watcher);
    return bind(listener, (const struct sockaddr *)&address, sizeof address) == 0 &&
           listen(listener, SOMAXCONN) == 0;
}

/*
 * Leaves the watcher with the socket on stdin, and with no descriptor or folder of the program's.
 */
static void step_aside(int listener)
{
    dup2(listener, STDIN_FILENO);
    if (chdir("/") != 0)
        da_message("the watcher cannot leave this folder: %s", strerror(errno));
    da_replace_with_null(STDOUT_FILENO);
    da_replace_with_null(STDERR_FILENO);
    da_close_all_but(NULL, 0);
}

static _Noreturn void become_daemon(const struct da_watcher *watcher, int listener, pid_t program)
{
    step_aside(listener);
    const char *libraries = getenv("LD_LIBRARY_PATH");
    char *environment[] = {da_format(DA_WATCHER_VARIABLE "=%s", text_of(watcher, program)),
                           libraries ? da_format("LD_LIBRARY_PATH=%s", libraries) : NULL, NULL};
    char *words[] = {"devalloc", DA_WATCHER_WORD, da_format("%d", program), NULL};
    /* NVIDIA's tools replace the exec functions, and their execle() ignores the environment. */
    execve("/proc/self/exe", words, environment);
    _exit(EXIT_FAILURE);
}

/* Forks twice, so that the watcher is an orphan in a session of its own. Sets errno if it fails. */
static bool fork_daemon(const struct da_watcher *watcher, int listener)
{
    pid_t program = getpid();
    pid_t child = fork();
    if (child == 0) {
        setsid();
        child = fork();
        if (child == 0)
            become_daemon(watcher, listener, program);
        _exit(child < 0 ? errno : 0);
    }
    int status;
    if (child < 0 || waitpid(child, &status, 0) != child)
        return false;
    errno = WEXITSTATUS(status);
    return !errno;
}

/* A subreaper would adopt the watcher, so it stops being one for that moment. */
static bool start_daemon(const struct da_watcher *watcher, int listener)
{
    int is_subreaper = 0;
    prctl(PR_GET_CHILD_SUBREAPER, &is_subreaper);
    if (is_subreaper)
        prctl(PR_SET_CHILD_SUBREAPER, 0UL);
    bool started = fork_daemon(watcher, listener);
    if (is_subreaper)
        prctl(PR_SET_CHILD_SUBREAPER, 1UL);
    if (started)
        da_mark_launch(watcher->name);
    return started;
}

/* Leaves the process group for a new one, and takes the terminal along if that group has it. */
static void leave_group(void)
{
    int terminal = open("/dev/tty", O_RDONLY | O_NONBLOCK);
    bool is_foreground = tcgetpgrp(terminal) == getpgrp();
    setpgid(0, 0);
    if (is_foreground)
        tcsetpgrp(terminal, getpid());
    close(terminal);
}

/*
 * Returns in the child that becomes the program, or with false if there is none. The two part into
 * different process groups, or a signal to the group would be passed on and arrive twice. The
 * program keeps the caller's group, unless we lead it and so cannot leave.
 */
static bool stay_as_parent(const struct da_watcher *watcher, int listener)
{
    bool is_leader = getpgrp() == getpid();
    pid_t program = fork();
    if (program == 0 && is_leader)
        leave_group();
    if (program <= 0)
        return program == 0;
    setpgid(0, 0);
    step_aside(listener);
    set_variable(watcher);
    _exit(da_watch_child(program));
}

void da_provide_watcher(void)
{
    if (join_outer_launch() || children_get_another_namespace())
        return;
    /* The watcher keeps every signal blocked, and needs SIGCHLD, which may have been ignored. */
    sigset_t all;
    sigset_t mask;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &mask);
    sighandler_t on_child = signal(SIGCHLD, SIG_DFL);

    struct da_watcher watcher;
    int listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0);
    if (listener >= 0 && listen_as(&watcher, listener) &&
        (getpid() == 1 ? stay_as_parent : start_daemon)(&watcher, listener))
        set_variable(&watcher);
    else
        da_message("cannot start the watcher (%s), so " DA_WITHOUT_WATCHER, strerror(errno));
    close(listener);

    /* Setting either action also discards the SIGCHLD of our own fork, which an exec would keep. */
    signal(SIGCHLD, on_child);
    sigprocmask(SIG_SETMASK, &mask, NULL);
}
