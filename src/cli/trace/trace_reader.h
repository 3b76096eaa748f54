/*
 * Reads a CSV trace or a PyTorch snapshot as a stream of events that are consistent: each free
 * names a live block, and no size is 0. It prints nothing.
 */
#pragma once

#include "cli/trace/input.h"
#include "cli/trace/trace.h"

#define DA_MOST_LIVE_BLOCKS (UINT32_C(1) << 23)

struct da_trace_reader;

/*
 * `input` is unread. A snapshot's call stacks go into `stacks`, which may be NULL. All three must
 * outlast the reader. NULL after an error in `status`.
 */
struct da_trace_reader *da_trace_reader_create(struct da_input *input,
                                               struct da_trace_status *status,
                                               struct da_stacks *stacks);
/* Takes NULL too. */
void da_trace_reader_destroy(struct da_trace_reader *reader);

/* False at the end, and after an error in the status. */
bool da_trace_reader_next(struct da_trace_reader *reader, struct da_trace_event *event);
