/* Traces in RMM's CSV format, which is also devalloc's. Memory does not grow with the file. */
#pragma once

#include "cli/trace/source.h"

/* Reads as far as the header. NULL after an error. */
struct da_trace_source *da_csv_trace_open(struct da_input *input, struct da_trace_status *status);
