/*
 * A trace that was read once and can be played many times, even if it came from a pipe. Its events
 * are packed, and all but a few megabytes of them wait in a nameless file in TMPDIR.
 */
#ifndef DEVALLOC_CLI_RECORDING_H
#define DEVALLOC_CLI_RECORDING_H

#include "record/trace_reader.h"

struct da_recording {
    const char *name;
    uint64_t events;
    uint64_t microseconds;
    uint32_t slots;   /* above every event's */
    uint32_t devices; /* likewise */
    struct da_trace_status status;

    FILE *overflow; /* NULL while everything fits in one chunk */
    struct da_chunk *chunk;
    const unsigned char *cursor;
    struct da_event last;
    uint64_t played;
    const char *job;
};

/* "-" is standard input. Prints its warnings; false after printing an error. */
bool da_recording_load(struct da_recording *recording, const char *path, bool with_times);
void da_recording_destroy(struct da_recording *recording);

/* `job` labels the progress line, and must last while the events are played. */
void da_recording_rewind(struct da_recording *recording, const char *job);

/* NULL after the last. A free has no pointer and no size. */
const struct da_event *da_recording_next(struct da_recording *recording);

#endif
