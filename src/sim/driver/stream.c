/* Streams, and the host functions that run in them. */
#include "sim/driver/work.h"

/* Opens a stream in the context. Returns NULL without host memory. */
static CUstream open_stream(CUcontext context, enum da_sim_role role, bool blocking)
{
    CUstream stream = context->streams;
    while (stream && (stream->role != DA_SIM_CLOSED || stream->head))
        stream = stream->next;
    if (!stream) {
        stream = da_sim_object_new(sizeof(*stream), DA_SIM_STREAM, NULL);
        if (!stream)
            return NULL;
        stream->context = context;
        stream->next = context->streams;
        context->streams = stream;
    }
    stream->role = role;
    stream->blocking = blocking;
    stream->thread = da_sim_thread_id();
    stream->id = da_sim_next_id();
    return stream;
}

CUstream da_sim_stream_with_role(CUcontext context, enum da_sim_role role)
{
    for (CUstream stream = context->streams; stream; stream = stream->next)
        if (stream->role == role &&
            (role != DA_SIM_PER_THREAD || stream->thread == da_sim_thread_id()))
            return stream;
    return open_stream(context, role, role == DA_SIM_LEGACY || role == DA_SIM_PER_THREAD);
}

static CUresult check_created(CUstream stream)
{
    TRY(da_sim_object_check(stream, DA_SIM_STREAM));
    return stream->role == DA_SIM_CREATED ? CUDA_SUCCESS : CUDA_ERROR_INVALID_HANDLE;
}

CUresult da_sim_stream_find(CUstream *stream)
{
    if (*stream && *stream != CU_STREAM_LEGACY && *stream != CU_STREAM_PER_THREAD) {
        TRY(check_created(*stream));
        return da_sim_context_usable((*stream)->context);
    }
    TRY(da_sim_context_usable(da_sim_thread.current));
    bool per_thread = *stream ? *stream == CU_STREAM_PER_THREAD : da_sim_thread.per_thread;
    *stream = da_sim_stream_with_role(da_sim_thread.current,
                                      per_thread ? DA_SIM_PER_THREAD : DA_SIM_LEGACY);
    return *stream ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_sim_stream_open(CUstream *out, CUcontext context, unsigned flags)
{
    if (!out || flags > CU_STREAM_NON_BLOCKING)
        return CUDA_ERROR_INVALID_VALUE;
    *out = open_stream(context, DA_SIM_CREATED, flags != CU_STREAM_NON_BLOCKING);
    return *out ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_sim_stream_create_plain(CUstream *out, unsigned flags)
{
    return da_sim_stream_open(out, da_sim_thread.current, flags);
}

CUresult da_sim_stream_create(CUstream *out, unsigned flags, UNUSED int priority)
{
    return da_sim_stream_create_plain(out, flags);
}

CUresult da_sim_priority_range(int *least, int *greatest)
{
    if (least)
        *least = 0;
    if (greatest)
        *greatest = 0;
    return CUDA_SUCCESS;
}

static void close_stream(CUstream stream)
{
    da_sim_capture_abandon(stream);
    stream->role = DA_SIM_CLOSED;
}

void da_sim_streams_close(CUcontext context)
{
    for (CUstream stream = context->streams; stream; stream = stream->next)
        close_stream(stream);
}

/* Destroys the handle. The stream's queued work still runs, as on a GPU. */
CUresult da_sim_stream_destroy(CUstream stream)
{
    TRY(check_created(stream));
    close_stream(stream);
    return CUDA_SUCCESS;
}

CUresult da_sim_stream_context(CUstream stream, CUcontext *out)
{
    TRY(da_sim_stream_find(&stream));
    return ANSWER(out, stream->context);
}

CUresult da_sim_stream_contexts(CUstream stream, CUcontext *out, CUgreenCtx *green)
{
    if (green)
        TRY(da_sim_stream_green(stream, green));
    TRY(da_sim_stream_find(&stream));
    if (out)
        *out = stream->context->root;
    return CUDA_SUCCESS;
}

CUresult da_sim_stream_device(CUstream stream, CUdevice *out)
{
    TRY(da_sim_stream_find(&stream));
    return ANSWER(out, stream->context->device);
}

CUresult da_sim_stream_flags(CUstream stream, unsigned *out)
{
    TRY(da_sim_stream_find(&stream));
    return ANSWER(out, stream->blocking ? CU_STREAM_DEFAULT : CU_STREAM_NON_BLOCKING);
}

CUresult da_sim_stream_id(CUstream stream, unsigned long long *out)
{
    TRY(da_sim_stream_find(&stream));
    return ANSWER(out, stream->id);
}

CUresult da_sim_stream_query(CUstream stream)
{
    struct da_sim_mark mark;
    TRY(da_sim_stream_find(&stream));
    TRY(da_sim_capture_allow_stream(stream));
    TRY(da_sim_work_mark(stream, &mark));
    TRY(da_sim_work_poll(mark, &stream->polls));
    return stream->context->root->fault;
}

CUresult da_sim_stream_synchronize(CUstream stream)
{
    TRY(da_sim_stream_find(&stream));
    TRY(da_sim_capture_allow_stream(stream));
    return da_sim_work_finish_stream(stream);
}

static CUresult run_on_host(const struct da_sim_task *task, CUstream stream)
{
    CUresult status = stream->context->root->fault;
    da_sim_callback_begin();
    if (task->host.function)
        task->host.function(task->host.data);
    else
        task->host.callback(task->host.handle, status, task->host.data);
    da_sim_callback_end();
    return CUDA_SUCCESS;
}

CUresult da_sim_stream_host_function(CUstream stream, CUhostFn function, void *data)
{
    if (!function)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_stream_find(&stream));
    struct da_sim_task task = {.run = run_on_host, .host = {.function = function, .data = data}};
    return da_sim_work_submit(stream, &task);
}

CUresult da_sim_stream_callback(CUstream stream, CUstreamCallback callback, void *data,
                                unsigned flags)
{
    if (!callback || flags)
        return CUDA_ERROR_INVALID_VALUE;
    struct da_sim_task task = {.run = run_on_host,
                               .survives_fault = true,
                               .host = {.callback = callback, .handle = stream, .data = data}};
    TRY(da_sim_stream_find(&stream));
    TRY(da_sim_capture_allow_stream(stream));
    return da_sim_work_submit(stream, &task);
}
