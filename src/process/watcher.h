/*
 * Starting a process's watcher: a `devalloc` command that attaches the record, waits for the end,
 * and writes what the process did not. `devalloc run` asks for one by naming itself.
 */
#pragma once

/* Not a setting, so without their prefix. */
#define DA_WATCHER_VARIABLE "_DEVALLOC_WATCHER"

/* `devalloc WORD SEGMENT` */
#define DA_WATCHER_WORD "--watch-record"

/*
 * If one was asked for, returns once it has taken over, or after one warning. The process is left
 * with no new child, descriptor or signal. The caller has blocked the program's signal handlers.
 */
void da_watcher_start(int segment);
