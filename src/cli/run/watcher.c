/* Watching one process until it ends, and writing what it did not. */
#include "cli/run/watcher.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/lock.h"
#include "base/message.h"
#include "cli/common/memory.h"
#include "cli/run/descriptors.h"
#include "process/watcher.h"
#include "stats/segment.h"
#include "stats/stats.h"
#include "stats/trace_writer.h"

/* Nothing announces an exec or a closed stderr, so we look, each time after twice as long. */
#define FIRST_SLEEP 1000
#define LONGEST_SLEEP 32000
#define SECOND_LOOK 200
#define SECONDS_TO_WRITE 60
#define MILLISECONDS_TO_AWAIT 5000

/*
 * The program may give up privileges that we keep. So all that names a file is copied while it
 * waits for us to start, and only counts and rows are read from its shared statistics later.
 */
struct watch {
    struct da_segment segment;
    const struct da_shared *shared;
    struct da_subject subject;
    bool tracing;
    struct da_output trace;
    bool had_let_go_of_stderr;
};

void da_ask_for_watchers(void)
{
    char path[PATH_MAX];
    if (realpath("/proc/self/exe", path) && setenv(DA_WATCHER_VARIABLE, path, 1) != 0)
        da_out_of_memory();
}

static bool take_over(struct watch *watch, int id)
{
    watch->shared = da_segment_attach(id, DA_SHARED_BYTES, false);
    if (!watch->shared || watch->shared->format != DA_SHARED_FORMAT ||
        !da_segment_describe(id, &watch->segment))
        return false;
    watch->subject = watch->shared->subject;
    watch->subject.settings.strategy = watch->subject.strategy;
    watch->trace = watch->shared->trace.output;
    watch->tracing = watch->shared->trace.open && da_output_join(&watch->trace, DA_TRACE_OUTPUT);
    return true;
}

/* Leaves the program's process group and folder, and closes what it inherited. */
static void step_aside(const struct watch *watch)
{
    const struct da_subject *subject = &watch->subject;
    char stats[PATH_MAX] = "";
    if (subject->settings.stats == DA_STATS_FILE)
        da_output_resolve(stats, subject->settings.stats_path, &subject->origin);
    da_close_inherited(watch->tracing ? watch->trace.descriptor : -1, stats);
    setsid();
    prctl(PR_SET_NAME, "devalloc-watch");
    if (*subject->origin.folder == '/' && chdir("/") != 0)
        da_message("the watcher cannot leave %s", subject->origin.folder);
}

/*
 * Whether the process has ended or run another program. An exec shows only in the count of those
 * attached, and a raw clone can keep that count up after a death.
 */
static bool has_ended(const struct watch *watch)
{
    struct da_segment now;
    return !da_segment_describe(watch->segment.id, &now) || now.attached <= 1 ||
           (kill(watch->segment.maker, 0) != 0 && errno == ESRCH);
}

/*
 * Closes stderr once the program has, since a daemon's caller waits for that pipe to close. It must
 * be seen closed twice, as the program may just be ending.
 */
static void follow_stderr(struct watch *watch)
{
    bool let_go = da_has_let_go_of_pipe(watch->segment.maker, STDERR_FILENO);
    if (let_go && watch->had_let_go_of_stderr)
        da_replace_with_null(STDERR_FILENO);
    watch->had_let_go_of_stderr = let_go;
}

static int open_process(pid_t pid)
{
    return (int)syscall(SYS_pidfd_open, pid, 0);
}

bool da_process_has_ended(pid_t pid)
{
    struct pollfd process = {open_process(pid), POLLIN, 0};
    if (process.fd < 0)
        return kill(pid, 0) != 0 && errno == ESRCH;
    bool has_ended = poll(&process, 1, 0) == 1;
    close(process.fd);
    return has_ended;
}

