#include "cli/trace/status.h"

#include <stdarg.h>
#include <stdio.h>

bool da_trace_fail(struct da_trace_status *status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(status->error, sizeof status->error, format, arguments);
    va_end(arguments);
    status->error_line = status->line;
    return false;
}

bool da_trace_out_of_memory(struct da_trace_status *status)
{
    return da_trace_fail(status, "out of host memory");
}
