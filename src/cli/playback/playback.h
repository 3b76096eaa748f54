/* One pass of a trace through the shim's own arenas, one for each device and kind. */
#pragma once

#include "arena/counters.h"
#include "cli/playback/stored_trace.h"
#include "settings/settings.h"

/* The device that a replay assumes, and the largest that it takes. */
#define DA_AMPLE_DEVICE (4096 * DA_GIB)

/* Told of each step, in order. An address is the replay's own, not the recorded one. */
struct da_play_observer {
    void (*region)(struct da_play_observer *observer, uint32_t arena, bool added, uint64_t base,
                   uint64_t size);
    /* May be NULL. `address` is 0 for an event that changed no block. */
    void (*event)(struct da_play_observer *observer, const struct da_trace_event *event,
                  uint64_t address, const struct da_counters *counters);
};

struct da_playback {
    const struct da_settings *settings;
    uint64_t device_bytes;
    bool stop_when_unserved;
    struct da_play_observer *observer; /* may be NULL */
};

struct da_arena_result {
    bool used;
    struct da_counters counters;
};

struct da_result {
    const char *strategy;
    struct da_counters total;       /* of device memory alone: see da_counters_add() */
    struct da_arena_result *arenas; /* by number, as many as the trace has; the caller frees them */
    uint64_t unserved;              /* allocations that succeeded when recorded, and not here */
    uint64_t events;                /* that were played */
    double seconds;
};

/* Thread-safe. `job` is as for da_trace_cursor_start(). */
struct da_result da_play(struct da_stored_trace *trace, const struct da_playback *playback,
                         const char *job);
