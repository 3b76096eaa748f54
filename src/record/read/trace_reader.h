/*
 * Reads a trace as a stream of events that are consistent: each free names a live block, and no
 * size is 0. Memory follows the live blocks, not the file's size. It prints nothing.
 */
#ifndef DEVALLOC_RECORD_TRACE_READER_H
#define DEVALLOC_RECORD_TRACE_READER_H

#include <stdio.h>

#include "base/compiler.h"
#include "record/read/event.h"

#define DA_MOST_LIVE_BLOCKS (UINT32_C(1) << 23)

struct da_trace_status {
    uint64_t bytes_read;
    uint64_t unmatched_frees; /* of blocks from before the recording */
    uint64_t first_unmatched_line;
    uint64_t cut_off_line; /* 0 if the last line is whole */
    char error[256];       /* empty if there is none */
    uint64_t error_line;   /* 0 if no one line is to blame */
};

struct da_trace_reader;

/* The file stays the caller's. NULL when the host has no memory. */
struct da_trace_reader *da_trace_reader_create(FILE *file);
void da_trace_reader_destroy(struct da_trace_reader *reader);

/* False at the end, and after an error. */
bool da_trace_reader_next(struct da_trace_reader *reader, struct da_event *event);

struct da_trace_status da_trace_reader_status(const struct da_trace_reader *reader);

#endif
