/*
 * Starting a process's watcher: a `devalloc` command that attaches the record, waits for the end,
 * and writes what the process did not. `devalloc run` asks for one by naming itself.
 */
#pragma once

#include <stdbool.h>

/* Not a setting, so without their prefix. */
#define DA_WATCHER_VARIABLE "_DEVALLOC_WATCHER"

/* `devalloc WORD SEGMENT` is the keeper's, and answers on its stdin. With ORPHAN after that, it
 * forks and returns. */
#define DA_WATCHER_WORD "--watch-record"
#define DA_ORPHAN_WORD "orphan"

/*
 * True once one has taken over. If one was asked for and cannot, it warns. The process is left
 * with no new child, descriptor or signal. The caller has blocked the program's signal handlers.
 */
bool da_watcher_start(int segment);

/* As after unshare(CLONE_NEWPID). */
bool da_children_get_another_namespace(void);
