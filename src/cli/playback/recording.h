/*
 * A trace that was read once and can be played many times, even if it came from a pipe. Its events
 * are packed, and all but a few megabytes of them wait in a nameless file in TMPDIR. A thread of
 * its own reads it, so that the first playing need not wait for the last row.
 */
#pragma once

#include <pthread.h>

#include "cli/common/file.h"
#include "cli/trace/trace_reader.h"

struct da_recording {
    struct da_file *file;

    /* These are known once the events have been played to their end. */
    uint64_t events;
    uint64_t microseconds;
    uint32_t slots;  /* above every event's */
    uint32_t arenas; /* likewise */
    struct da_trace_status status;

    pthread_t reader;
    struct da_chunk *newest; /* the one that is not in the file */
    int overflow;            /* -1 until a chunk is full */

    pthread_mutex_t lock;
    pthread_cond_t grown;
    uint64_t chunks_spilled;
    bool complete;
};

/* One pass over a recording. Any number of threads may each have their own. */
struct da_cursor {
    struct da_recording *recording;
    struct da_chunk *fetched;
    uint64_t chunks_played;
    const unsigned char *at;
    const unsigned char *end;
    struct da_event last;
    uint64_t played;
    const char *job;
    bool shows_progress; /* until the trace is complete, the reader does */
};

/* Starts reading. The file stays the caller's and outlasts the recording, which must not move. */
void da_recording_start(struct da_recording *recording, struct da_file *file);

/* Once, after a start: waits for the end, and prints any warnings. False after an error. */
bool da_recording_finish(struct da_recording *recording);
void da_recording_destroy(struct da_recording *recording);

/* `job` labels the progress line, and outlasts the cursor. All threads but one give NULL. */
struct da_cursor da_cursor_start(struct da_recording *recording, const char *job);
void da_cursor_destroy(struct da_cursor *cursor);

/* NULL after the last, or soon after an error in the trace. A free has no pointer and no size. */
const struct da_event *da_cursor_next(struct da_cursor *cursor);