static void await_end(struct watch *watch)
{
    sigset_t word;
    sigemptyset(&word);
    sigaddset(&word, DA_WRITE_NOW_SIGNAL);
    struct pollfd news[] = {{open_process(watch->segment.maker), POLLIN, 0},
                            {signalfd(-1, &word, 0), POLLIN, 0}};
    /* Before Linux 5.3 nothing announces the end either, and poll() passes over the -1. */
    int longest = news[0].fd < 0 ? FIRST_SLEEP : LONGEST_SLEEP;
    for (int sleep = FIRST_SLEEP; !has_ended(watch);
         sleep = 2 * sleep < longest ? 2 * sleep : longest) {
        struct signalfd_siginfo sent;
        bool is_unsure = watch->had_let_go_of_stderr;
        poll(news, DA_COUNT(news), is_unsure ? SECOND_LOOK : sleep);
        if (news[0].revents || (news[1].revents && read(news[1].fd, &sent, sizeof sent) > 0 &&
                                (pid_t)sent.ssi_pid == getppid()))
            return;
        follow_stderr(watch);
    }
}

void da_await_watchers(void)
{
    uint64_t deadline = da_milliseconds() + MILLISECONDS_TO_AWAIT;
    struct da_segment segment;
    for (int position = 0; da_segment_next(&position, &segment);) {
        if (segment.size != DA_SHARED_BYTES || !segment.maker ||
            !da_process_has_ended(segment.maker))
            continue;
        /* Two readers must not wait for each other, so neither stays attached. */
        const struct da_shared *shared = da_segment_attach(segment.id, DA_SHARED_BYTES, false);
        if (!shared)
            continue;
        bool is_watched = shared->format == DA_SHARED_FORMAT && shared->watched;
        da_segment_detach(shared);
        while (is_watched && da_segment_describe(segment.id, &segment) &&
               da_milliseconds() < deadline)
            da_sleep(1000);
    }
}

/*
 * Sets an alarm, since every signal is blocked and a stderr that nobody reads could keep us for
 * ever.
 */
static void set_deadline(void)
{
    sigset_t timer;
    sigemptyset(&timer);
    sigaddset(&timer, SIGALRM);
    /* Ignoring it drops one that was sent earlier. */
    signal(SIGALRM, SIG_IGN);
    signal(SIGALRM, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &timer, NULL);
    alarm(SECONDS_TO_WRITE);
}

static void write_what_is_missing(struct watch *watch)
{
    const struct da_shared *shared = watch->shared;
    if (watch->tracing) {
        da_trace_rescue(&shared->trace, &watch->trace);
        da_output_close(&watch->trace);
    }
    da_say_held_failure(shared);
    struct da_reading reading;
    if (shared->reported)
        return;
    if (!da_reading_take(&reading, shared))
        da_out_of_memory();
    if (reading.damaged)
        da_message("pid %ld: some counters were out of reach or damaged, and are left out",
                   watch->subject.origin.identity.pid);
    enum da_ending ending = shared->ending;
    da_stats_write(&(struct da_stats){&watch->subject, &reading, shared->intercepted,
                                      ending < DA_ENDINGS ? ending : DA_ENDING_ABRUPT,
                                      shared->bypassed});
    da_reading_release(&reading);
}

static void say_if_leak_list_is_lost(const struct watch *watch)
{
    if (watch->subject.settings.checks & DA_CHECK_LEAKS && !watch->shared->listed_leaks)
        da_message("pid %ld: the leak list is lost, since only a process that ends normally and "
                   "keeps its stderr can print it; --profile survives any end",
                   watch->subject.origin.identity.pid);
}

int da_watcher_main(const char *segment, bool as_orphan)
{
    static struct watch watch;
    char *rest;
    long id = strtol(segment, &rest, 10);
    da_fill_standard_descriptors();
    if (*rest || rest == segment || id < 0 || id > INT_MAX || !take_over(&watch, (int)id)) {
        da_message("cannot watch segment %.20s: it holds no statistics of devalloc %s", segment,
                   DEVALLOC_VERSION);
        return EXIT_FAILURE;
    }
    if (!as_orphan)
        send(STDIN_FILENO, "", 1, MSG_NOSIGNAL);
    step_aside(&watch);
    pid_t watcher = as_orphan ? fork() : 0;
    if (watcher == 0) {
        await_end(&watch);
        set_deadline();
        write_what_is_missing(&watch);
        say_if_leak_list_is_lost(&watch);
    }
    return watcher < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
