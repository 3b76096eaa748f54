/* Who holds the memory in a PyTorch snapshot. */
#pragma once

#include <jansson.h>

#include "cli/playback/stored_trace.h"

/*
 * Two profiles in the form of profile.h: "peak", of the blocks live when all devices together had
 * most, and "end", of those never freed. NULL if no block has a call stack.
 */
json_t *da_snapshot_holders_json(struct da_stored_trace *trace);
