#include "record/trace_writer.h"

#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/lock.h"
#include "record/launch.h"
#include "record/output.h"
#include "record/trace_format.h"

#define LONGEST_ROW 128
#define FLUSH_MICROSECONDS 100000

/* So many rows between two flushes skip the buffer: a program that allocates seldom loses none. */
#define PROMPT_ROWS 64

static struct {
    struct da_lock lock;
    atomic_bool open;
    bool buffering; /* a thread will flush what is left in the buffer */
    unsigned prompt_rows;
    struct da_output output;
    size_t used;
    char buffer[64 * DA_KIB];
} trace;

static DA_THREAD_LOCAL long thread_id;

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

/* In UTC: local time would read the zone's file, with malloc. */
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

static void put_row(int device, enum da_action action, uint64_t address, uint64_t size)
{
    if (!thread_id)
        thread_id = syscall(SYS_gettid);
    char *text = put_field(trace.buffer + trace.used, (uint64_t)thread_id, 1, ',');
    text = stpcpy(put_time(text), da_action_names[action]);
    text = put_number(stpcpy(text, ",0x"), address, 16, 1);
    text = put_field(stpcpy(text, ","), size, 1, ',');
    text = put_field(stpcpy(text, "0x0,"), (unsigned)device, 1, '\n');
    trace.used = (size_t)(text - trace.buffer);
}

static void flush(void)
{
    if (!trace.open || !trace.used)
        return;
    struct da_intrusion intrusion = da_intrusion_begin();
    trace.open = da_output_write(&trace.output, trace.buffer, trace.used);
    trace.used = 0;
    if (!trace.open)
        da_output_close(&trace.output);
    da_intrusion_end(intrusion);
}

/* Ends when it is the last thread, since a program may end by ending all of its own. */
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

static bool start_flusher(void)
{
    sigset_t all;
    sigset_t mask;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    bool started = pthread_create(&thread, NULL, keep_flushing, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (started)
        pthread_detach(thread);
    return started;
}

static void stop_buffering(void)
{
    if (!da_lock_or_give_up(&trace.lock))
        return;
    trace.buffering = false;
    flush();
    da_unlock(&trace.lock);
}

bool da_trace_open(const char *pattern, const char *folder)
{
    struct da_intrusion intrusion = da_intrusion_begin();
    da_lock(&trace.lock);
    trace.open = da_output_open(&trace.output, "DEVALLOC_TRACE", pattern, folder);
    trace.used = (size_t)(stpcpy(trace.buffer, DA_TRACE_HEADER) - trace.buffer);
    flush();
    trace.prompt_rows = PROMPT_ROWS;
    bool opened = trace.buffering = trace.open;
    da_unlock(&trace.lock);
    if (opened && !start_flusher())
        stop_buffering();
    da_intrusion_end(intrusion);
    return opened;
}

void da_trace_event(int device, enum da_action action, uint64_t address, uint64_t size)
{
    if (!trace.open)
        return;
    da_lock(&trace.lock);
    if (trace.open) {
        put_row(device, action, address, size);
        if (trace.prompt_rows || !trace.buffering || trace.used > sizeof trace.buffer - LONGEST_ROW)
            flush();
        trace.prompt_rows -= trace.prompt_rows > 0;
    }
    da_unlock(&trace.lock);
}

void da_trace_finish(void)
{
    if (trace.open)
        stop_buffering();
}

void da_trace_forget(void)
{
    struct da_intrusion intrusion = da_intrusion_begin();
    if (trace.open)
        da_output_close(&trace.output);
    trace.lock = (struct da_lock){0};
    trace.open = false;
    thread_id = 0;
    da_intrusion_end(intrusion);
}
