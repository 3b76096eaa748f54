#include "cli/playback/recording.h"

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
 * lengths. The first number holds the slot, the arena and the action.
 */
#define NUMBERS 4
#define LENGTH_BITS 4
#define ARENA_SHIFT 2
#define SLOT_SHIFT 14
static_assert(DA_MOST_ARENAS <= 1 << (SLOT_SHIFT - ARENA_SHIFT), "an arena fits its bits");
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a number's low bytes come first");

struct da_chunk {
    size_t size;
    unsigned char bytes[2 * DA_MIB];
};

static const char *temporary_folder(void)
{
    const char *folder = getenv("TMPDIR");
    return folder && *folder ? folder : "/tmp";
}

static _Noreturn void lose_overflow(void)
{
    const char *cause = strerror(errno);
    da_progress_end();
    da_message("cannot keep the events in %s: %s; set TMPDIR to another folder", temporary_folder(),
               cause);
    exit(EXIT_FAILURE);
}

static int open_overflow(void)
{
    char *path = da_format("%s/devalloc-XXXXXX", temporary_folder());
    int descriptor = mkstemp(path);
    if (descriptor >= 0)
        unlink(path);
    free(path);
    return descriptor;
}

static void publish(struct da_recording *recording, bool complete)
{
    pthread_mutex_lock(&recording->lock);
    recording->complete = complete;
    recording->chunks_spilled += !complete;
    pthread_cond_broadcast(&recording->grown);
    pthread_mutex_unlock(&recording->lock);
}

static void spill(struct da_recording *recording)
{
    if (recording->overflow < 0)
        recording->overflow = open_overflow();
    if (recording->overflow < 0 ||
        (errno = da_write_all(recording->overflow, recording->newest, sizeof(struct da_chunk))))
        lose_overflow();
    recording->newest->size = 0;
    publish(recording, false);
}

/* Neither this nor its reverse branches on the data, which is as good as random. */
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

static void keep(struct da_recording *recording, const struct da_event *event)
{
    struct da_chunk *chunk = recording->newest;
    if (chunk->size > sizeof chunk->bytes - LONGEST_EVENT)
        spill(recording);
    uint64_t unless_free = -(uint64_t)(event->action != DA_FREE);
    uint64_t numbers[NUMBERS] = {
        (uint64_t)event->slot << SLOT_SHIFT | event->arena << ARENA_SHIFT | event->action,
        event->microseconds - recording->microseconds,
        event->pointer & unless_free,
        event->size & unless_free,
    };
    chunk->size += pack(chunk->bytes + chunk->size, numbers);
    recording->events++;
    recording->microseconds = event->microseconds;
    recording->slots = (uint32_t)da_max(recording->slots, event->slot + 1);
    recording->arenas = (uint32_t)da_max(recording->arenas, event->arena + 1);
}

static void *read_events(void *argument)
{
    struct da_recording *recording = argument;
    struct da_input *input = &recording->file->input;
    struct da_trace_reader *reader = da_trace_reader_create(input, &recording->status);
    for (struct da_event event; reader && da_trace_reader_next(reader, &event);) {
        keep(recording, &event);
        if (recording->events % EVENTS_BETWEEN_PROGRESS == 0)
            da_progress("reading", input->bytes_read, input->size);
    }
    da_progress_end();
    da_trace_reader_destroy(reader);
    publish(recording, true);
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
    return true;
}

void da_recording_start(struct da_recording *recording, struct da_file *file)
{
    *recording = (struct da_recording){
        .file = file,
        .newest = da_zeroed(1, sizeof(struct da_chunk)),
        .overflow = -1,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .grown = PTHREAD_COND_INITIALIZER,
    };
    if (pthread_create(&recording->reader, NULL, read_events, recording) != 0)
        da_out_of_memory();
}

bool da_recording_finish(struct da_recording *recording)
{
    pthread_join(recording->reader, NULL);
    return report_status(recording->file, &recording->status);
}

void da_recording_destroy(struct da_recording *recording)
{
    if (recording->overflow >= 0)
        close(recording->overflow);
    free(recording->newest);
}

struct da_cursor da_cursor_start(struct da_recording *recording, const char *job)
{
    return (struct da_cursor){
        .recording = recording, .fetched = da_zeroed(1, sizeof(struct da_chunk)), .job = job};
}

void da_cursor_destroy(struct da_cursor *cursor)
{
    if (cursor->shows_progress)
        da_progress_end();
    free(cursor->fetched);
}

/* False at the end. */
static bool fetch(struct da_cursor *cursor)
{
    struct da_recording *recording = cursor->recording;
    uint64_t number = cursor->chunks_played++;
    pthread_mutex_lock(&recording->lock);
    while (number >= recording->chunks_spilled && !recording->complete)
        pthread_cond_wait(&recording->grown, &recording->lock);
    uint64_t spilled = recording->chunks_spilled;
    bool complete = recording->complete;
    pthread_mutex_unlock(&recording->lock);
    cursor->shows_progress = complete && cursor->job;
    if (number > spilled || (complete && *recording->status.error))
        return false;

    struct da_chunk *chunk = number < spilled ? cursor->fetched : recording->newest;
    if (number < spilled && pread(recording->overflow, chunk, sizeof *chunk,
                                  (off_t)(number * sizeof *chunk)) != sizeof *chunk)
        lose_overflow();
    cursor->at = chunk->bytes;
    cursor->end = chunk->bytes + chunk->size;
    return chunk->size;
}

const struct da_event *da_cursor_next(struct da_cursor *cursor)
{
    if (cursor->at == cursor->end && !fetch(cursor))
        return NULL;
    if (++cursor->played % EVENTS_BETWEEN_PROGRESS == 0 && cursor->shows_progress)
        da_progress(cursor->job, cursor->played, cursor->recording->events);
    uint64_t numbers[NUMBERS];
    cursor->at = unpack(cursor->at, numbers);
    cursor->last = (struct da_event){
        .action = (enum da_action)(numbers[0] % (1U << ARENA_SHIFT)),
        .arena = (uint32_t)(numbers[0] % (1U << SLOT_SHIFT)) >> ARENA_SHIFT,
        .slot = (uint32_t)(numbers[0] >> SLOT_SHIFT),
        .microseconds = cursor->last.microseconds + numbers[1],
        .pointer = numbers[2],
        .size = numbers[3],
    };
    return &cursor->last;
}
