/*
 * A trace that was read once and can be played many times, even if it came from a pipe. Its events
 * are packed, and all but a few megabytes of them wait in a nameless file in TMPDIR. A thread of
 * its own reads it, so that the first playing need not wait for the last row.
 */
#pragma once

#include <pthread.h>

#include "cli/common/file.h"
#include "cli/trace/trace_reader.h"

struct da_stored_trace {
    struct da_file *file;

    /* These are known once the events have been played to their end. */
    uint64_t events;
    uint64_t microseconds;
    uint32_t slots;  /* above every event's */
    uint32_t arenas; /* above every event's */
    bool has_stacks;
    struct da_trace_status status;

    pthread_t reader;
    struct da_event_buffer *newest; /* the one that is not in the file */
    int overflow;                   /* -1 until a buffer is full */

    pthread_mutex_t lock;
    pthread_cond_t grown;
    uint64_t buffers_spilled;
    bool complete;
};

/* One pass over a trace. Any number of threads may each have their own. */
struct da_trace_cursor {
    struct da_stored_trace *trace;
    struct da_event_buffer *fetched;
    uint64_t buffers_played;
    const unsigned char *at;
    const unsigned char *end;
    struct da_trace_event last;
    uint64_t played;
    const char *job;
    bool shows_progress; /* until the trace is complete, the reader does */
};

/*
 * Starts reading. The file stays the caller's and outlasts the trace, which must not move. A
 * snapshot's call stacks go into `stacks`, which may be NULL.
 */
void da_stored_trace_start(struct da_stored_trace *trace, struct da_file *file,
                           struct da_stacks *stacks);

/* Once, after a start: waits for the end, and prints any warnings. False after an error. */
bool da_stored_trace_finish(struct da_stored_trace *trace);
void da_stored_trace_destroy(struct da_stored_trace *trace);

/* `job` labels the progress line, and outlasts the cursor. All threads but one give NULL. */
struct da_trace_cursor da_trace_cursor_start(struct da_stored_trace *trace, const char *job);
void da_trace_cursor_destroy(struct da_trace_cursor *cursor);

/* NULL after the last, or soon after an error in the trace. A free has no pointer. */
const struct da_trace_event *da_trace_cursor_next(struct da_trace_cursor *cursor);
