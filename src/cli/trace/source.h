/* What each format of trace provides: its events as they are written, not yet matched up. */
#pragma once

#include "cli/trace/input.h"
#include "cli/trace/status.h"

struct da_trace_source {
    /* Fills all but the slot. False at the end, and after setting the status's error. */
    bool (*next)(struct da_trace_source *source, struct da_trace_event *event);
    void (*destroy)(struct da_trace_source *source);
};
