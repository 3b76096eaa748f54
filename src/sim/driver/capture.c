/* Stream capture, and what may not be done while one is open. */
#include <stdlib.h>

#include "sim/driver/work.h"

enum target {
    NEW_GRAPH,
    GIVEN_GRAPH,
    CIG
};

struct da_sim_capture {
    struct da_sim_capture *next;
    uint64_t id;
    CUstream origin;
    CUgraph graph;
    enum target target;
    CUstreamCaptureMode mode;
    unsigned thread;
    bool invalidated;
};

static struct da_sim_capture *captures;
static atomic_size_t open_captures;

bool da_sim_capture_idle(void)
{
    return open_captures == 0;
}

static CUresult invalidate(struct da_sim_capture *capture, CUresult error)
{
    capture->invalidated = true;
    return error;
}

static bool forbids_unsafe_calls(const struct da_sim_capture *capture)
{
    if (da_sim_thread.capture_mode == CU_STREAM_CAPTURE_MODE_RELAXED)
        return false;
    if (capture->thread == da_sim_thread_id())
        return capture->mode != CU_STREAM_CAPTURE_MODE_RELAXED;
    return capture->mode == CU_STREAM_CAPTURE_MODE_GLOBAL &&
           da_sim_thread.capture_mode == CU_STREAM_CAPTURE_MODE_GLOBAL;
}

CUresult da_sim_capture_allow_unsafe(void)
{
    CUresult result = CUDA_SUCCESS;
    for (struct da_sim_capture *capture = captures; capture; capture = capture->next)
        if (forbids_unsafe_calls(capture))
            result = invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
    return result;
}

CUresult da_sim_capture_allow_context(CUcontext context)
{
    CUresult result = CUDA_SUCCESS;
    for (size_t i = 0; captures && i < da_sim_contexts_used; i++)
        for (CUstream stream = da_sim_contexts[i].streams; stream; stream = stream->next)
            if (stream->capture && da_sim_context_covers(context, stream->context))
                result = invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
    return result;
}

/* A capture that a use of this stream would depend on without saying so. */
static struct da_sim_capture *implied_capture(CUstream stream)
{
    if (!captures || stream->role != DA_SIM_LEGACY)
        return NULL;
    for (CUstream other = stream->context->streams; other; other = other->next)
        if (other->capture && other->blocking)
            return other->capture;
    return NULL;
}

CUresult da_sim_capture_allow_stream(CUstream stream)
{
    if (stream->capture)
        return invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
    struct da_sim_capture *capture = implied_capture(stream);
    return capture ? invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_IMPLICIT) : CUDA_SUCCESS;
}

static struct da_sim_capture *capture_of(CUevent event)
{
    struct da_sim_capture *capture = captures;
    while (capture && capture->id != event->capture)
        capture = capture->next;
    return capture;
}

CUresult da_sim_capture_allow_event(CUevent event)
{
    struct da_sim_capture *capture = capture_of(event);
    if (capture)
        return invalidate(capture, CUDA_ERROR_CAPTURED_EVENT);
    return event->capture ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS;
}

static CUresult check_valid(const struct da_sim_capture *capture)
{
    return capture->invalidated ? CUDA_ERROR_STREAM_CAPTURE_INVALIDATED : CUDA_SUCCESS;
}

CUresult da_sim_capture_add(CUstream stream, const struct da_sim_task *task)
{
    TRY(check_valid(stream->capture));
    stream->unjoined = da_sim_next_id();
    return da_sim_graph_add(stream->capture->graph, task);
}

CUresult da_sim_capture_record(CUstream stream, CUevent event)
{
    TRY(check_valid(stream->capture));
    event->capture = stream->capture->id;
    event->mark = (struct da_sim_mark){stream, da_sim_next_id()};
    return CUDA_SUCCESS;
}

