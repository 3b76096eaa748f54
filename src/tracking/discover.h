/*
 * Finding a context's record, and asking the driver about one that we meet for the first time. Each
 * gives NULL if there is no such context, or if the driver or the host fails.
 */
#pragma once

#include "tracking/context.h"

struct da_context *da_context_for(CUcontext handle);
struct da_context *da_context_current(void);
struct da_context *da_context_of_stream(CUstream stream);
