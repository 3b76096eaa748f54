/* Any bytes, as CSV or as a pickle, give consistent events, and then the end or an error with a
 * cause. */
#include <assert.h>

#include "cli/trace/trace_reader.h"

#define SLOTS 8192

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    FILE *file = size && size < SLOTS ? fmemopen((void *)data, size, "r") : NULL;
    if (!file)
        return 0;
    uint64_t live[SLOTS] = {0};
    uint64_t clock = 0;
    static struct da_input input;
    static struct da_trace_status status;
    da_input_start(&input, file);
    struct da_stacks stacks = {0};
    struct da_trace_reader *reader = da_trace_reader_create(&input, &status, &stacks);
    for (struct da_trace_event event; reader && da_trace_reader_next(reader, &event);
         clock = event.microseconds) {
        assert(event.size && event.arena < DA_MOST_ARENAS && event.microseconds >= clock);
        assert(event.stack <= stacks.known.count);
        if (event.action == DA_ALLOCATE_FAILURE)
            continue;
        assert(live[event.slot] == (event.action == DA_FREE ? event.size : 0));
        live[event.slot] = event.action == DA_FREE ? 0 : event.size;
    }
    assert(*status.error ? status.error_line <= size + 1 : input.bytes_read == size);
    da_trace_reader_destroy(reader);
    da_stacks_clear(&stacks);
    fclose(file);
    return 0;
}
