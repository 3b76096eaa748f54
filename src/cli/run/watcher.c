/* The watcher's loop, which never waits for any one process. */
#include "cli/run/watcher.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/memory.h"
#include "cli/run/ward.h"
#include "stats/segment.h"

/* Times, in milliseconds. Nothing announces an exec or a closed stderr, so we look this often. */
#define SLEEP 1000
#define SHORT_SLEEP 200
/* Writers run one at a time, to spare the limit on processes, unless one is stuck for this long. */
#define WRITERS_TURN 1000
#define LONGEST_STEP 60000 /* for a request to come, a fork to succeed, or a writer to end */
#define READERS_PATIENCE 5000

#define OWN_DESCRIPTORS 16
#define LISTENER STDIN_FILENO

static struct {
    const struct da_watcher *launch;
    int signals;
    pid_t child;              /* the program, if we are its parent */
    int status;               /* the child's, or -1 while it runs */
    struct da_process member; /* otherwise, some process that shows the launch to be running */
    struct da_ward **wards;
    size_t count;
    size_t room;
    size_t most;
    uint64_t next_look;
} watch;

static void set_state(struct da_ward *ward, enum da_ward_state state)
{
    ward->state = state == DA_WARD_ENDED && !da_ward_needs_writing(ward) ? DA_WARD_FINISHED : state;
    ward->since = da_milliseconds();
}

static void look_within(uint64_t milliseconds)
{
    watch.next_look = da_min(watch.next_look, da_milliseconds() + milliseconds);
}

/* Sends the one byte that is both the greeting and the answer. */
static void say_yes(struct da_ward *ward, enum da_ward_state state)
{
    send(ward->line, "", 1, MSG_NOSIGNAL | MSG_DONTWAIT);
    set_state(ward, state);
}

static void accept_caller(void)
{
    int line = accept(LISTENER, NULL, NULL);
    if (line < 0 || watch.count >= watch.most) {
        close(line);
        return;
    }
    struct da_ward *ward = da_zeroed(1, sizeof *ward);
    ward->line = line;
    ward->process.descriptor = -1;
    say_yes(ward, DA_WARD_CALLING);
    watch.wards = da_reach(watch.wards, &watch.room, watch.count, sizeof(struct da_ward *));
    watch.wards[watch.count++] = ward;
}

/* Notes which processes have ended. The process `leaving` is about to, and counts among them. */
static void notice_ends(pid_t leaving)
{
    for (size_t i = 0; i < watch.count; i++) {
        struct da_ward *ward = watch.wards[i];
        if (ward->state == DA_WARD_RUNNING &&
            (ward->caller.pid == leaving || da_ward_has_ended(ward)))
            set_state(ward, DA_WARD_ENDED);
    }
}

static void answer(struct da_ward *ward)
{
    set_state(ward, DA_WARD_FINISHED);
    if (!da_ward_receive(ward, watch.launch->secret))
        return;
    if (ward->request.question == DA_CATCH_UP) {
        notice_ends(ward->caller.pid);
        set_state(ward, DA_WARD_WAITING);
    } else if (!da_ward_is_within_reach(ward)) {
        return;
    } else if (ward->request.question == DA_COULD_YOU_WATCH) {
        say_yes(ward, DA_WARD_FINISHED);
    } else if (da_ward_take_over(ward)) {
        say_yes(ward, DA_WARD_RUNNING);
    }
}

static void look_at_wards(void)
{
    notice_ends(0);
    watch.next_look = da_milliseconds() + SLEEP;
    for (size_t i = 0; i < watch.count; i++) {
        struct da_ward *ward = watch.wards[i];
        bool is_overdue = da_milliseconds() - ward->since > LONGEST_STEP;
        if (ward->state == DA_WARD_RUNNING) {
            if (da_ward_follow_descriptors(ward))
                look_within(SHORT_SLEEP);
        } else if (is_overdue && ward->state == DA_WARD_BEING_WRITTEN) {
            kill(ward->writer, SIGKILL);
        } else if (is_overdue) {
            set_state(ward, DA_WARD_FINISHED);
        }
    }
}

/* Finds a ward that has been in this state for at most `milliseconds`. */
static struct da_ward *find_ward(enum da_ward_state state, uint64_t milliseconds)
{
    uint64_t earliest = da_less_or_zero(da_milliseconds(), milliseconds);
    for (size_t i = 0; i < watch.count; i++)
        if (watch.wards[i]->state == state && watch.wards[i]->since >= earliest)
            return watch.wards[i];
    return NULL;
}

/* Starts the next writer. When none is left, it answers those who wait for that. */
static void write_files(void)
{
    struct da_ward *ward = find_ward(DA_WARD_ENDED, UINT64_MAX);
    if (ward) {
        if (!find_ward(DA_WARD_BEING_WRITTEN, WRITERS_TURN) && da_ward_start_writer(ward))
            set_state(ward, DA_WARD_BEING_WRITTEN);
        look_within(SHORT_SLEEP);
    } else if (!find_ward(DA_WARD_BEING_WRITTEN, UINT64_MAX)) {
        while ((ward = find_ward(DA_WARD_WAITING, UINT64_MAX)))
            say_yes(ward, DA_WARD_FINISHED);
    }
}

static void drop_finished_wards(void)
{
    size_t kept = 0;
    for (size_t i = 0; i < watch.count; i++) {
        if (watch.wards[i]->state == DA_WARD_FINISHED)
            da_ward_release(watch.wards[i]);
        else
            watch.wards[kept++] = watch.wards[i];
    }
    watch.count = kept;
}

