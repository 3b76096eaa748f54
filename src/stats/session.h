/*
 * What this process was asked to write, from its first call to its end. All thread-safe; errno is
 * left alone.
 */
#pragma once

#include "settings/settings.h"
#include "stats/shared.h"

/* When the library is loaded. */
void da_process_note_start(void);

/* Read at the first call, so that a process that never uses CUDA hears no complaint. */
const struct da_settings *da_process_settings(void);

/* Where the program started, which is where relative paths do. */
const char *da_process_folder(void);

/*
 * The first call fills in the record, opens the trace and starts the watcher, each if it was asked
 * for. From then on `devalloc top` shows the process. Calls neither malloc nor the loader.
 */
void da_process_begin(bool simulated);

/* The same for a process that is ending, which needs only the record. */
void da_process_begin_late(bool simulated);

bool da_process_has_begun(void);

/* A call has reached a hook. */
void da_process_note_interception(void);

/* After da_process_begin(), and before giving up privileges: opens the files that the end needs. */
void da_process_open_files(void);

/* Finishes the trace and writes the statistics, once the process has begun. */
void da_process_end(enum da_ending ending);

/* In a forked child, which abandons its parent's record and files, and reads its settings anew. */
void da_process_forget(void);
