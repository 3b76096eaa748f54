#include "trace.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "cli/trace/trace_reader.h"

bool read_trace(const char *path, void (*visit)(void *, uint64_t size, uint32_t slot, bool is_free),
                void *user, char *problem, size_t room)
{
    FILE *file = fopen(path, "r");
    if (!file) {
        snprintf(problem, room, "%s: %s", path, strerror(errno));
        return false;
    }
    struct da_input input;
    struct da_trace_status status;
    da_input_start(&input, file);
    struct da_trace_reader *reader = da_trace_reader_create(&input, &status, NULL);
    for (struct da_trace_event event; reader && da_trace_reader_next(reader, &event);)
        if (event.action != DA_ALLOCATE_FAILURE)
            visit(user, event.size, event.slot, event.action == DA_FREE);
    da_trace_reader_destroy(reader);
    fclose(file);
    if (status.error_line)
        snprintf(problem, room, "%s:%" PRIu64 ": %s", path, status.error_line, status.error);
    else
        snprintf(problem, room, "%s: %s", path, status.error);
    return !status.error[0];
}