CUresult da_sim_capture_wait(CUstream stream, CUevent event)
{
    struct da_sim_capture *capture = capture_of(event);
    if (!capture && event->capture)
        return CUDA_ERROR_INVALID_VALUE;
    if (!capture)
        return event->mark.stream ? invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_ISOLATION)
                                  : CUDA_SUCCESS;
    if (stream->role == DA_SIM_LEGACY)
        return invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_IMPLICIT);
    if (stream->capture && stream->capture != capture)
        return invalidate(stream->capture, invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_MERGE));
    TRY(check_valid(capture));
    stream->capture = capture;
    CUstream source = event->mark.stream;
    if (source != stream && source->unjoined && source->unjoined < event->mark.serial) {
        source->unjoined = 0;
        stream->unjoined = da_sim_next_id();
    }
    return CUDA_SUCCESS;
}

static CUresult begin(CUstream stream, CUstreamCaptureMode mode, enum target target, CUgraph graph)
{
    TRY(da_sim_stream_find(&stream));
    if (mode > CU_STREAM_CAPTURE_MODE_RELAXED ||
        (target == GIVEN_GRAPH && da_sim_object_check(graph, DA_SIM_GRAPH)))
        return CUDA_ERROR_INVALID_VALUE;
    if (stream->role == DA_SIM_LEGACY)
        return CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED;
    if (stream->capture)
        return CUDA_ERROR_ILLEGAL_STATE;
    struct da_sim_capture *capture = malloc(sizeof(*capture));
    if (!capture || (target != GIVEN_GRAPH && da_sim_graph_create(&graph, 0))) {
        free(capture);
        return CUDA_ERROR_OUT_OF_MEMORY;
    }
    *capture = (struct da_sim_capture){captures, da_sim_next_id(),   stream, graph, target,
                                       mode,     da_sim_thread_id(), false};
    captures = stream->capture = capture;
    open_captures++;
    return CUDA_SUCCESS;
}

CUresult da_sim_capture_begin(CUstream stream, CUstreamCaptureMode mode)
{
    return begin(stream, mode, NEW_GRAPH, NULL);
}

CUresult da_sim_capture_begin_v1(CUstream stream)
{
    return da_sim_capture_begin(stream, CU_STREAM_CAPTURE_MODE_GLOBAL);
}

CUresult da_sim_capture_begin_to_graph(CUstream stream, CUgraph graph,
                                       UNUSED const CUgraphNode *nodes,
                                       UNUSED const CUgraphEdgeData *edges, UNUSED size_t count,
                                       CUstreamCaptureMode mode)
{
    return begin(stream, mode, GIVEN_GRAPH, graph);
}

CUresult da_sim_capture_begin_again(CUstream stream, CUstreamCaptureMode mode, CUgraph graph,
                                    UNUSED CUgraphRecaptureCallback callback, UNUSED void *data)
{
    TRY(begin(stream, mode, GIVEN_GRAPH, graph));
    da_sim_graph_clear(graph);
    return CUDA_SUCCESS;
}

CUresult da_sim_capture_begin_to_cig(CUstream stream, CUstreamCigCaptureParams *parameters)
{
    if (!parameters)
        return CUDA_ERROR_INVALID_VALUE;
    return begin(stream, CU_STREAM_CAPTURE_MODE_RELAXED, CIG, NULL);
}

/* Takes every stream out of the capture, and says whether all were joined to the first. */
static bool release_streams(const struct da_sim_capture *capture)
{
    bool joined = true;
    for (size_t i = 0; i < da_sim_contexts_used; i++) {
        for (CUstream stream = da_sim_contexts[i].streams; stream; stream = stream->next) {
            if (stream->capture != capture)
                continue;
            joined &= stream == capture->origin || !stream->unjoined;
            stream->capture = NULL;
            stream->unjoined = 0;
        }
    }
    return joined;
}

