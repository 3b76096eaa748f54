/*
 * Open graph captures, in any thread. Synchronising, recording or querying would invalidate one,
 * and the driver has no way to ask whether a context has any, so we watch them begin and end.
 */
#ifndef DEVALLOC_TRACKING_CAPTURE_H
#define DEVALLOC_TRACKING_CAPTURE_H

#include "driver/driver.h"

/* The stream that a call means: 0 is the per-thread stream in a _ptsz variant. */
DA_INLINE CUstream da_stream_meant(CUstream stream, bool per_thread)
{
    return !stream && per_thread ? CU_STREAM_PER_THREAD : stream;
}

/* Before the driver is asked to open one. False when we cannot keep track of any more. */
bool da_capture_opening(CUstream stream);
/* After the driver refused to. */
void da_capture_not_opened(CUstream stream);

/*
 * Around a call that may end one. The first says whether the stream has a capture: by the time of
 * the second, a destroyed stream's handle may belong to another.
 */
bool da_capture_is_open(CUstream stream);
void da_capture_closed(CUstream stream, CUresult result);

void da_capture_context_ended(CUcontext context);

/* False if a capture is open. If true, none opens until da_capture_allow(). */
bool da_capture_hold_off(void);
void da_capture_allow(void);

/* The driver's own answer for one stream. */
bool da_stream_is_capturing(CUstream stream);

void da_capture_after_fork(void);

#endif
