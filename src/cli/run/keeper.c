/* The keeper's loop: it takes requests on its socket, and starts and reaps watchers. */
#include "cli/run/keeper.h"

#include <fcntl.h>
#include <grp.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/common/memory.h"
#include "cli/run/descriptors.h"
#include "cli/run/watcher.h"
#include "process/keeper.h"
#include "process/watcher.h"

#define MOST_GROUPS 1024
#define REQUEST_MILLISECONDS 1000
#define WITHOUT_PIDFD_MILLISECONDS 10000

struct ward {
    pid_t watcher;
    pid_t process;
};

struct keeping {
    struct da_keeper keeper;
    struct ward *wards;
    size_t count;
    size_t room;
};

struct call {
    int line;
    struct ucred caller;
    struct da_keeper_request request;
    int descriptors[DA_PASSED_DESCRIPTORS];
    int count;
};

/* False unless the request is whole, and from the launch. Its descriptors are noted either way. */
static bool receive(struct call *call, const struct da_keeper *keeper)
{
    union da_keeper_rights rights = {0};
    struct iovec data = {&call->request, sizeof call->request};
    struct msghdr message = {
        .msg_iov = &data, .msg_iovlen = 1, .msg_control = &rights, .msg_controllen = sizeof rights};
    socklen_t size = sizeof call->caller;
    if (getsockopt(call->line, SOL_SOCKET, SO_PEERCRED, &call->caller, &size) != 0 ||
        poll(&(struct pollfd){call->line, POLLIN, 0}, 1, REQUEST_MILLISECONDS) != 1)
        return false;
    ssize_t length = recvmsg(call->line, &message, MSG_CMSG_CLOEXEC);
    if (length >= 0 && message.msg_controllen && rights.header.cmsg_type == SCM_RIGHTS) {
        call->count = (int)((rights.header.cmsg_len - CMSG_LEN(0)) / sizeof(int));
        memcpy(call->descriptors, rights.bytes + CMSG_LEN(0), (size_t)call->count * sizeof(int));
    }
    return length == sizeof call->request && call->request.secret == keeper->secret &&
           call->request.count == call->count;
}

/*
 * Takes the caller's user and groups. A watcher writes where its process says, so it must have that
 * process's rights and no more. False if they have different roots.
 */
static bool become_like(const struct call *call)
{
    struct stat root;
    gid_t groups[MOST_GROUPS];
    socklen_t size = sizeof groups;
    if (stat("/", &root) != 0 || root.st_dev != call->request.root_device ||
        root.st_ino != call->request.root_inode)
        return false;
    if (call->caller.uid == geteuid())
        return true;
    if (getsockopt(call->line, SOL_SOCKET, SO_PEERGROUPS, groups, &size) != 0)
        size = 0;
    return setgroups(size / sizeof *groups, groups) == 0 && setgid(call->caller.gid) == 0 &&
           setuid(call->caller.uid) == 0;
}

/* Runs the watcher. Each descriptor gets the number that it had, and the socket becomes stdin. */
static _Noreturn void become_watcher(struct call *call)
{
    int highest = STDERR_FILENO;
    for (int i = 0; i < call->count; i++)
        highest = call->request.numbers[i] > highest ? call->request.numbers[i] : highest;
    if (!become_like(call) || dup2(call->line, STDIN_FILENO) < 0)
        _exit(EXIT_FAILURE);
    for (int i = 0; i < call->count; i++)
        call->descriptors[i] = fcntl(call->descriptors[i], F_DUPFD_CLOEXEC, highest + 1);
    for (int i = 0; i < call->count; i++)
        dup2(call->descriptors[i], call->request.numbers[i]);
    const char *libraries = getenv("LD_LIBRARY_PATH");
    char *environment[] = {libraries ? da_format("LD_LIBRARY_PATH=%s", libraries) : NULL, NULL};
    execle("/proc/self/exe", "devalloc", DA_WATCHER_WORD, da_format("%d", call->request.segment),
           (char *)NULL, environment);
    _exit(EXIT_FAILURE);
}

static void start_watcher(struct keeping *keeping, struct call *call)
{
    pid_t watcher = fork();
    if (watcher == 0)
        become_watcher(call);
    if (watcher < 0)
        return;
    keeping->wards = da_reach(keeping->wards, &keeping->room, keeping->count, sizeof(struct ward));
    keeping->wards[keeping->count++] = (struct ward){watcher, call->caller.pid};
}

