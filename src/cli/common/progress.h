/* One line on stderr that shows how far a long job is, only on a terminal. */
#pragma once

#include <stdint.h>

/* Shows progress, at most ten times a second. A `total` of 0 means unknown. */
void da_progress(const char *job, uint64_t done, uint64_t total);

/* Wipes the line. Call it before printing anything else. */
void da_progress_end(void);

/* Seconds since some fixed moment. */
double da_seconds(void);
/* Seconds for which this thread has run. */
double da_processor_seconds(void);
