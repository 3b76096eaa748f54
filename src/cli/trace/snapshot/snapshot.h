/*
 * PyTorch's memory snapshots: each device's recent events, and the segments that its allocator held
 * at the end. The blocks that were live before the first event are worked out from both.
 */
#pragma once

#include "cli/trace/source.h"

/* Reads all of a pickle, and fills the status's part on snapshots. NULL after an error. */
struct da_trace_source *da_snapshot_open(struct da_input *input, struct da_trace_status *status);