static void reap(struct keeping *keeping)
{
    for (pid_t ended; (ended = waitpid(-1, NULL, WNOHANG)) > 0;)
        for (size_t i = 0; i < keeping->count; i++)
            if (keeping->wards[i].watcher == ended)
                keeping->wards[i] = keeping->wards[--keeping->count];
}

/*
 * Has the watchers of ended processes write now, waits for them, and exits. The watcher of a
 * process that outlives the program stays with it.
 */
static _Noreturn void end(const struct keeping *keeping, const struct call *call)
{
    for (const struct ward *ward = keeping->wards; ward < keeping->wards + keeping->count; ward++)
        if ((ward->process == call->caller.pid || da_process_has_ended(ward->process)) &&
            kill(ward->watcher, DA_WRITE_NOW_SIGNAL) == 0)
            waitpid(ward->watcher, NULL, 0);
    send(call->line, "", 1, MSG_NOSIGNAL);
    _exit(EXIT_SUCCESS);
}

static void answer(struct keeping *keeping, int line)
{
    struct call call = {.line = line};
    if (receive(&call, &keeping->keeper)) {
        if (call.request.segment >= 0)
            start_watcher(keeping, &call);
        else if (call.caller.pid == keeping->keeper.program)
            end(keeping, &call);
    }
    for (int i = 0; i < call.count; i++)
        close(call.descriptors[i]);
    close(line);
}

/*
 * The keeper itself. It holds nothing of the program's, sleeps until it is called, and never
 * outlives the program.
 */
static _Noreturn void keep(const struct da_keeper *keeper, int listener)
{
    struct keeping keeping = {.keeper = *keeper};
    sigset_t children;
    sigemptyset(&children);
    sigaddset(&children, SIGCHLD);
    signal(SIGCHLD, SIG_DFL);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    prctl(PR_SET_NAME, "devalloc-keep");
    setsid();
    listener = fcntl(listener, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    da_close_inherited(listener, "");
    da_replace_with_null(STDOUT_FILENO);
    da_replace_with_null(STDERR_FILENO);
    /* A program that gives up root can no longer send the death signal, so its end is polled too.
     */
    int program = (int)syscall(SYS_pidfd_open, keeper->program, 0);
    int timeout = program < 0 ? WITHOUT_PIDFD_MILLISECONDS : -1;
    struct pollfd news[] = {{listener, POLLIN, 0},
                            {signalfd(-1, &children, SFD_CLOEXEC), POLLIN, 0},
                            {program, POLLIN, 0}};
    if (chdir("/") != 0)
        _exit(EXIT_FAILURE);
    while (getppid() == keeper->program && poll(news, DA_COUNT(news), timeout) >= 0 &&
           !news[2].revents) {
        struct signalfd_siginfo child;
        if (news[1].revents && read(news[1].fd, &child, sizeof child) > 0)
            reap(&keeping);
        int line = news[0].revents ? accept4(listener, NULL, NULL, SOCK_CLOEXEC) : -1;
        if (line >= 0)
            answer(&keeping, line);
    }
    _exit(EXIT_FAILURE);
}

/* Like fork(), but wait() passes over the child for as long as that runs no other program. */
static pid_t fork_unseen(void)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    pid_t child = (pid_t)syscall(SYS_clone, 0, NULL, NULL, NULL, NULL);
    if (child != 0)
        sigprocmask(SIG_SETMASK, &before, NULL);
    return child;
}

void da_keeper_start(void)
{
    da_keeper_find();
    unsigned long long drawn[2];
    if (da_keeper_is_running() || da_children_get_another_namespace() ||
        getrandom(drawn, sizeof drawn, 0) != sizeof drawn)
        return;
    struct da_keeper keeper = {.program = getpid(), .name = drawn[0], .secret = drawn[1]};
    struct sockaddr_un address = da_keeper_address(&keeper);
    int listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (listener < 0)
        return;
    if (bind(listener, (const struct sockaddr *)&address, sizeof address) == 0 &&
        listen(listener, SOMAXCONN) == 0 && (keeper.keeper = fork_unseen()) == 0)
        keep(&keeper, listener);
    close(listener);
    if (keeper.keeper <= 0)
        return;
    char *value =
        da_format(DA_KEEPER_FORM, keeper.program, keeper.keeper, keeper.name, keeper.secret);
    if (setenv(DA_KEEPER_VARIABLE, value, 1) != 0)
        da_out_of_memory();
    free(value);
}
