#include "trace.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "record/read/trace_reader.h"

bool read_trace(const char *path, void (*visit)(void *, uint64_t size, uint32_t slot, bool is_free),
                void *user, char *problem, size_t room)
{
    FILE *file = fopen(path, "r");
    struct da_trace_reader *reader = file ? da_trace_reader_create(file) : NULL;
    if (!reader) {
        snprintf(problem, room, "%s: %s", path, strerror(errno));
        if (file)
            fclose(file);
        return false;
    }
    for (struct da_event event; da_trace_reader_next(reader, &event);)
        if (event.action != DA_ALLOCATE_FAILURE)
            visit(user, event.size, event.slot, event.action == DA_FREE);
    struct da_trace_status status = da_trace_reader_status(reader);
    da_trace_reader_destroy(reader);
    fclose(file);
    if (status.error_line)
        snprintf(problem, room, "%s:%" PRIu64 ": %s", path, status.error_line, status.error);
    else
        snprintf(problem, room, "%s: %s", path, status.error);
    return !status.error[0];
}
