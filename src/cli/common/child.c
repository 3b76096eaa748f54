/* Forking a child, timing it, and stopping it on a signal or a timeout. */
#include "cli/common/child.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"

#define KEPT_BYTES (256L << 10)
#define EXIT_CANNOT_RUN 127

static volatile sig_atomic_t running;
static volatile sig_atomic_t interrupted;
static volatile sig_atomic_t timed_out;

static void stop_child(int number)
{
    int saved = errno; /* NOLINT(bugprone-signal-handler,cert-sig30-c): errno is safe here. */
    *(number == SIGALRM ? &timed_out : &interrupted) = true;
    if (running > 0)
        kill(-running, SIGKILL);
    errno = saved; /* NOLINT(bugprone-signal-handler,cert-sig30-c) */
}

bool da_is_interrupted(void)
{
    return interrupted;
}

static FILE *scratch_file(void)
{
    FILE *file = tmpfile();
    if (!file) {
        da_message("cannot make a file for a program's output: %s", strerror(errno));
        exit(EXIT_FAILURE);
    }
    fcntl(fileno(file), F_SETFD, FD_CLOEXEC);
    return file;
}

/* FNV-1a. */
static unsigned long long hash_of(FILE *file)
{
    unsigned long long hash = 0xcbf29ce484222325;
    fseek(file, 0, SEEK_SET);
    for (int byte; (byte = getc_unlocked(file)) != EOF;)
        hash = (hash ^ (unsigned)byte) * 0x100000001b3;
    return hash;
}

/* Reads the last KEPT_BYTES of a file as text, and closes it. */
static char *end_of(FILE *file)
{
    char *text = da_zeroed(KEPT_BYTES + 1, 1);
    if (fseek(file, -KEPT_BYTES, SEEK_END) != 0)
        fseek(file, 0, SEEK_SET);
    text[fread(text, 1, KEPT_BYTES, file)] = '\0';
    fclose(file);
    return text;
}

struct da_child da_child_run(void (*become)(const void *plan), const void *plan, int seconds)
{
    static const int stops[] = {SIGINT, SIGTERM, SIGHUP, SIGALRM};
    for (size_t i = 0; i < DA_COUNT(stops); i++)
        signal(stops[i], stop_child);
    signal(SIGCHLD, SIG_DFL);
    FILE *output = scratch_file();
    FILE *errors = scratch_file();
    fflush(stdout);
    timed_out = false;
    double start = da_seconds();
    pid_t pid = fork();
    if (pid == 0) {
        setpgid(0, 0);
        if (isatty(STDIN_FILENO) || lseek(STDIN_FILENO, 0, SEEK_SET) != 0)
            dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
        dup2(fileno(output), STDOUT_FILENO);
        dup2(fileno(errors), STDERR_FILENO);
        become(plan);
        da_message("cannot start it: %s", strerror(errno));
        _exit(EXIT_CANNOT_RUN);
    }
    struct da_child child = {.status = W_EXITCODE(EXIT_CANNOT_RUN, 0)};
    if (pid > 0) {
        setpgid(pid, pid);
        running = pid;
        if (interrupted)
            kill(-pid, SIGKILL);
        alarm((unsigned)seconds);
        TEMP_FAILURE_RETRY(waitpid(pid, &child.status, 0));
        alarm(0);
        running = 0;
    }
    child.seconds = da_seconds() - start;
    child.timed_out = timed_out;
    child.output_hash = hash_of(output);
    child.output = end_of(output);
    child.errors = end_of(errors);
    return child;
}

void da_child_release(struct da_child *child)
{
    free(child->output);
    free(child->errors);
}

char *da_child_fate(const struct da_child *child)
{
    if (child->timed_out)
        return da_format("it hung");
    if (WIFSIGNALED(child->status))
        return da_format("%s", strsignal(WTERMSIG(child->status)));
    return da_format("exit status %d", WEXITSTATUS(child->status));
}
