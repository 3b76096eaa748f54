/* The watcher's own side; see process/watcher.h. */
#pragma once

#include <sys/types.h>

/* The watcher runs as `devalloc WORD PROGRAM`, where PROGRAM is the launched program's pid. */
#define DA_WATCHER_WORD "--watch"

/*
 * The main function of a watcher that is a daemon. It returns after the launch's last process has
 * ended. This and da_watch_child() need the listening socket on stdin, and every signal blocked.
 */
int da_watcher_main(const char *program);

/*
 * Watches the launch as process 1 and the program's parent: passes signals on, and reaps orphans.
 * Returns the program's exit status, or 128 plus its signal, once everything has been written.
 */
int da_watch_child(pid_t program);

/* Before reading files: waits a few seconds at most for those of this user's ended processes. */
void da_await_watchers(void);
