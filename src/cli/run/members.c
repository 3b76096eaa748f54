/* Setting a launch's mark, and looking for it in /proc. */
#include "cli/run/members.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The same on every architecture; the headers of Linux before 5.3 lack it. */
#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif

/* A process that forks and ends during one pass over /proc can hide its child from that pass. */
#define PASSES 3

#define NO_MEMORY "0 0 0 0 0 0 0\n"

struct da_process da_process_open(pid_t pid)
{
    return (struct da_process){pid, (int)syscall(SYS_pidfd_open, pid, 0)};
}

bool da_process_has_ended(struct da_process process)
{
    if (process.descriptor >= 0)
        return poll(&(struct pollfd){process.descriptor, POLLIN, 0}, 1, 0) == 1;
    return !process.pid || (kill(process.pid, 0) != 0 && errno == ESRCH);
}

bool da_proc_has_our_pids(void)
{
    char pid[16] = "";
    return readlink("/proc/self", pid, sizeof pid - 1) > 0 && strtol(pid, NULL, 10) == getpid();
}

/* The mark is as good as unlimited, and still positive for a program that reads it as signed. */
static unsigned long long mark_of(unsigned long long name)
{
    return name >> 2 | 1ULL << 62;
}

void da_mark_launch(unsigned long long name)
{
    struct rlimit locks;
    if (getrlimit(RLIMIT_LOCKS, &locks) == 0)
        setrlimit(RLIMIT_LOCKS, &(struct rlimit){mark_of(name), locks.rlim_max});
}

static bool file_holds(pid_t pid, const char *name, const char *wanted)
{
    char text[4096];
    snprintf(text, sizeof text, "/proc/%d/%s", pid, name);
    int file = open(text, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    ssize_t length = read(file, text, sizeof text);
    close(file);
    return length > 0 && memmem(text, (size_t)length, wanted, strlen(wanted));
}

/* A process whose main thread has ended is shown as a zombie too, but has other threads. */
static bool is_zombie(pid_t pid)
{
    return file_holds(pid, "status", "\nState:\tZ") && file_holds(pid, "status", "\nThreads:\t1\n");
}

/* The first process or thread in a folder of /proc that passes the test, 0 for none, or -1. */
static pid_t search(const char *path, bool (*passes)(pid_t pid, const char *text), const char *text)
{
    DIR *folder = opendir(path);
    if (!folder)
        return -1;
    pid_t found = 0;
    for (const struct dirent *entry; !found && (entry = readdir(folder));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        if (pid && passes(pid, text))
            found = pid;
    }
    closedir(folder);
    return found;
}

static bool runs_with_mark(pid_t pid, const char *mark)
{
    return file_holds(pid, "limits", mark) && !is_zombie(pid);
}

static bool has_other_memory_than(pid_t thread, const char *sizes)
{
    return !file_holds(thread, "statm", sizes);
}

/* An ending thread gives up its memory before its descriptors, and can then take seconds more. */
pid_t da_living_thread(pid_t process)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task", process);
    pid_t thread = da_proc_has_our_pids() ? search(path, has_other_memory_than, NO_MEMORY) : -1;
    return thread < 0 ? process : thread;
}

bool da_find_member(unsigned long long name, struct da_process *member)
{
    char mark[24];
    snprintf(mark, sizeof mark, "%llu", mark_of(name));
    pid_t pid = 0;
    for (int pass = 0; pass < PASSES && pid <= 0; pass++)
        pid = search("/proc", runs_with_mark, mark);
    *member = da_process_open(pid > 0 && da_proc_has_our_pids() ? pid : 0);
    return pid > 0;
}