static CUresult close_capture(struct da_sim_capture *capture, CUresult result, CUgraph *out)
{
    if (!release_streams(capture) && !result)
        result = CUDA_ERROR_STREAM_CAPTURE_UNJOINED;
    if (out)
        *out = result ? NULL : capture->graph;
    if ((result || !out) && capture->target != GIVEN_GRAPH)
        da_sim_graph_destroy(capture->graph);
    struct da_sim_capture **link = &captures;
    while (*link != capture)
        link = &(*link)->next;
    *link = capture->next;
    open_captures--;
    free(capture);
    return result;
}

static CUresult end(CUstream stream, bool cig, CUgraph *out)
{
    TRY(da_sim_stream_find(&stream));
    struct da_sim_capture *capture = stream->capture;
    if (!capture || cig != (capture->target == CIG))
        return CUDA_ERROR_ILLEGAL_STATE;
    if (capture->origin != stream)
        return invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_UNMATCHED);
    if (capture->mode != CU_STREAM_CAPTURE_MODE_RELAXED && capture->thread != da_sim_thread_id())
        return CUDA_ERROR_STREAM_CAPTURE_WRONG_THREAD;
    return close_capture(capture, check_valid(capture), out);
}

CUresult da_sim_capture_end(CUstream stream, CUgraph *out)
{
    return end(stream, false, out);
}

CUresult da_sim_capture_end_to_cig(CUstream stream)
{
    return end(stream, true, NULL);
}

void da_sim_capture_abandon(CUstream stream)
{
    if (stream->capture && stream->capture->origin == stream)
        close_capture(stream->capture, CUDA_SUCCESS, NULL);
    stream->capture = NULL;
    stream->unjoined = 0;
}

CUresult da_sim_capture_status(CUstream stream, CUstreamCaptureStatus *out)
{
    TRY(da_sim_stream_find(&stream));
    if (implied_capture(stream))
        return CUDA_ERROR_STREAM_CAPTURE_IMPLICIT;
    if (!stream->capture)
        return ANSWER(out, CU_STREAM_CAPTURE_STATUS_NONE);
    return ANSWER(out, stream->capture->invalidated ? CU_STREAM_CAPTURE_STATUS_INVALIDATED
                                                    : CU_STREAM_CAPTURE_STATUS_ACTIVE);
}

/* A graph has no nodes to name, so a capture never reports dependencies. */
CUresult da_sim_capture_info(CUstream stream, CUstreamCaptureStatus *status, cuuint64_t *id,
                             CUgraph *graph, const CUgraphNode **nodes,
                             const CUgraphEdgeData **edges, size_t *count)
{
    TRY(da_sim_capture_status(stream, status));
    TRY(da_sim_stream_find(&stream));
    if (*status != CU_STREAM_CAPTURE_STATUS_ACTIVE)
        return CUDA_SUCCESS;
    if (id)
        *id = stream->capture->id;
    if (graph)
        *graph = stream->capture->graph;
    if (nodes)
        *nodes = NULL;
    if (edges)
        *edges = NULL;
    if (count)
        *count = 0;
    return CUDA_SUCCESS;
}

CUresult da_sim_capture_info_v2(CUstream stream, CUstreamCaptureStatus *status, cuuint64_t *id,
                                CUgraph *graph, const CUgraphNode **nodes, size_t *count)
{
    return da_sim_capture_info(stream, status, id, graph, nodes, NULL, count);
}

CUresult da_sim_capture_info_v1(CUstream stream, CUstreamCaptureStatus *status, cuuint64_t *id)
{
    return da_sim_capture_info_v2(stream, status, id, NULL, NULL, NULL);
}

CUresult da_sim_capture_exchange_mode(CUstreamCaptureMode *mode)
{
    if (!mode || *mode > CU_STREAM_CAPTURE_MODE_RELAXED)
        return CUDA_ERROR_INVALID_VALUE;
    CUstreamCaptureMode before = da_sim_thread.capture_mode;
    da_sim_thread.capture_mode = *mode;
    *mode = before;
    return CUDA_SUCCESS;
}
