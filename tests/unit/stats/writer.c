/* Drives the writers as the shim would. Each argument is a step; see the table at the end. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "process/forks.h"
#include "stats/stats.h"
#include "stats/trace_writer.h"

#define DESCRIPTORS 1024

static struct da_settings settings;
static const struct da_counters example = {.allocations = 7,
                                           .frees = 4,
                                           .live_blocks = 2,
                                           .live_bytes = 1024,
                                           .dropped_blocks = 1,
                                           .dropped_bytes = 512,
                                           .peak_live_bytes = 3 * DA_MIB,
                                           .peak_held_bytes = 64 * DA_MIB,
                                           .host_bytes = UINT64_MAX};

static void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "writer: %s\n", what);
        exit(EXIT_FAILURE);
    }
}

static void open_trace(long unused)
{
    (void)unused;
    da_shared()->subject.settings = settings;
    da_trace_open(settings.trace_path);
    da_trace_start_buffering();
}

/* A row's size is the process id, so a test can tell whose it is. */
static void write_events(long count)
{
    static uint64_t address;
    for (long i = 0; i < count; i++) {
        errno = EDOM;
        da_trace_row(1, DA_KIND_DEVICE, DA_ALLOCATE, address += 512, (uint64_t)getpid());
        require(errno == EDOM, "errno changed");
    }
}

static void finish(long unused)
{
    (void)unused;
    da_trace_finish();
}

static void write_stats(long arena_count)
{
    static struct da_account_reading arenas[100];
    static struct da_subject subject = {.simulated = true, .strategy = "tlsf"};
    for (int i = 0; i < arena_count; i++)
        arenas[i] = (struct da_account_reading){i, DA_KIND_DEVICE, true, example};
    struct da_reading reading = {.tallies[DA_FORWARDED_MANAGED] = 3,
                                 .accounts = arenas,
                                 .count = (size_t)arena_count,
                                 .walked = true};
    subject.settings = settings;
    da_origin_find(&subject.origin, DA_STATS_OUTPUT, true);
    da_stats_write(&(struct da_stats){&subject, &reading, arena_count > 0, DA_ENDING_NORMAL,
                                      .bypassed = true});
}

/* Says so, then waits for standard input to end. */
static void pause_here(long unused)
{
    char letter = (char)unused;
    require(write(STDOUT_FILENO, "\n", 1) == 1 && read(STDIN_FILENO, &letter, 1) == 0, "pause");
}

static void take_descriptors(long unused)
{
    (void)unused;
    int own = open("own.txt", O_WRONLY | O_CREAT, 0600);
    for (int i = STDERR_FILENO + 1; i < DESCRIPTORS; i++)
        if (i != own && fcntl(i, F_GETFD) >= 0)
            dup2(own, i);
}

static void close_descriptor(long number)
{
    close((int)number);
}

static void expect_closed(long number)
{
    require(fcntl((int)number, F_GETFD) < 0, "a standard descriptor was taken");
}

static void expect_nothing_inherited(long unused)
{
    (void)unused;
    for (int i = STDERR_FILENO + 1; i < DESCRIPTORS; i++)
        require(fcntl(i, F_GETFD) != 0, "a descriptor would outlast exec");
}

static void limit_files(long bytes)
{
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){(rlim_t)bytes, (rlim_t)bytes});
}

static void let_go_in_child(void)
{
    da_outputs_close();
    da_shared_abandon();
}

static void fork_and_write(long count)
{
    if (fork() == 0) {

        open_trace(0);
        write_events(count);
        da_trace_finish();
        _exit(0);
    }
    wait(NULL);
}

static void end_main_thread(long unused)
{
    (void)unused;
    pthread_exit(NULL);
}

/* A thread of ours that left the signal unblocked would take it, and the process would die. */
static void take_signal(long number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, (int)number);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    kill(getpid(), (int)number);
    require(sigwaitinfo(&set, NULL) == number, "the signal went elsewhere");
}

static const struct {
    const char *name;
    void (*run)(long number);
} steps[] = {
    {"open", open_trace},
    {"events", write_events},
    {"finish", finish},
    {"stats", write_stats},
    {"pause", pause_here},
    {"take-descriptors", take_descriptors},
    {"close", close_descriptor},
    {"expect-closed", expect_closed},
    {"expect-nothing-inherited", expect_nothing_inherited},
    {"limit-files", limit_files},
    {"fork", fork_and_write},
    {"end-main-thread", end_main_thread},
    {"take-signal", take_signal},
};

int main(int count, char **words)
{
    da_settings_read(&settings, environ);
    da_forks_install(let_go_in_child);
    for (int i = 1; i < count; i++) {
        char *number = words[i];
        const char *name = strsep(&number, "=");
        size_t step = 0;
        while (strcmp(steps[step].name, name) != 0)
            require(++step < DA_COUNT(steps), "no such step");
        steps[step].run(number ? strtol(number, NULL, 10) : 0);
    }
    return EXIT_SUCCESS;
}
