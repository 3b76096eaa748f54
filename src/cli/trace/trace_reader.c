/* Choosing a trace's format, and matching its frees with their allocations. */
#include "cli/trace/trace_reader.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/trace/live_blocks.h"
#include "cli/trace/snapshot/pickle.h"
#include "cli/trace/trace.h"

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

struct da_trace_reader {
    struct da_trace_source *source;
    struct da_trace_status *status;
    struct da_live_blocks live;
};

static bool begin_block(struct da_trace_reader *reader, struct da_trace_event *event)
{
    struct da_live_blocks *live = &reader->live;
    struct da_trace_status *status = reader->status;
    if (!event->pointer)
        return !event->size ||
               da_trace_fail(status, "an allocation has a null pointer; one that failed is "
                                     "\"allocate failure\"");
    if (da_live_blocks_find(live, event->arena, event->pointer))
        return da_trace_fail(status, "0x%" PRIx64 " is allocated while it is still live",
                             event->pointer);
    if (live->directory.made - live->directory.spare == DA_MOST_LIVE_BLOCKS)
        return da_trace_fail(status, "more blocks are live than the limit of %" PRIu32,
                             DA_MOST_LIVE_BLOCKS);
    struct da_live_block *block = da_live_blocks_add(live, event->arena, event->pointer);
    if (!block)
        return da_trace_out_of_memory(status);
    block->size = event->size;
    event->slot = block->slot;
    return true;
}

static void end_block(struct da_trace_reader *reader, struct da_trace_event *event)
{
    struct da_live_block *block =
        da_live_blocks_remove(&reader->live, event->arena, event->pointer);
    event->size = block ? block->size : 0;
    if (block)
        event->slot = block->slot;
    else if (event->pointer && !reader->status->unmatched_frees++)
        reader->status->first_unmatched_line = reader->status->line;
}

bool da_trace_reader_next(struct da_trace_reader *reader, struct da_trace_event *event)
{
    while (!*reader->status->error && reader->source->next(reader->source, event)) {
        event->slot = 0;
        if (event->action == DA_ALLOCATE && !begin_block(reader, event))
            return false;
        if (event->action == DA_FREE)
            end_block(reader, event);
        if (event->size)
            return true;
    }
    return false;
}

static bool is_readable(const struct da_input *input, struct da_trace_status *status)
{
    if (input->error)
        return da_trace_fail(status, "%s", strerror(input->error));
    if (input->compressed)
        da_trace_fail(status,
                      "the file is compressed; unpack it, or pipe it in and give - as the name");
    else if (!input->bytes_read)
        da_trace_fail(status, "the file is empty");
    status->unknown_format = *status->error;
    return !status->unknown_format;
}

static struct da_trace_source *open_source(struct da_input *input, struct da_trace_status *status)
{
    if (!is_readable(input, status))
        return NULL;
    return da_is_pickle(input) ? da_snapshot_open(input, status) : da_csv_trace_open(input, status);
}

struct da_trace_reader *da_trace_reader_create(struct da_input *input,
                                               struct da_trace_status *status,
                                               struct da_stacks *stacks)
{
    *status = (struct da_trace_status){.stacks = stacks};
    struct da_trace_source *source = open_source(input, status);
    if (!source)
        return NULL;
    struct da_trace_reader *reader = malloc(sizeof *reader);
    if (!reader) {
        source->destroy(source);
        da_trace_out_of_memory(status);
        return NULL;
    }
    *reader = (struct da_trace_reader){.source = source, .status = status};
    return reader;
}

void da_trace_reader_destroy(struct da_trace_reader *reader)
{
    if (!reader)
        return;
    reader->source->destroy(reader->source);
    da_live_blocks_clear(&reader->live);
    free(reader);
}
