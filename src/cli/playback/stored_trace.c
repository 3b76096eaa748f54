/* Packing events into buffers, spilling those to a file, and reading them back. */
#include "cli/playback/stored_trace.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/memory.h"
#include "cli/common/progress.h"

#define LONGEST_EVENT 64
#define EVENTS_BETWEEN_PROGRESS 16384

/*
 * An event is four numbers, each in as few bytes as it needs, after two bytes that give those
 * lengths. The first number holds the stack, the slot, the arena and the action.
 */
#define NUMBERS 4
#define LENGTH_BITS 4
#define ARENA_SHIFT 2
#define SLOT_SHIFT 14
#define STACK_SHIFT 40
static_assert(DA_MOST_LIVE_BLOCKS <= 1 << (STACK_SHIFT - SLOT_SHIFT), "a slot fits its bits");
static_assert(DA_MOST_ARENAS <= 1 << (SLOT_SHIFT - ARENA_SHIFT), "an arena fits its bits");
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a number's low bytes come first");

struct da_event_buffer {
    size_t size;
    unsigned char bytes[2 * DA_MIB];
};

static _Noreturn void lose_overflow(void)
{
    const char *cause = strerror(errno);
    da_progress_end();
    da_message("cannot keep the events in %s: %s; set TMPDIR to another folder",
               da_temporary_folder(), cause);
    exit(EXIT_FAILURE);
}

static int open_overflow(void)
{
    char *path = da_format("%s/devalloc-XXXXXX", da_temporary_folder());
    int descriptor = mkstemp(path);
    if (descriptor >= 0)
        unlink(path);
    free(path);
    return descriptor;
}

static void publish(struct da_stored_trace *trace, bool complete)
{
    pthread_mutex_lock(&trace->lock);
    trace->complete = complete;
    trace->buffers_spilled += !complete;
    pthread_cond_broadcast(&trace->grown);
    pthread_mutex_unlock(&trace->lock);
}

static void spill(struct da_stored_trace *trace)
{
    if (trace->overflow < 0)
        trace->overflow = open_overflow();
    if (trace->overflow < 0 ||
        (errno = da_write_all(trace->overflow, trace->newest, sizeof(struct da_event_buffer))))
        lose_overflow();
    trace->newest->size = 0;
    publish(trace, false);
}

/* Packs an event. Neither this nor unpack() branches on the data, which is as good as random. */
static size_t pack(unsigned char *start, const uint64_t numbers[NUMBERS])
{
    uint16_t lengths = 0;
    unsigned char *at = start + sizeof lengths;
#pragma GCC unroll 4
    for (int i = 0; i < NUMBERS; i++) {
        unsigned length = da_highest_bit(numbers[i] | 1) / 8 + (numbers[i] != 0);
        memcpy(at, &numbers[i], sizeof numbers[i]);
        at += length;
        lengths |= length << i * LENGTH_BITS;
    }
    memcpy(start, &lengths, sizeof lengths);
    return (size_t)(at - start);
}

static const unsigned char *unpack(const unsigned char *at, uint64_t numbers[NUMBERS])
{
    static const uint64_t masks[] = {0,          0xff,         0xffff,         0xffffff,
                                     0xffffffff, 0xffffffffff, 0xffffffffffff, 0xffffffffffffff,
                                     UINT64_MAX};
    uint16_t lengths;
    memcpy(&lengths, at, sizeof lengths);
    at += sizeof lengths;
#pragma GCC unroll 4
    for (int i = 0; i < NUMBERS; i++) {
        unsigned length = (lengths >> i * LENGTH_BITS) % (1U << LENGTH_BITS);
        memcpy(&numbers[i], at, sizeof numbers[i]);
        numbers[i] &= masks[length];
        at += length;
    }
    return at;
}

static void keep(struct da_stored_trace *trace, const struct da_trace_event *event)
{
    struct da_event_buffer *buffer = trace->newest;
    if (buffer->size > sizeof buffer->bytes - LONGEST_EVENT)
        spill(trace);
    uint64_t unless_free = -(uint64_t)(event->action != DA_FREE);
    uint64_t numbers[NUMBERS] = {
        (uint64_t)event->stack << STACK_SHIFT | (uint64_t)event->slot << SLOT_SHIFT |
            event->arena << ARENA_SHIFT | event->action,
        event->microseconds - trace->microseconds,
        event->pointer & unless_free,
        event->size,
    };
    buffer->size += pack(buffer->bytes + buffer->size, numbers);
    trace->events++;
    trace->has_stacks |= event->stack;
    trace->microseconds = event->microseconds;
    trace->slots = (uint32_t)da_max(trace->slots, event->slot + 1);
    trace->arenas = (uint32_t)da_max(trace->arenas, event->arena + 1);
}