static void reap(void)
{
    int status;
    for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG | WUNTRACED)) > 0;) {
        if (WIFSTOPPED(status)) {
            /* When we lead the session, there is no shell to continue a program after Ctrl-Z. */
            if (ended == watch.child && WSTOPSIG(status) == SIGTSTP && getsid(0) == getpid())
                kill(-ended, SIGCONT);
            continue;
        }
        if (ended == watch.child && watch.status < 0)
            watch.status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
        for (size_t i = 0; i < watch.count; i++)
            if (watch.wards[i]->state == DA_WARD_BEING_WRITTEN && watch.wards[i]->writer == ended)
                set_state(watch.wards[i], DA_WARD_FINISHED);
    }
}

static void take_signal(void)
{
    struct signalfd_siginfo signal;
    if (read(watch.signals, &signal, sizeof signal) != sizeof signal)
        return;
    if (signal.ssi_signo == SIGCHLD)
        reap();
    else if (watch.child && watch.status < 0)
        kill(watch.child, (int)signal.ssi_signo);
}

/* The descriptor that becomes readable when a ward has news, or the -1 that poll() passes over. */
static int news_of(const struct da_ward *ward)
{
    if (ward->state == DA_WARD_CALLING)
        return ward->line;
    return ward->state == DA_WARD_RUNNING ? ward->process.descriptor : -1;
}

/* Sleeps until something happens, and deals with it. */
static void take_turn(void)
{
    size_t count = watch.count;
    struct pollfd *news = da_zeroed(count + 3, sizeof *news);
    for (size_t i = 0; i < count; i++)
        news[i] = (struct pollfd){news_of(watch.wards[i]), POLLIN, 0};
    news[count] = (struct pollfd){LISTENER, POLLIN, 0};
    news[count + 1] = (struct pollfd){watch.signals, POLLIN, 0};
    news[count + 2] = (struct pollfd){count ? -1 : watch.member.descriptor, POLLIN, 0};
    poll(news, count + 3, (int)da_less_or_zero(watch.next_look, da_milliseconds()));
    for (size_t i = 0; i < count; i++) {
        if (news[i].revents && watch.wards[i]->state == DA_WARD_CALLING)
            answer(watch.wards[i]);
        else if (news[i].revents && watch.wards[i]->state == DA_WARD_RUNNING)
            set_state(watch.wards[i], DA_WARD_ENDED);
    }
    if (news[count].revents)
        accept_caller();
    if (news[count + 1].revents)
        take_signal();
    free(news);
    if (da_milliseconds() >= watch.next_look)
        look_at_wards();
    write_files();
    drop_finished_wards();
}

static void begin_watching(void)
{
    sigset_t all;
    sigfillset(&all);
    watch.launch = da_watcher_find();
    watch.signals = signalfd(-1, &all, 0);
    watch.status = watch.member.descriptor = -1;
    /* A caller for whom there are no descriptors is refused at once, and not left in the queue. */
    struct rlimit files = {0};
    getrlimit(RLIMIT_NOFILE, &files);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    watch.most = da_less_or_zero(files.rlim_max, OWN_DESCRIPTORS) / DA_WARD_DESCRIPTORS;
}

static bool launch_is_running(void)
{
    if (!da_process_has_ended(watch.member))
        return true;
    close(watch.member.descriptor);
    return da_find_member(watch.launch->name, &watch.member);
}

int da_watcher_main(const char *program)
{
    begin_watching();
    if (!watch.launch->name || watch.launch->program != strtol(program, NULL, 10)) {
        da_message(DA_WATCHER_WORD " is for `devalloc run` alone");
        return EXIT_FAILURE;
    }
    prctl(PR_SET_NAME, "devalloc-watch");
    watch.member = da_process_open(watch.launch->program);
    while (watch.count || launch_is_running())
        take_turn();
    return EXIT_SUCCESS;
}

int da_watch_child(pid_t program)
{
    begin_watching();
    watch.child = program;
    while (watch.status < 0)
        take_turn();
    /* Our end will kill all that is left. Killing the wards first lets us write their files. */
    while (watch.count) {
        for (size_t i = 0; i < watch.count; i++) {
            struct da_ward *ward = watch.wards[i];
            if (ward->state == DA_WARD_RUNNING && kill(ward->caller.pid, SIGKILL) != 0)
                set_state(ward, DA_WARD_ENDED);
        }
        look_within(SHORT_SLEEP);
        take_turn();
    }
    return watch.status;
}

/* Whether a watcher holds this segment of an ended process, and so has yet to write for it. */
static bool is_unwritten(const struct da_segment *segment)
{
    if (segment->size != DA_SHARED_BYTES || !segment->maker)
        return false;
    struct da_process maker = da_process_open(segment->maker);
    bool has_ended = da_process_has_ended(maker);
    close(maker.descriptor);
    /* Two readers must not wait for each other, so neither stays attached. */
    const struct da_shared *shared =
        has_ended ? da_segment_attach(segment->id, DA_SHARED_BYTES, false) : NULL;
    if (!shared)
        return false;
    bool is_watched = shared->format == DA_SHARED_FORMAT && shared->watched;
    da_segment_detach(shared);
    return is_watched;
}

void da_await_watchers(void)
{
    uint64_t deadline = da_milliseconds() + READERS_PATIENCE;
    struct da_segment segment;
    for (int position = 0; da_segment_next(&position, &segment);)
        if (is_unwritten(&segment))
            while (da_segment_describe(segment.id, &segment) && da_milliseconds() < deadline)
                da_sleep(1000);
}
