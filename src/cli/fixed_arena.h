/* The search for the smallest arena that serves a trace without growing. */
#ifndef DEVALLOC_CLI_FIXED_ARENA_H
#define DEVALLOC_CLI_FIXED_ARENA_H

#include "cli/playback.h"

struct da_settings da_fixed_settings(const struct da_settings *settings,
                                     const struct da_result *grown, uint64_t size);

/*
 * `grown` is a replay that served the trace, and gives the strategy. The answer is whole MiB, and
 * has been replayed; 0 if nothing serves within the limit and the device. A larger arena can fail
 * where a smaller one serves, so for a long trace this is the smallest that bisection finds.
 */
uint64_t da_smallest_fixed_arena(struct da_recording *recording, const struct da_settings *settings,
                                 uint64_t device_bytes, const struct da_result *grown);

#endif