static void *read_events(void *argument)
{
    struct da_stored_trace *trace = argument;
    struct da_input *input = &trace->file->input;
    struct da_trace_reader *reader =
        da_trace_reader_create(input, &trace->status, trace->status.stacks);
    for (struct da_trace_event event; reader && da_trace_reader_next(reader, &event);) {
        keep(trace, &event);
        if (trace->events % EVENTS_BETWEEN_PROGRESS == 0)
            da_progress("reading", input->bytes_read, input->size);
    }
    da_progress_end();
    da_trace_reader_destroy(reader);
    publish(trace, true);
    return NULL;
}

static bool report_status(const struct da_file *file, const struct da_trace_status *status)
{
    if (status->unknown_format)
        return da_file_not_accepted(file, status->error_line, status->error);
    if (*status->error)
        return da_file_message(file, status->error_line, "%s", status->error);
    if (status->unmatched_frees)
        da_file_message(file, status->first_unmatched_line,
                        "warning: ignored %" PRIu64 " free%s from before the recording%s",
                        status->unmatched_frees,
                        status->unmatched_frees == 1 ? " of a block" : "s of blocks",
                        status->unmatched_frees > 1 && status->line ? "; this is the first" : "");
    if (status->cut_off_line)
        da_file_message(file, status->cut_off_line, "warning: ignored 1 cut-off last line");
    if (status->left_out)
        da_file_message(file, 0, "warning: %s", status->left_out);
    return true;
}

void da_stored_trace_start(struct da_stored_trace *trace, struct da_file *file,
                           struct da_stacks *stacks)
{
    *trace = (struct da_stored_trace){
        .status.stacks = stacks,
        .file = file,
        .newest = da_zeroed(1, sizeof(struct da_event_buffer)),
        .overflow = -1,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .grown = PTHREAD_COND_INITIALIZER,
    };
    if (pthread_create(&trace->reader, NULL, read_events, trace) != 0)
        da_out_of_memory();
}

bool da_stored_trace_finish(struct da_stored_trace *trace)
{
    pthread_join(trace->reader, NULL);
    return report_status(trace->file, &trace->status);
}

void da_stored_trace_destroy(struct da_stored_trace *trace)
{
    if (trace->overflow >= 0)
        close(trace->overflow);
    free(trace->newest);
}

struct da_trace_cursor da_trace_cursor_start(struct da_stored_trace *trace, const char *job)
{
    return (struct da_trace_cursor){
        .trace = trace, .fetched = da_zeroed(1, sizeof(struct da_event_buffer)), .job = job};
}

void da_trace_cursor_destroy(struct da_trace_cursor *cursor)
{
    if (cursor->shows_progress)
        da_progress_end();
    free(cursor->fetched);
}

/* Gets the cursor's next buffer, waiting for the reader if it must. False at the end. */
static bool fetch(struct da_trace_cursor *cursor)
{
    struct da_stored_trace *trace = cursor->trace;
    uint64_t number = cursor->buffers_played++;
    pthread_mutex_lock(&trace->lock);
    while (number >= trace->buffers_spilled && !trace->complete)
        pthread_cond_wait(&trace->grown, &trace->lock);
    uint64_t spilled = trace->buffers_spilled;
    bool complete = trace->complete;
    pthread_mutex_unlock(&trace->lock);
    cursor->shows_progress = complete && cursor->job;
    if (number > spilled || (complete && *trace->status.error))
        return false;

    struct da_event_buffer *buffer = number < spilled ? cursor->fetched : trace->newest;
    if (number < spilled && pread(trace->overflow, buffer, sizeof *buffer,
                                  (off_t)(number * sizeof *buffer)) != sizeof *buffer)
        lose_overflow();
    cursor->at = buffer->bytes;
    cursor->end = buffer->bytes + buffer->size;
    return buffer->size;
}

const struct da_trace_event *da_trace_cursor_next(struct da_trace_cursor *cursor)
{
    if (cursor->at == cursor->end && !fetch(cursor))
        return NULL;
    if (++cursor->played % EVENTS_BETWEEN_PROGRESS == 0 && cursor->shows_progress)
        da_progress(cursor->job, cursor->played, cursor->trace->events);
    uint64_t numbers[NUMBERS];
    cursor->at = unpack(cursor->at, numbers);
    cursor->last = (struct da_trace_event){
        .action = (enum da_action)(numbers[0] % (1U << ARENA_SHIFT)),
        .arena = (uint32_t)(numbers[0] % (1U << SLOT_SHIFT)) >> ARENA_SHIFT,
        .slot = (uint32_t)(numbers[0] % (UINT64_C(1) << STACK_SHIFT) >> SLOT_SHIFT),
        .stack = (uint32_t)(numbers[0] >> STACK_SHIFT),
        .microseconds = cursor->last.microseconds + numbers[1],
        .pointer = numbers[2],
        .size = numbers[3],
    };
    return &cursor->last;
}
