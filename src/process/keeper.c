/* The library's side of the keeper's socket. */
#include "process/keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "process/guest.h"

#define PATIENCE_SECONDS 10

static struct da_keeper found;
static struct sockaddr_un found_address;

struct sockaddr_un da_keeper_address(const struct da_keeper *keeper)
{
    /* A name that starts with a zero byte has no file, and goes with its socket. */
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "devalloc-%llx", keeper->name);
    return address;
}

void da_keeper_find(void)
{
    char *rest = getauxval(AT_SECURE) ? NULL : getenv(DA_KEEPER_VARIABLE);
    unsigned long long fields[4] = {0};
    for (size_t i = 0; rest && i < DA_COUNT(fields); i++)
        fields[i] = strtoull(rest + (i && *rest), &rest, i < 2 ? 10 : 16);
    found = (struct da_keeper){(int)fields[0], (int)fields[1], fields[2], fields[3]};
    found_address = da_keeper_address(&found);
}

/* Returns the socket, or -1. It has a timeout, so that a stopped keeper cannot stop the program. */
static int connect_to_keeper(void)
{
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    int line = found.keeper > 0 ? socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0) : -1;
    if (line < 0)
        return -1;
    setsockopt(line, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(line, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    if (connect(line, (const struct sockaddr *)&found_address, sizeof found_address) == 0)
        return line;
    close(line);
    return -1;
}

bool da_keeper_is_running(void)
{
    int line = connect_to_keeper();
    if (line >= 0)
        close(line);
    return line >= 0;
}

/*
 * Sends a request and closes the socket. Returns 1 for an answer, 0 if the other end closed without
 * one, and -1 for an error.
 */
static ssize_t ask(int line, struct da_keeper_request *request)
{
    union da_keeper_rights rights = {0};
    struct iovec data = {request, sizeof *request};
    struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1};
    size_t size = (size_t)request->count * sizeof(int);
    if (size) {
        rights.header = (struct cmsghdr){CMSG_LEN(size), SOL_SOCKET, SCM_RIGHTS};
        memcpy(rights.bytes + CMSG_LEN(0), request->numbers, size);
        message.msg_control = &rights;
        message.msg_controllen = CMSG_SPACE(size);
    }
    request->secret = found.secret;
    char answer;
    ssize_t result = TEMP_FAILURE_RETRY(sendmsg(line, &message, MSG_NOSIGNAL));
    if (result > 0)
        result = TEMP_FAILURE_RETRY(recv(line, &answer, 1, 0));
    close(line);
    return result;
}

static void pass_if_open(struct da_keeper_request *request, int descriptor)
{
    if (fcntl(descriptor, F_GETFD) >= 0)
        request->numbers[request->count++] = descriptor;
}

bool da_keeper_watch(int segment, const char *const paths[2])
{
    struct stat root = {0};
    stat("/", &root);
    struct da_keeper_request request = {
        .segment = segment, .root_device = root.st_dev, .root_inode = root.st_ino};
    pass_if_open(&request, STDOUT_FILENO);
    if (da_stderr_is_original())
        pass_if_open(&request, STDERR_FILENO);
    for (int i = 0; i < 2; i++) {
        const char *folder = strstr(paths[i], "/fd/");
        long number = folder ? strtol(folder + strlen("/fd/"), NULL, 10) : 0;
        if (number > STDERR_FILENO && number <= INT_MAX)
            pass_if_open(&request, (int)number);
    }
    int line = connect_to_keeper();
    return line >= 0 && ask(line, &request) == 1;
}

void da_keeper_dismiss(void)
{
    if (found.program != getpid())
        return;
    struct da_thread_state state = da_thread_save();
    int line = connect_to_keeper();
    /* The keeper answers just before it ends. One that was killed is reaped too. */
    bool is_ending = line >= 0 && ask(line, &(struct da_keeper_request){.segment = -1}) == 1;
    TEMP_FAILURE_RETRY(waitpid(found.keeper, NULL, __WCLONE | (is_ending ? 0 : WNOHANG)));
    da_thread_restore(state);
}
