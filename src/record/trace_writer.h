/* The process's one trace. Thread-safe; uses libc alone, and never malloc; leaves errno alone. */
#ifndef DEVALLOC_RECORD_TRACE_WRITER_H
#define DEVALLOC_RECORD_TRACE_WRITER_H

#include <stdbool.h>

#include "arena/counters.h"

/* `pattern` is not yet expanded; a relative one starts from `folder`. False after one warning. */
bool da_trace_open(const char *pattern, const char *folder);

/* Called with an arena locked. After a write has failed, and warned once, it does nothing. */
void da_trace_event(int device, enum da_action action, uint64_t address, uint64_t size);

/* At exit. Events that still come, from later destructors, are written at once. */
void da_trace_finish(void);

/* In a forked child: drops the parent's rows and file, writing nothing. It may be opened anew. */
void da_trace_forget(void);

#endif
