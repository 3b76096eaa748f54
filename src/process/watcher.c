/* The library's side of the watcher's socket. */
#include "process/watcher.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "base/text.h"
#include "process/environment.h"
#include "process/output.h"

/* A watcher that runs greets at once, but an answer may have to wait for files to be written. */
#define GREETING_SECONDS 5
#define ANSWER_SECONDS 10

static struct da_watcher found;
static struct sockaddr_un found_address;
static bool is_enrolled;

struct sockaddr_un da_watcher_address(const struct da_watcher *watcher)
{
    /*
     * A name that starts with a zero byte has no file, and goes with its socket. The version keeps
     * another installation's processes from a watcher that could not read their statistics.
     */
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "devalloc-%s-%llx",
             DEVALLOC_VERSION, watcher->name);
    return address;
}

const struct da_watcher *da_watcher_find(void)
{
    char *rest = getauxval(AT_SECURE) ? NULL : getenv(DA_WATCHER_VARIABLE);
    if (rest) {
        found.name = strtoull(rest, &rest, 16);
        found.secret = strtoull(rest + (*rest == '.'), &rest, 16);
        found.program = (int)strtol(rest + (*rest == '.'), &rest, 10);
        found.filters = (int)strtol(rest + (*rest == '.'), &rest, 10);
        found.faults = strtol(rest + (*rest == '.'), NULL, 10);
        found_address = da_watcher_address(&found);
    }
    return &found;
}

int da_seccomp_filters(void)
{
    static const char label[] = "\nSeccomp_filters:";
    if (prctl(PR_GET_SECCOMP) == 0)
        return 0;
    int status = open("/proc/thread-self/status", O_RDONLY | O_CLOEXEC);
    if (status < 0)
        return INT_MAX;
    /* The pieces are small, as the stack may be, and overlap so that one has the whole line. */
    char text[256];
    const char *line = NULL;
    ssize_t length;
    for (off_t at = 0; (length = pread(status, text, sizeof text - 1, at)) > 0; at += 128) {
        text[length] = '\0';
        if ((line = strstr(text, label)) && strchr(line + 1, '\n'))
            break;
    }
    close(status);
    /* Before Linux 5.9 there is no count. */
    return line ? (int)strtol(line + strlen(label), NULL, 10) : 1;
}

/* A filter may kill the process for opening a socket, and cannot be asked whether it will. */
static bool has_new_filter(void)
{
    return da_seccomp_filters() > found.filters;
}

long da_faults_of_children(void)
{
    struct rusage children = {0};
    getrusage(RUSAGE_CHILDREN, &children);
    return children.ru_minflt;
}

/* Whether the listener may have our descriptors. Any user can take an ended watcher's name. */
static bool is_trusted(int line)
{
    struct ucred listener;
    socklen_t size = sizeof listener;
    return getsockopt(line, SOL_SOCKET, SO_PEERCRED, &listener, &size) == 0 &&
           (listener.uid == 0 || listener.uid == geteuid());
}

static bool send_request(int line, struct da_watcher_request *request)
{
    union da_passed_descriptors passed = {0};
    struct iovec data = {request, sizeof *request};
    struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1};
    size_t size = (size_t)request->count * sizeof(int);
    if (size) {
        passed.header = (struct cmsghdr){CMSG_LEN(size), SOL_SOCKET, SCM_RIGHTS};
        memcpy(passed.bytes + CMSG_LEN(0), request->numbers, size);
        message.msg_control = &passed;
        message.msg_controllen = CMSG_SPACE(size);
    }
    return TEMP_FAILURE_RETRY(sendmsg(line, &message, MSG_NOSIGNAL)) > 0;
}

/* Waits by the clock, since each signal would start a socket's own timeout again. */
static bool await_byte(int line, uint64_t seconds)
{
    char byte;
    uint64_t deadline = da_milliseconds() + seconds * 1000;
    for (uint64_t left; (left = da_less_or_zero(deadline, da_milliseconds()));)
        if (poll(&(struct pollfd){line, POLLIN, 0}, 1, (int)left) == 1)
            return recv(line, &byte, 1, 0) == 1;
    return false;
}

bool da_watcher_ask(struct da_watcher_request *request)
{
    int line = found.name ? socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0) : -1;
    if (line < 0)
        return false;
    struct stat root = {0};
    stat("/", &root);
    request->root = da_file_id_of(&root);
    request->secret = found.secret;
    /* A stopped watcher must not stop the program, even once its queue is full. */
    struct timeval patience = {.tv_sec = GREETING_SECONDS};
    setsockopt(line, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    bool agreed =
        connect(line, (const struct sockaddr *)&found_address, sizeof found_address) == 0 &&
        is_trusted(line) && await_byte(line, GREETING_SECONDS) && send_request(line, request) &&
        await_byte(line, ANSWER_SECONDS);
    close(line);
    return agreed;
}

static void pass_if_open(struct da_watcher_request *request, long descriptor)
{
    if (descriptor <= INT_MAX && fcntl((int)descriptor, F_GETFD) >= 0)
        request->numbers[request->count++] = (int)descriptor;
}

/* The N of a path such as /dev/fd/N, or 0. */
static long descriptor_named_by(const char *path)
{
    bool names_one = da_starts_with(path, "/dev/fd/") || da_starts_with(path, "/proc/self/fd/");
    return names_one ? strtol(da_base_name(path), NULL, 10) : 0;
}

static bool ask_to_be_watched(int segment, const struct da_settings *settings)
{
    struct da_watcher_request request = {.question = DA_WATCH_ME, .segment = segment};
    struct stat output;
    if (fstat(STDOUT_FILENO, &output) == 0)
        request.output = da_file_id_of(&output);
    if (da_stderr_is_original())
        pass_if_open(&request, STDERR_FILENO);
    long named = descriptor_named_by(settings->stats_path);
    if (named > STDERR_FILENO)
        pass_if_open(&request, named);
    int trace = da_output_open_again(DA_TRACE_OUTPUT);
    if (trace >= 0)
        request.trace = request.numbers[request.count++] = trace;
    bool agreed = da_watcher_ask(&request);
    if (trace >= 0)
        close(trace);
    return agreed;
}

bool da_watcher_enrol(int segment)
{
    const struct da_settings *settings = da_process_settings();
    /* Another library's constructor may allocate before ours has read the variable. */
    if (!settings->monitor || !(found.name || da_watcher_find()->name))
        return false;
    if (segment < 0)
        da_message("there is no System V shared memory to be had, so " DA_WITHOUT_WATCHER);
    else if (has_new_filter())
        da_message("a seccomp filter may forbid calling the watcher, so " DA_WITHOUT_WATCHER);
    else if (ask_to_be_watched(segment, settings))
        return is_enrolled = true;
    else
        da_message("the launch's watcher cannot follow this process, so " DA_WITHOUT_WATCHER
                   "; put `devalloc run` directly in front of it");
    return false;
}

/* Whether the watcher may have to write for a descendant, or to a stderr that only it still has. */
static bool may_be_behind(void)
{
    siginfo_t child;
    return (is_enrolled && !da_stderr_is_original()) || da_faults_of_children() != found.faults ||
           waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) == 0;
}

void da_watcher_catch_up(void)
{
    if (found.program != getpid())
        return;
    struct da_thread_state state = da_thread_save();
    if (may_be_behind() && !has_new_filter())
        da_watcher_ask(&(struct da_watcher_request){.question = DA_CATCH_UP});
    da_thread_restore(state);
}
