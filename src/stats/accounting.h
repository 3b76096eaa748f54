/*
 * The statistics and the trace of this process, from its first use of CUDA memory to its end. All
 * thread-safe; errno is left alone.
 */
#pragma once

#include "stats/shared.h"

/* Starts the clock. Call it when the library is loaded, and in a forked child. */
void da_accounting_note_start(void);

/*
 * The first call fills in the shared statistics, opens the trace and calls the watcher, each if it
 * was asked for. From then on `devalloc top` shows the process. Calls neither malloc nor the
 * loader.
 */
void da_accounting_begin(bool simulated);
/* The same for a process that is ending, which needs no trace and no watcher. */
void da_accounting_begin_late(bool simulated, bool bypassed);
bool da_accounting_has_begun(void);

/*
 * After da_accounting_begin(), and before giving up privileges: opens the files that the end needs.
 */
void da_accounting_open_files(void);

/*
 * Prints the failure that the rate limit held back, or leaves it to the watcher if stderr has gone.
 */
void da_accounting_say_held_failure(void);

/* Finishes the trace and writes the statistics, once accounting has begun. */
void da_accounting_end(enum da_ending ending);
