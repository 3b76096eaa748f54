/* The table of open captures. */
#include "tracking/capture.h"

#include <assert.h>

#include "base/lock.h"
#include "base/message.h"
#include "tracking/context.h"

#define MOST_CAPTURES 4096
#define SYNCHRONISE_MILLISECONDS 100

struct capture {
    da_capture_id id;
    struct da_context *context;              /* NULL if unknown, which stands for every context */
    const struct da_context *stream_context; /* the same, or a green context of it */
    CUstream stream;
    uint64_t thread;
    CUstreamCaptureMode mode;
    enum {
        BEGUN,      /* on `stream` */
        MAY_SPREAD, /* to `context`, in a call that is under way */
        SPREAD      /* to `context`; no call says from which capture, so it lasts until all end */
    } origin;
};

static struct {
    struct da_lock lock;
    atomic_size_t count;
} table DA_PER_PROCESS;
static struct capture captures[MOST_CAPTURES];

/* NOLINTBEGIN(bugprone-macro-parentheses): `capture` is declared here. */
#define EACH_CAPTURE(capture)                                                                      \
    for (struct capture *capture = captures; capture < captures + table.count; capture++)
/* NOLINTEND(bugprone-macro-parentheses) */

static uint64_t new_id(void)
{
    static _Atomic uint64_t last;
    return ++last;
}

static uint64_t this_thread(void)
{
    static DA_THREAD_LOCAL uint64_t id;
    if (!id)
        id = new_id();
    return id;
}

/*
 * Closes the fast path of a context's frees, and waits for those that could invalidate a capture.
 */
static void await_our_calls(struct da_context *context)
{
    static atomic_bool has_spoken;
    context->has_captured = true;
    da_announce_change();
    bool is_clear = da_context_await_waits(context, SYNCHRONISE_MILLISECONDS);
    is_clear &= da_await_zero(&context->capture_holds, DA_PATIENCE_MILLISECONDS);
    if (!is_clear && !atomic_exchange(&has_spoken, true))
        da_message("a graph capture is beginning while another thread's free still waits for the "
                   "device; if the capture fails, try DEVALLOC_STRATEGY=native");
}

static da_capture_id add(struct capture capture)
{
    capture.id = new_id();
    da_lock(&table.lock);
    bool has_room = table.count < MOST_CAPTURES;
    if (has_room)
        captures[table.count++] = capture;
    da_unlock(&table.lock);
    if (!has_room)
        return 0;
    DA_EACH_CONTEXT (context)
        if (!capture.context || context == capture.context)
            await_our_calls(context);
    return capture.id;
}

/* Drops the capture `id` and those of `context`, and then the spread ones if no other is left. */
static void forget(da_capture_id id, const struct da_context *context)
{
    size_t kept = 0;
    bool any_begun = false;
    da_lock(&table.lock);
    EACH_CAPTURE (capture) {
        if (capture->id != id &&
            (!context || (capture->context != context && capture->stream_context != context))) {
            any_begun |= capture->origin != SPREAD;
            captures[kept++] = *capture;
        }
    }
    table.count = any_begun ? kept : 0;
    da_unlock(&table.lock);
    da_announce_change();
}

void da_capture_forget(da_capture_id capture)
{
    forget(capture, NULL);
}

void da_captures_context_ended(const struct da_context *context)
{
    if (table.count)
        forget(0, context);
}

da_capture_id da_capture_beginning(CUstream stream, CUstreamCaptureMode mode)
{
    struct da_context *context = da_context_of_stream(stream);
    return add(
        (struct capture){0, da_context_root(context), context, stream, this_thread(), mode, BEGUN});
}

da_capture_id da_capture_of(CUstream stream)
{
    if (!table.count)
        return 0;
    /* The per-thread stream has one handle for all threads, and one stream in each context. */
    bool per_thread = stream == CU_STREAM_PER_THREAD;
    const struct da_context *current = per_thread ? da_context_root(da_context_current()) : NULL;
    da_capture_id id = 0;
    da_lock(&table.lock);
    EACH_CAPTURE (capture)
        if (!id && capture->origin == BEGUN && capture->stream == stream &&
            (!per_thread || (capture->thread == this_thread() &&
                             (!capture->context || capture->context == current))))
            id = capture->id;
    da_unlock(&table.lock);
    return id;
}

void da_capture_maybe_ended(da_capture_id capture, CUstream stream, CUresult result)
{
    /* Some failures end the capture and some do not. */
    if (capture && (result == CUDA_SUCCESS || !da_stream_is_capturing(stream)))
        forget(capture, NULL);
}

static bool could_spread_to(const struct da_context *context)
{
    bool begun_elsewhere = false;
    bool has_spread = false;
    da_lock(&table.lock);
    EACH_CAPTURE (capture) {
        begun_elsewhere |= capture->origin == BEGUN && capture->context != context;
        has_spread |= capture->origin == SPREAD && capture->context == context;
    }
    da_unlock(&table.lock);
    return begun_elsewhere && !has_spread;
}

da_capture_id da_capture_may_spread(CUstream stream)
{
    struct da_context *context = table.count ? da_context_root(da_context_of_stream(stream)) : NULL;
    if (!context || !could_spread_to(context))
        return 0;
    return add((struct capture){
        .context = context, .mode = CU_STREAM_CAPTURE_MODE_RELAXED, .origin = MAY_SPREAD});
}

void da_capture_maybe_spread(da_capture_id id, CUstream stream)
{
    if (!id)
        return;
    bool has_spread = da_stream_is_capturing(stream);
    da_lock(&table.lock);
    EACH_CAPTURE (capture)
        if (capture->id == id)
            capture->origin = SPREAD;
    da_unlock(&table.lock);
    forget(has_spread ? 0 : id, NULL);
}

bool da_any_capture_is_open(void)
{
    return table.count;
}

bool da_context_is_capturing(const struct da_context *context)
{
    if (!table.count)
        return false;
    bool found = false;
    da_lock(&table.lock);
    EACH_CAPTURE (capture)
        found |= !capture->context || capture->context == context;
    da_unlock(&table.lock);
    return found;
}

bool da_capture_forbids_thread(void)
{
    if (!table.count)
        return false;
    bool own = false;
    bool global = false;
    da_lock(&table.lock);
    EACH_CAPTURE (capture) {
        own |= capture->thread == this_thread() && capture->mode != CU_STREAM_CAPTURE_MODE_RELAXED;
        global |= capture->mode == CU_STREAM_CAPTURE_MODE_GLOBAL;
    }
    da_unlock(&table.lock);
    if (!own && !global)
        return false;
    CUstreamCaptureMode mode = da_capture_mode();
    return mode == CU_STREAM_CAPTURE_MODE_GLOBAL || (own && mode != CU_STREAM_CAPTURE_MODE_RELAXED);
}

bool da_capture_hold_off(struct da_context *context)
{
    /*
     * This counts itself before it looks for a capture, and add() does the reverse, so one of them
     * always sees the other.
     */
    context->capture_holds++;
    if (!da_context_is_capturing(context))
        return true;
    context->capture_holds--;
    return false;
}

void da_capture_allow(struct da_context *context)
{
    assert(context->capture_holds);
    context->capture_holds--;
}

bool da_stream_is_capturing(CUstream stream)
{
    CUstreamCaptureStatus status = CU_STREAM_CAPTURE_STATUS_NONE;
    CUresult result = da_driver.cuStreamIsCapturing(stream, &status);
    return result == CUDA_ERROR_STREAM_CAPTURE_IMPLICIT || status != CU_STREAM_CAPTURE_STATUS_NONE;
}
