#include "cli/recording.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/memory.h"
#include "cli/progress.h"

#define LONGEST_EVENT 64
#define EVENTS_BETWEEN_PROGRESS 16384

/* An event's first number holds its action, then whether its device differs from the last. */
#define ACTION_MASK 3
#define NEW_DEVICE 4
#define SLOT_SHIFT 3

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

static FILE *open_overflow(void)
{
    char *path = da_format("%s/devalloc-XXXXXX", temporary_folder());
    int descriptor = mkstemp(path);
    if (descriptor >= 0)
        unlink(path);
    free(path);
    return descriptor < 0 ? NULL : fdopen(descriptor, "w+");
}

static void spill(struct da_recording *recording)
{
    if (!recording->overflow)
        recording->overflow = open_overflow();
    FILE *file = recording->overflow;
    if (!file || fwrite(recording->chunk, sizeof *recording->chunk, 1, file) != 1 || fflush(file))
        lose_overflow();
    recording->chunk->size = 0;
}

/* Seven bits to a byte, lowest first. */
static unsigned char *pack(unsigned char *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (unsigned char)(value | 0x80);
    *at = (unsigned char)value;
    return at + 1;
}

DA_INLINE uint64_t unpack(const unsigned char **at)
{
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
        uint64_t byte = *(*at)++;
        value |= (byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
}

static void keep(struct da_recording *recording, const struct da_event *event)
{
    struct da_chunk *chunk = recording->chunk;
    if (chunk->size > sizeof chunk->bytes - LONGEST_EVENT)
        spill(recording);
    bool new_device = event->device != recording->last.device;
    unsigned char *at = chunk->bytes + chunk->size;
    at = pack(at, event->slot << SLOT_SHIFT | (new_device ? NEW_DEVICE : 0) | event->action);
    at = pack(at, event->microseconds - recording->last.microseconds);
    if (new_device)
        at = pack(at, event->device);
    if (event->action != DA_FREE) {
        at = mempcpy(at, &event->pointer, sizeof event->pointer);
        at = pack(at, event->size);
    }
    chunk->size = (size_t)(at - chunk->bytes);
    recording->last = *event;
    recording->events++;
    recording->microseconds = event->microseconds;
    recording->slots = (uint32_t)da_max(recording->slots, event->slot + 1);
    recording->devices = (uint32_t)da_max(recording->devices, event->device + 1);
}

static void read_events(struct da_recording *recording, FILE *file)
{
    struct stat about;
    uint64_t size = fstat(fileno(file), &about) == 0 ? (uint64_t)about.st_size : 0;
    struct da_trace_reader *reader = da_trace_reader_create(file);
    if (!reader)
        da_out_of_memory();
    for (struct da_event event; da_trace_reader_next(reader, &event);) {
        keep(recording, &event);
        if (recording->events % EVENTS_BETWEEN_PROGRESS == 0)
            da_progress("reading", da_trace_reader_status(reader).bytes_read, size);
    }
    da_progress_end();
    recording->status = da_trace_reader_status(reader);
    da_trace_reader_destroy(reader);
}

static bool report_status(const char *name, const struct da_trace_status *status)
{
    if (*status->error && status->error_line)
        da_message("%.600s:%" PRIu64 ": %s", name, status->error_line, status->error);
    else if (*status->error)
        da_message("%.600s: %s", name, status->error);
    if (*status->error)
        return false;
    if (status->unmatched_frees)
        da_message("%.600s:%" PRIu64 ": warning: ignored %" PRIu64 " free%s from before the "
                   "recording%s",
                   name, status->first_unmatched_line, status->unmatched_frees,
                   status->unmatched_frees == 1 ? " of a block" : "s of blocks",
                   status->unmatched_frees == 1 ? "" : "; this is the first");
    if (status->cut_off_line)
        da_message("%.600s:%" PRIu64 ": warning: ignored 1 cut-off last line", name,
                   status->cut_off_line);
    return true;
}

bool da_recording_load(struct da_recording *recording, const char *path)
{
    bool piped = strcmp(path, "-") == 0;
    *recording = (struct da_recording){.name = piped ? "standard input" : path};
    FILE *file = piped ? stdin : fopen(path, "r");
    if (!file) {
        da_message("%.600s: %s", path, strerror(errno));
        return false;
    }
    recording->chunk = da_zeroed(1, sizeof *recording->chunk);
    read_events(recording, file);
    if (!piped)
        fclose(file);
    if (!report_status(recording->name, &recording->status)) {
        da_recording_destroy(recording);
        return false;
    }
    if (recording->overflow)
        spill(recording);
    return true;
}

void da_recording_destroy(struct da_recording *recording)
{
    if (recording->overflow)
        fclose(recording->overflow);
    free(recording->chunk);
}

void da_recording_rewind(struct da_recording *recording, const char *job)
{
    if (recording->overflow) {
        rewind(recording->overflow);
        recording->chunk->size = 0;
    }
    recording->cursor = recording->chunk->bytes;
    recording->last = (struct da_event){0};
    recording->played = 0;
    recording->job = job;
}

const struct da_event *da_recording_next(struct da_recording *recording)
{
    if (recording->played == recording->events)
        return NULL;
    if (++recording->played % EVENTS_BETWEEN_PROGRESS == 0)
        da_progress(recording->job, recording->played, recording->events);
    struct da_chunk *chunk = recording->chunk;
    const unsigned char *at = recording->cursor;
    if (at == chunk->bytes + chunk->size) {
        if (fread(chunk, sizeof *chunk, 1, recording->overflow) != 1)
            lose_overflow();
        at = chunk->bytes;
    }

    struct da_event *event = &recording->last;
    uint64_t first = unpack(&at);
    event->action = (enum da_action)(first & ACTION_MASK);
    event->slot = (uint32_t)(first >> SLOT_SHIFT);
    event->microseconds += unpack(&at);
    if (first & NEW_DEVICE)
        event->device = (uint32_t)unpack(&at);
    event->pointer = event->size = 0;
    if (event->action != DA_FREE) {
        memcpy(&event->pointer, at, sizeof event->pointer);
        at += sizeof event->pointer;
        event->size = unpack(&at);
    }
    recording->cursor = at;
    return event;
}
