/* Finding the launch from the ancestors' files in /proc. */
#include "process/launch.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "process/environment.h"

#define SECOND INT64_C(1000000000)
#define LINKS_OF_EMPTY_FOLDER 2
#define MOST_ANCESTORS 64

/* Fields of /proc/PID/stat, as proc(5) numbers them. */
enum field {
    PROCESS = 1,
    STATE = 3,
    PARENT = 4,
    TERMINAL_GROUP = 8,
    START_TICKS = 22
};

struct process {
    long long field[START_TICKS + 1];
};

static int64_t loaded_at;

static int64_t now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

__attribute__((constructor)) static void note_loading(void)
{
    loaded_at = now(CLOCK_REALTIME_COARSE);
}

/* Opens a file in /proc of the process `id`, which is 0 for this one. */
static int open_process_file(long long id, const char *name)
{
    char path[64];
    if (id)
        snprintf(path, sizeof path, "/proc/%lld/%s", id, name);
    else
        snprintf(path, sizeof path, "/proc/self/%s", name);
    return open(path, O_RDONLY | O_CLOEXEC);
}

static bool read_process(long long id, struct process *process)
{
    char text[1024];
    int descriptor = open_process_file(id, "stat");
    if (descriptor < 0)
        return false;
    ssize_t length = read(descriptor, text, sizeof text - 1);
    close(descriptor);
    text[length > 0 ? length : 0] = '\0';

    /* The command's name comes in parentheses, and may hold anything. */
    char *rest = strrchr(text, ')');
    if (!rest || strlen(rest) < 4)
        return false;
    process->field[PROCESS] = strtoll(text, NULL, 10);
    rest += 3;
    for (int i = STATE + 1; i <= START_TICKS; i++)
        process->field[i] = strtoll(rest, &rest, 10);
    return true;
}

static bool read_parent(const struct process *child, struct process *parent)
{
    return child->field[PARENT] > 0 && read_process(child->field[PARENT], parent);
}

/*
 * Whether a process was started with `entry`, which is NAME=value. What it set later does not show.
 */
static bool started_with(const struct process *process, const char *entry)
{
    int descriptor = open_process_file(process->field[PROCESS], "environ");
    if (descriptor < 0)
        return false;
    char text[1024];
    const char *expected = entry; /* NULL for the rest of an entry that differs */
    bool found = false;
    for (ssize_t length; !found && (length = read(descriptor, text, sizeof text)) > 0;) {
        for (ssize_t i = 0; i < length && !found; i++) {
            found = expected && !*expected && !text[i];
            if (!text[i])
                expected = entry;
            else if (expected)
                expected = *expected == text[i] ? expected + 1 : NULL;
        }
    }
    close(descriptor);
    return found;
}

static const char *own_entry(const char *variable)
{
    const char *value = da_environment_value(variable);
    return value ? value - strlen(variable) - 1 : NULL;
}

/* Whether the process is a command that was typed, to which a shell has given the terminal. */
static bool was_typed(const struct process *process)
{
    return process->field[PROCESS] == process->field[TERMINAL_GROUP];
}

static struct process find_first(struct process process, const char *entry)
{
    struct process first = process;
    for (int i = 0; entry && i < MOST_ANCESTORS && !was_typed(&process); i++) {
        if (!read_parent(&process, &process))
            break;
        if (started_with(&process, entry))
            first = process;
    }
    /* mpirun and srun can give their ranks a setting that they do not have themselves. */
    if (da_own_identity().rank >= 0 && !was_typed(&first) && read_parent(&first, &process))
        return process;
    return first;
}

struct da_launch da_launch_find(const char *variable)
{
    struct da_launch launch = {.earliest = loaded_at, .latest = loaded_at};
    struct process first = {.field[PROCESS] = getpid()};
    if (read_process(0, &first)) {
        first = find_first(first, own_entry(variable));
        int64_t tick = SECOND / sysconf(_SC_CLK_TCK);
        int64_t boot = now(CLOCK_REALTIME) - now(CLOCK_BOOTTIME);
        launch.earliest = boot + first.field[START_TICKS] * tick;
        launch.latest = launch.earliest + tick;
    }
    snprintf(launch.name, sizeof launch.name, "%lld.%lld", first.field[START_TICKS],
             first.field[PROCESS]);
    return launch;
}

long da_running_threads(void)
{
    struct stat tasks;
    char letter;
    if (stat("/proc/self/task", &tasks) != 0)
        return -1;
    /* A main thread that has ended is listed until the last one has, but has no program. */
    bool main_ended = readlink("/proc/self/exe", &letter, 1) < 0;
    return (long)tasks.st_nlink - LINKS_OF_EMPTY_FOLDER - main_ended;
}
