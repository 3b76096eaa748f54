/*
 * Finding the processes of a launch, which the watcher must outlast although it is not their
 * ancestor and they call it only when they first allocate.
 *
 * The launch's mark is a huge number in the soft limit on file locks, which Linux has not enforced
 * since 2.4.25. Unlike a variable or a descriptor, a limit survives closefrom(), a new title, a new
 * user and every moment of an exec, and /proc shows it to anybody.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

struct da_process {
    pid_t pid;      /* 0 if we cannot name it, and then it counts as ended */
    int descriptor; /* becomes readable at its end; -1 before Linux 5.3 */
};

struct da_process da_process_open(pid_t pid);
/* A zombie has ended, but only a descriptor shows that. */
bool da_process_has_ended(struct da_process process);

/* Marks this process, and so all that it starts, as part of the launch with this random name. */
void da_mark_launch(unsigned long long name);

/* Whether a marked process is running. If so, `member` is one, and the caller closes it. */
bool da_find_member(unsigned long long name, struct da_process *member);

/* A thread of the process that has not begun to end, or 0. It is `process` if /proc cannot tell. */
pid_t da_living_thread(pid_t process);

/*
 * Whether /proc numbers processes as we do. In a new PID namespace it must first be mounted again.
 */
bool da_proc_has_our_pids(void);
