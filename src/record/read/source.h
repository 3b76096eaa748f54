/* What each format of trace provides: its events as they are written, not yet matched up. */
#pragma once

#include "record/read/input.h"
#include "record/read/status.h"

struct da_trace_source {
    /* Fills all but the slot. False at the end, and after setting the status's error. */
    bool (*next)(struct da_trace_source *source, struct da_event *event);
    void (*destroy)(struct da_trace_source *source);
};
