/* What the writer and the reader of traces agree on. */
#pragma once

#include "arena/counters.h"

#define DA_TRACE_HEADER "Thread,Time,Action,Pointer,Size,Stream,Device"

/* This column follows the others when a kind besides device memory is pooled. */
#define DA_TRACE_KIND_COLUMN ",Kind"

static const char *const da_action_names[] = {
    [DA_ALLOCATE] = "allocate",
    [DA_FREE] = "free",
    [DA_ALLOCATE_FAILURE] = "allocate failure",
};
