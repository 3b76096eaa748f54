/* What this process was asked to do. All thread-safe; errno is left alone. */
#ifndef DEVALLOC_RECORD_PROCESS_H
#define DEVALLOC_RECORD_PROCESS_H

#include "base/settings.h"

/* When the library is loaded. */
void da_process_note_start(void);

/* Read at the first call, so that a process that never uses CUDA hears no complaint. */
const struct da_settings *da_process_settings(void);

/* Where the program started, which is where relative paths do. */
const char *da_process_folder(void);

/* In a forked child, which reads its settings anew. */
void da_process_forget(void);

#endif
