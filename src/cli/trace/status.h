/* What reading a trace has found, besides its events. */
#pragma once

#include "base/compiler.h"
#include "cli/trace/event.h"

struct da_trace_status {
    uint64_t line;            /* of the latest event; 0 in a file that has no lines */
    uint64_t unmatched_frees; /* of blocks from before the recording */
    uint64_t first_unmatched_line;
    uint64_t cut_off_line; /* 0 if the last line is whole */

    char error[256];     /* empty if there is none */
    uint64_t error_line; /* 0 if no one line is to blame */
    bool unknown_format; /* the error is that the file is no trace at all */

    bool is_snapshot;        /* of PyTorch's, and only then are the rest known */
    uint64_t earlier_blocks; /* live when the recording began, and replayed first */
    uint64_t peak_reserved[DA_MOST_DEVICES];
};

/* Each sets the error, blames the latest line, and returns false. */
bool da_trace_fail(struct da_trace_status *status, const char *format, ...) DA_PRINTF(2, 3);
bool da_trace_out_of_memory(struct da_trace_status *status);
