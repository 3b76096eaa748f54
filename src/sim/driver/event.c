/* Events, on a stream or on a whole context. */
#include <string.h>
#include <time.h>

#include "sim/driver/work.h"

CUresult da_sim_event_create(CUevent *out, unsigned flags)
{
    if (!out || flags & ~(unsigned)(CU_EVENT_BLOCKING_SYNC | CU_EVENT_DISABLE_TIMING |
                                    CU_EVENT_INTERPROCESS))
        return CUDA_ERROR_INVALID_VALUE;
    CUevent event = da_sim_object_new(sizeof(*event), DA_SIM_EVENT, da_sim_thread.current);
    if (!event)
        return CUDA_ERROR_OUT_OF_MEMORY;
    event->context = da_sim_thread.current;
    event->flags = flags;
    return ANSWER(out, event);
}

CUresult da_sim_event_destroy(CUevent event)
{
    return da_sim_object_destroy(event, DA_SIM_EVENT);
}

/* The time is the host's, at the call: the device has no clock of its own. */
static double milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static CUresult record(CUevent event, CUstream stream)
{
    event->milliseconds = milliseconds();
    event->capture = 0;
    event->polls = 0;
    return stream ? da_sim_work_mark(stream, &event->mark) : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_sim_event_record(CUevent event, CUstream stream)
{
    TRY(da_sim_stream_find(&stream));
    TRY(da_sim_object_check(event, DA_SIM_EVENT));
    if (event->context->root != stream->context->root)
        return CUDA_ERROR_INVALID_HANDLE;
    if (stream->capture)
        return da_sim_capture_record(stream, event);
    TRY(da_sim_capture_allow_stream(stream));
    TRY(record(event, stream));
    /* Another process cannot make this one's work run, so it runs now. */
    if (event->flags & CU_EVENT_INTERPROCESS)
        da_sim_work_finish(event->mark);
    return CUDA_SUCCESS;
}

CUresult da_sim_event_record_with_flags(CUevent event, CUstream stream, unsigned flags)
{
    return flags ? CUDA_ERROR_NOT_SUPPORTED : da_sim_event_record(event, stream);
}

CUresult da_sim_event_record_context(CUevent event, CUcontext context)
{
    TRY(da_sim_context_usable(context));
    TRY(da_sim_capture_allow_context(context));
    return record(event, da_sim_stream_with_role(context, DA_SIM_FENCE));
}

CUresult da_sim_context_record(CUcontext context, CUevent event)
{
    TRY(da_sim_context_check(context));
    TRY(da_sim_object_check(event, DA_SIM_EVENT));
    if (event->context != context)
        return CUDA_ERROR_INVALID_HANDLE;
    return da_sim_event_record_context(event, context);
}

CUresult da_sim_context_wait(CUcontext context, CUevent event)
{
    TRY(da_sim_context_usable(context));
    TRY(da_sim_object_check(event, DA_SIM_EVENT));
    TRY(da_sim_capture_allow_context(context));
    if (da_sim_capture_allow_event(event))
        return CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED;
    CUstream gate = da_sim_stream_with_role(context, DA_SIM_GATE);
    return gate ? da_sim_work_queue(gate, NULL, event->mark, NULL) : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_sim_stream_wait(CUstream stream, CUevent event, unsigned flags)
{
    if (flags)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_stream_find(&stream));
    TRY(da_sim_object_check(event, DA_SIM_EVENT));
    if (stream->capture || event->capture)
        return da_sim_capture_wait(stream, event);
    TRY(da_sim_capture_allow_stream(stream));
    return da_sim_work_queue(stream, NULL, event->mark, NULL);
}

static CUresult check_waitable(CUevent event)
{
    TRY(da_sim_object_check(event, DA_SIM_EVENT));
    return da_sim_capture_allow_event(event);
}

CUresult da_sim_event_query(CUevent event)
{
    TRY(check_waitable(event));
    CUcontext root = event->context->root;
    uint64_t delay = da_sim_settings.event_microseconds;
    if (delay && (milliseconds() - event->milliseconds) * 1e3 < (double)delay)
        return CUDA_ERROR_NOT_READY;
    TRY(da_sim_work_poll(event->mark, &event->polls));
    return root->fault;
}

CUresult da_sim_event_synchronize(CUevent event)
{
    TRY(check_waitable(event));
    CUcontext root = event->context->root;
    if (root->flags & CU_CTX_SCHED_BLOCKING_SYNC && !(event->flags & CU_EVENT_BLOCKING_SYNC))
        da_sim_spinning_waits++;
    da_sim_work_finish(event->mark);
    return root->fault;
}

static CUresult check_timed(CUevent event)
{
    TRY(check_waitable(event));
    if (event->flags & CU_EVENT_DISABLE_TIMING || event->milliseconds == 0)
        return CUDA_ERROR_INVALID_HANDLE;
    return da_sim_work_poll(event->mark, &event->polls);
}

CUresult da_sim_event_elapsed(float *out, CUevent start, CUevent end)
{
    TRY(check_timed(start));
    TRY(check_timed(end));
    return ANSWER(out, (float)(end->milliseconds - start->milliseconds));
}

/* An interprocess event has always passed, so its handle need not say which it is. */
static const CUipcEventHandle event_handle = {"an event of the simulated device"};

CUresult da_sim_event_export(CUipcEventHandle *out, CUevent event)
{
    TRY(da_sim_object_check(event, DA_SIM_EVENT));
    if (!(event->flags & CU_EVENT_INTERPROCESS))
        return CUDA_ERROR_INVALID_HANDLE;
    return ANSWER(out, event_handle);
}

CUresult da_sim_event_import(CUevent *out, CUipcEventHandle handle)
{
    if (memcmp(&handle, &event_handle, sizeof(handle)) != 0)
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_event_create(out, CU_EVENT_INTERPROCESS | CU_EVENT_DISABLE_TIMING);
}
