/*
 * Starting a process's watcher: a `devalloc` command that attaches the shared statistics, waits for
 * the end, and writes what the process did not. `devalloc run` asks for one by naming itself.
 */
#pragma once

#include <stdbool.h>

/* The command's path. It is not a setting, so it lacks their prefix. */
#define DA_WATCHER_VARIABLE "_DEVALLOC_WATCHER"

/*
 * The keeper runs `devalloc WORD SEGMENT`, which answers on its stdin. With ORPHAN after that, it
 * forks and returns.
 */
#define DA_WATCHER_WORD "--watch-record"
#define DA_ORPHAN_WORD "orphan"

/*
 * True once a watcher has taken over. If one was asked for and cannot, it warns. The process is
 * left with no new child, descriptor or signal. The caller has blocked the program's signal
 * handlers.
 */
bool da_watcher_start(int segment);

/* Whether this process's children get another PID namespace, as after unshare(CLONE_NEWPID). */
bool da_children_get_another_namespace(void);
