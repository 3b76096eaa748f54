/* The process's one trace. Thread-safe; uses libc alone; leaves errno alone. */
#pragma once

#include "stats/shared.h"

/*
 * Opens the trace at a path that is not yet expanded. False after one warning. Rows have a kind if
 * the settings pool more than device memory.
 */
bool da_trace_open(const char *pattern);
bool da_trace_is_open(void);

/*
 * Starts the thread that flushes; until then each row is written at once. That may call the
 * program's malloc, so no lock may be held. Later calls do nothing.
 */
void da_trace_start_buffering(void);

/*
 * Adds a row, while the address is still the block's. After a write has failed, and warned once, it
 * does nothing.
 */
void da_trace_row(int device, enum da_kind kind, enum da_action action, uint64_t address,
                  uint64_t size);

/*
 * Flushes at the end, which may come in a signal handler that has interrupted a row. Rows that
 * still come, from later destructors, are written at once.
 */
void da_trace_finish(void);

/* Writes what a writer that has stopped for good had not. `output` is joined to the buffer's. */
void da_trace_rescue(const struct da_trace_buffer *buffer, struct da_output *output);
