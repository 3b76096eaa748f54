/*
 * Open graph captures, by context, thread and mode. Synchronising a context or recording an event
 * on it invalidates its captures, and the driver cannot be asked whether it has any. So we watch
 * them begin and end. All thread-safe.
 */
#pragma once

#include "tracking/context.h"

/* The stream that a call means: 0 is the per-thread stream in a _ptsz variant. */
DA_INLINE CUstream da_stream_meant(CUstream stream, bool per_thread)
{
    return !stream && per_thread ? CU_STREAM_PER_THREAD : stream;
}

/* Names one of our notes of a capture. 0 is none. */
typedef uint64_t da_capture_id;

/* Notes a capture, before the driver is asked to begin it. 0 when there is no room to note it. */
da_capture_id da_capture_beginning(CUstream stream, CUstreamCaptureMode mode);
/* Drops the note, if the driver refused to begin the capture. */
void da_capture_forget(da_capture_id capture);

/*
 * These go around a call that may end the stream's capture. The capture is found first, since a
 * destroyed stream's handle may be another's afterwards.
 */
da_capture_id da_capture_of(CUstream stream);
void da_capture_maybe_ended(da_capture_id capture, CUstream stream, CUresult result);

/*
 * These go around cuStreamWaitEvent, by which a capture spreads to the streams of other contexts.
 */
da_capture_id da_capture_may_spread(CUstream stream);
void da_capture_maybe_spread(da_capture_id capture, CUstream stream);

bool da_any_capture_is_open(void);
bool da_context_is_capturing(const struct da_context *context);

/* Whether CUDA's capture modes forbid this thread to allocate and free now. */
bool da_capture_forbids_thread(void);

/* False if the context has a capture. If true, none begins there until da_capture_allow(). */
bool da_capture_hold_off(struct da_context *context);
void da_capture_allow(struct da_context *context);

/* The driver's own answer for one stream. */
bool da_stream_is_capturing(CUstream stream);

void da_captures_context_ended(const struct da_context *context);
