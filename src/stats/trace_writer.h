/* The process's one trace. Thread-safe; uses libc alone; leaves errno alone. */
#pragma once

#include "stats/layout.h"

#define DA_TRACE_VARIABLE "DEVALLOC_TRACE"

/*
 * `pattern` is not yet expanded; a relative one starts from `folder`. False after one warning. Rows
 * have a kind if the record's settings pool more than device memory.
 */
bool da_trace_open(const char *pattern, const char *folder);

/*
 * Until this, each row is written at once. It starts a thread, which may call the program's malloc,
 * so no lock may be held. Says whether a trace is open; later calls do nothing else.
 */
bool da_trace_start_buffering(void);

/* Called with an arena locked. After a write has failed, and warned once, it does nothing. */
void da_trace_row(int device, enum da_kind kind, enum da_action action, uint64_t address,
                  uint64_t size);

/*
 * At the end, which may come in a signal handler that has interrupted a row. Rows that still come,
 * from later destructors, are written at once.
 */
void da_trace_finish(void);

/* Writes what a writer that has stopped for good had not. `output` is joined to the buffer's. */
void da_trace_rescue(const struct da_trace_buffer *buffer, struct da_output *output);

/* In a forked child: drops the parent's rows and file, writing nothing. It may be opened anew. */
void da_trace_forget(void);
