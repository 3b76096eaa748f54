/* Formatting rows into the shared buffer, and the thread that flushes it. */
#include "stats/trace_writer.h"

#include <pthread.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/lock.h"
#include "process/guest.h"
#include "process/launch.h"
#include "stats/trace_format.h"

#define LONGEST_ROW 160
#define FLUSH_MICROSECONDS 100000

/* So many rows between two flushes skip the buffer: a program that allocates seldom loses none. */
#define PROMPT_ROWS 64

static struct {
    struct da_lock lock;
    atomic_bool open;
    atomic_bool flusher_wanted; /* and not yet started */
    bool buffering;             /* a thread will flush what is left in the buffer */
    bool with_kind;
    long process;
    unsigned prompt_rows;
    struct da_trace_buffer *buffer;
    struct da_output *output;
} trace DA_PER_PROCESS;

/* The id is kept with the process that it was read in, since a forked thread has a new one. */
static DA_THREAD_LOCAL long thread_id;
static DA_THREAD_LOCAL long thread_id_process;
static DA_THREAD_LOCAL volatile bool writing_row;

static char *put_number(char *text, uint64_t value, unsigned base, int least_digits)
{
    char digits[20];
    int count = 0;
    for (; value || count < least_digits; value /= base)
        digits[count++] = "0123456789abcdef"[value % base];
    while (count)
        *text++ = digits[--count];
    return text;
}

static char *put_field(char *text, uint64_t value, int least_digits, char after)
{
    text = put_number(text, value, 10, least_digits);
    *text = after;
    return text + 1;
}

/* Puts the time in UTC, since local time would read the zone's file with malloc. */
static char *put_time(char *text)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    uint64_t seconds = (uint64_t)now.tv_sec;
    text = put_field(text, seconds / 3600 % 24, 2, ':');
    text = put_field(text, seconds / 60 % 60, 2, ':');
    text = put_field(text, seconds % 60, 2, '.');
    return put_field(text, (uint64_t)now.tv_nsec / 1000, 6, ',');
}

static size_t buffered_bytes(void)
{
    return trace.buffer->end - trace.buffer->start;
}

/* Ends a line and publishes it in one store, so that a kill never leaves half of one. */
static void end_line(char *text)
{
    struct da_trace_buffer *buffer = trace.buffer;
    *text++ = '\n';
    atomic_store_explicit(&buffer->end, buffer->start + (uint64_t)(text - buffer->rows),
                          memory_order_release);
}

static void put_row(int device, enum da_kind kind, enum da_action action, uint64_t address,
                    uint64_t size)
{
    char *text = put_field(trace.buffer->rows + buffered_bytes(), (uint64_t)thread_id, 1, ',');
    text = stpcpy(put_time(text), da_action_names[action]);
    text = put_number(stpcpy(text, ",0x"), address, 16, 1);
    text = put_field(stpcpy(text, ","), size, 1, ',');
    text = put_number(stpcpy(text, "0x0,"), (unsigned)device, 10, 1);
    end_line(trace.with_kind ? stpcpy(stpcpy(text, ","), da_kind_name(kind)) : text);
}

/*
 * Writes what is buffered. A file's size says how far a write got, but a stream has none, so each
 * of its pieces is noted.
 */
static bool write_buffered(void)
{
    struct da_trace_buffer *buffer = trace.buffer;
    while (buffer->written < buffer->end) {
        const char *rows = buffer->rows + (buffer->written - buffer->start);
        size_t piece = da_output_piece(trace.output, rows, buffer->end - buffer->written);
        if (!da_output_write(trace.output, rows, piece))
            return false;
        buffer->written += piece;
    }
    buffer->start = buffer->end;
    return true;
}

static void set_open(bool open)
{
    trace.buffer->open = open;
    trace.open = open;
}

static void flush(void)
{
    if (!trace.open || !buffered_bytes())
        return;
    struct da_thread_state saved_state = da_thread_save();
    if (!write_buffered()) {
        set_open(false);
        da_output_close(trace.output);
    }
    da_thread_restore(saved_state);
}

