/* The search for the smallest arena that serves a trace without growing. */
#pragma once

#include "cli/playback/playback.h"

struct da_fixed_arena {
    uint64_t bytes; /* whole MiB, and replayed; 0 if nothing serves within the limit and device */
    uint64_t step;  /* an arena this much smaller does not serve */
};

struct da_settings da_fixed_settings(const struct da_settings *settings,
                                     const struct da_result *grown, uint64_t size);

/*
 * `grown` is a replay that served the trace, and gives the strategy. A larger arena can fail where
 * a smaller one serves, so a short trace is tried at many sizes. On a long one, the
 * answer is refined until `events_allowed` have been played.
 */
struct da_fixed_arena da_smallest_fixed_arena(struct da_stored_trace *trace,
                                              const struct da_settings *settings,
                                              uint64_t device_bytes, const struct da_result *grown,
                                              uint64_t events_allowed);
