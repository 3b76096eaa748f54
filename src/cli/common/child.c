/* Forking a child, timing it, and stopping it on a signal or a timeout. */
#include "cli/common/child.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/lock.h"
#include "base/message.h"
#include "cli/common/file.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"

#define ERROR_BYTES 4096
#define ERROR_LINES 20
#define GRACE_SECONDS 10
#define EXIT_CANNOT_RUN 127

static const int stops[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGALRM};

static volatile sig_atomic_t running;      /* the child's process group, or 0 */
static volatile sig_atomic_t interruption; /* the signal that asked us to stop, or 0 */
static volatile sig_atomic_t timed_out;
static volatile sig_atomic_t killed;
static _Atomic time_t asked_at; /* when the group was asked to stop, or 0 */

/*
 * Passes the signal on first, since a launcher's workers are often in other groups, where only the
 * launcher can stop them. timeout(1) sends each signal twice, so a quick repeat does not kill.
 */
static void stop_group(int number)
{
    if (!asked_at) {
        asked_at = time(NULL);
        timed_out = number == SIGALRM;
        kill(-running, number == SIGALRM ? SIGTERM : number);
        kill(-running, SIGCONT);
        alarm(GRACE_SECONDS);
    } else if (number == SIGALRM || time(NULL) > asked_at + 1) {
        killed = true;
        kill(-running, SIGKILL);
    }
}

static void on_signal(int number)
{
    int saved = errno; /* NOLINT(bugprone-signal-handler,cert-sig30-c): errno is safe here. */
    if (number != SIGALRM)
        interruption = number;
    if (running)
        stop_group(number);
    errno = saved; /* NOLINT(bugprone-signal-handler,cert-sig30-c) */
}

/* Under nohup, SIGHUP stays ignored. */
static void set_handlers(void (*handler)(int))
{
    for (size_t i = 0; i < DA_COUNT(stops); i++)
        if (signal(stops[i], handler) == SIG_IGN && stops[i] == SIGHUP)
            signal(SIGHUP, SIG_IGN);
    signal(SIGCHLD, SIG_DFL);
}

bool da_is_interrupted(void)
{
    return interruption;
}

/* Signals wait meanwhile, or one that is meant to end the new process could reach our handler. */
pid_t da_fork(void)
{
    sigset_t held;
    sigemptyset(&held);
    for (size_t i = 0; i < DA_COUNT(stops); i++)
        sigaddset(&held, stops[i]);
    fflush(stdout);
    pthread_sigmask(SIG_BLOCK, &held, NULL);
    pid_t pid = fork();
    if (pid < 0) {
        da_message("cannot start a process: %s", strerror(errno));
        exit(EXIT_FAILURE);
    }
    set_handlers(pid ? on_signal : SIG_DFL);
    pthread_sigmask(SIG_UNBLOCK, &held, NULL);
    return pid;
}

/* Reads the last lines of a file as text, and closes it. */
static char *last_lines(FILE *file)
{
    char text[ERROR_BYTES];
    if (fseek(file, -ERROR_BYTES, SEEK_END) != 0)
        fseek(file, 0, SEEK_SET);
    size_t end = fread(text, 1, sizeof text, file);
    fclose(file);
    size_t start = end;
    for (int lines = 0; start && text[start - 1]; start--)
        if (text[start - 1] == '\n' && start < end && ++lines == ERROR_LINES)
            break;
    return da_format("%.*s", (int)(end - start), text + start);
}

static void set_timer(double seconds)
{
    long microseconds = seconds > 0 ? (long)(seconds * 1e6) + 1 : 0;
    struct itimerval timer = {.it_value = {microseconds / 1000000, microseconds % 1000000}};
    setitimer(ITIMER_REAL, &timer, NULL);
}

static int await_group(pid_t pid, double timeout)
{
    int status = 0;
    asked_at = timed_out = killed = false;
    setpgid(pid, pid);
    running = pid;
    set_timer(timeout);
    if (interruption)
        stop_group(interruption);
    TEMP_FAILURE_RETRY(waitpid(pid, &status, 0));
    /* A script dies at once, while the launcher that it started is still stopping its workers. */
    while (asked_at && !killed && kill(-pid, 0) == 0)
        da_sleep(10000);
    running = 0;
    set_timer(0);
    return status;
}

struct da_child da_child_run(void (*become)(const void *plan), const void *plan, int input,
                             double timeout)
{
    struct da_child child = {.output = da_scratch_file()};
    FILE *errors = da_scratch_file();
    double start = da_seconds();
    pid_t pid = da_fork();
    if (pid == 0) {
        setpgid(0, 0);
        dup2(input == DA_NO_INPUT ? open("/dev/null", O_RDONLY | O_CLOEXEC) : input, STDIN_FILENO);
        dup2(fileno(child.output), STDOUT_FILENO);
        dup2(fileno(errors), STDERR_FILENO);
        become(plan);
        da_message("cannot start it: %s", strerror(errno));
        _exit(EXIT_CANNOT_RUN);
    }
    child.status = await_group(pid, timeout);
    child.seconds = da_seconds() - start;
    child.timeout = timed_out ? timeout : 0;
    child.errors = last_lines(errors);
    fseek(child.output, 0, SEEK_SET);
    return child;
}

void da_child_release(struct da_child *child)
{
    if (child->output)
        fclose(child->output);
    free(child->errors);
}

char *da_child_fate(const struct da_child *child)
{
    if (child->timeout > 0)
        return da_format("it hung or was slow, and was timed out after %.1f s", child->timeout);
    if (WIFSIGNALED(child->status))
        return da_format("%s", strsignal(WTERMSIG(child->status)));
    return da_format("exit status %d", WEXITSTATUS(child->status));
}
