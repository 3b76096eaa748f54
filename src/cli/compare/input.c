/*
 * Giving every run the same stdin. A pipe can be read only once, so what comes from it is saved. It
 * is read only as the program asks for more: it may never end, or never be written to.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/file.h"
#include "cli/compare/trial.h"

static FILE *saved;
static pid_t feeder;
static char buffer[1 << 16];

static _Noreturn void give_up(int error)
{
    da_message("cannot keep the program's input in %s: %s", da_temporary_folder(), strerror(error));
    _exit(EXIT_FAILURE);
}

/* False at the end of stdin. Signals wait meanwhile, so that nothing is read and then lost. */
static bool save_more(void)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, -1);
    sigprocmask(SIG_BLOCK, &all, &before);
    ssize_t length = read(STDIN_FILENO, buffer, sizeof buffer);
    int error = length < 0 ? errno : da_write_all(fileno(saved), buffer, (size_t)length);
    if (error && error != EAGAIN)
        give_up(error);
    sigprocmask(SIG_SETMASK, &before, NULL);
    return length != 0;
}

static _Noreturn void feed(int program)
{
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    for (off_t offset = 0;;) {
        ssize_t length = pread(fileno(saved), buffer, sizeof buffer, offset);
        if (length < 0)
            give_up(errno);
        if (length ? da_write_all(program, buffer, (size_t)length) != 0 : !save_more())
            _exit(EXIT_SUCCESS);
        offset += length;
    }
}

int da_stdin_open(void)
{
    struct stat input;
    if (fstat(STDIN_FILENO, &input) != 0 || !(S_ISFIFO(input.st_mode) || S_ISSOCK(input.st_mode)))
        return !isatty(STDIN_FILENO) && lseek(STDIN_FILENO, 0, SEEK_SET) == 0 ? STDIN_FILENO
                                                                              : DA_NO_INPUT;
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        give_up(errno);
    saved = saved ? saved : da_scratch_file();
    feeder = da_fork();
    if (!feeder)
        feed(ends[1]);
    close(ends[1]);
    return ends[0];
}

bool da_stdin_close(int input)
{
    int status = 0;
    if (!feeder)
        return true;
    kill(feeder, SIGTERM);
    TEMP_FAILURE_RETRY(waitpid(feeder, &status, 0));
    close(input);
    return status != W_EXITCODE(EXIT_FAILURE, 0);
}
