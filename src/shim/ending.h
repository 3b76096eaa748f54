#pragma once

#include "stats/shared.h"

/* When the library is loaded. */
void da_endings_watch(void);

/*
 * Writes the trace, the statistics and the reports, once, if the process has used CUDA. Does
 * nothing in a child of vfork() or of a raw clone. Safe in a signal handler, and on a small stack.
 */
void da_end(enum da_ending ending);

/* Whether the driver is loaded, and was not merely inherited. Calls the loader. */
bool da_has_loaded_cuda(void);

void da_endings_after_fork(void);