/*
 * The flusher. It ends when it is the last thread, since a program may end by ending all of its
 * own.
 */
static void *keep_flushing(void *unused)
{
    pthread_setname_np(pthread_self(), "devalloc-trace");
    for (bool wanted = true; wanted;) {
        da_sleep(FLUSH_MICROSECONDS);
        bool alone = da_running_threads() <= 1;
        da_lock(&trace.lock);
        flush();
        trace.prompt_rows = PROMPT_ROWS;
        wanted = trace.buffering = trace.buffering && trace.open && !alone;
        da_unlock(&trace.lock);
    }
    return unused;
}

static void stop_buffering(void)
{
    trace.buffering = false;
    flush();
    da_unlock(&trace.lock);
}

bool da_trace_open(const char *pattern)
{
    struct da_thread_state saved_state = da_thread_save();
    struct da_shared *shared = da_shared();
    da_lock(&trace.lock);
    trace.buffer = &shared->trace;
    trace.with_kind = shared->subject.settings.pooled & ~(1U << DA_KIND_DEVICE);
    trace.process = getpid();
    trace.output = da_output_open(DA_TRACE_OUTPUT, pattern, NULL);
    if (trace.output) {
        trace.buffer->output = *trace.output;
        set_open(true);
        trace.flusher_wanted = true;
        char *text = stpcpy(trace.buffer->rows, DA_TRACE_HEADER);
        end_line(trace.with_kind ? stpcpy(text, DA_TRACE_KIND_COLUMN) : text);
        flush();
    }
    da_unlock(&trace.lock);
    da_thread_restore(saved_state);
    return trace.open;
}

bool da_trace_is_open(void)
{
    return trace.open;
}

void da_trace_start_buffering(void)
{
    if (!atomic_exchange(&trace.flusher_wanted, false))
        return;
    struct da_thread_state saved_state = da_thread_save();
    da_lock(&trace.lock);
    trace.prompt_rows = PROMPT_ROWS;
    trace.buffering = true;
    da_unlock(&trace.lock);
    if (!da_start_thread(keep_flushing)) {
        da_lock(&trace.lock);
        stop_buffering();
    }
    da_thread_restore(saved_state);
}

void da_trace_row(int device, enum da_kind kind, enum da_action action, uint64_t address,
                  uint64_t size)
{
    if (!trace.open)
        return;
    if (thread_id_process != trace.process)
        thread_id = syscall(SYS_gettid);
    thread_id_process = trace.process;
    writing_row = true;
    da_lock(&trace.lock);
    if (trace.open) {
        put_row(device, kind, action, address, size);
        if (trace.prompt_rows || !trace.buffering ||
            buffered_bytes() > sizeof trace.buffer->rows - LONGEST_ROW)
            flush();
        trace.prompt_rows -= trace.prompt_rows > 0;
    }
    da_unlock(&trace.lock);
    writing_row = false;
}

void da_trace_finish(void)
{
    trace.flusher_wanted = false;
    if (!trace.open)
        return;
    if (da_lock_or_give_up(&trace.lock)) {
        stop_buffering();
    } else if (writing_row && !trace.output->stream) {
        /* No write to a file takes so long, so the lock is this thread's own, interrupted. */
        da_trace_rescue(trace.buffer, trace.output);
    }
}

static uint64_t bytes_written(const struct da_trace_buffer *buffer, const struct da_output *output)
{
    struct stat file;
    if (output->stream)
        return buffer->written;
    return fstat(output->descriptor, &file) == 0 ? (uint64_t)file.st_size : UINT64_MAX;
}

void da_trace_rescue(const struct da_trace_buffer *buffer, struct da_output *output)
{
    uint64_t start = buffer->start;
    uint64_t end = buffer->end;
    uint64_t written = bytes_written(buffer, output);
    /* Another size means that nothing is missing, or that the next run has taken the file. */
    if (!buffer->open || written < start || written >= end || end - start > sizeof buffer->rows)
        return;
    output->size = (off_t)written;
    da_output_write(output, buffer->rows + (written - start), end - written);
}
