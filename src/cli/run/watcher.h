/* The process that writes a program's statistics and the end of its trace, when it cannot. */
#pragma once

#include <stdbool.h>
#include <sys/syscall.h>
#include <sys/types.h>

/* The same on every architecture; the headers of Linux before 5.3 lack it. */
#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif

/* Asks each process that this one becomes or starts to start a watcher, once it uses CUDA. */
void da_ask_for_watchers(void);

/*
 * The watcher's main function; see process/watcher.h. With `as_orphan` it forks, and the parent
 * returns at once.
 */
int da_watcher_main(const char *segment, bool as_orphan);

/* A keeper sends this to a watcher whose process is as good as ended. */
#define DA_WRITE_NOW_SIGNAL SIGUSR1

/* Whether a process has ended. A zombie has. */
bool da_process_has_ended(pid_t pid);

/*
 * Before reading files: lets the watchers of this user's ended processes finish, for a few seconds.
 */
void da_await_watchers(void);
