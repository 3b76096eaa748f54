/* Allocating and freeing while a stream is being captured. */
#include "scenario.h"

enum form {
    WITHOUT_MODE,
    WITH_MODE,
    TO_GRAPH,
    TO_CIG,
    RECAPTURE,
};

static const struct {
    const char *name;
    int version;
} openers[] = {
    [WITHOUT_MODE] = {"cuStreamBeginCapture", 10000},
    [WITH_MODE] = {"cuStreamBeginCapture", 10010},
    [TO_GRAPH] = {"cuStreamBeginCaptureToGraph", 12030},
    [TO_CIG] = {"cuStreamBeginCaptureToCig", 13010},
    [RECAPTURE] = {"cuStreamBeginRecaptureToGraph", 13030},
};

static CUresult begin(enum form form, bool per_thread, CUstream stream)
{
    const CUstreamCaptureMode mode = CU_STREAM_CAPTURE_MODE_GLOBAL;
    void *function = look_up(openers[form].name, openers[form].version, per_thread);
    void *no_parameters[8] = {0};
    CUgraph graph;
    OK(cuGraphCreate(&graph, 0));
    switch (form) {
    case WITHOUT_MODE:
        return ((CUresult(*)(CUstream))function)(stream);
    case WITH_MODE:
        return ((__typeof__(&cuStreamBeginCapture))function)(stream, mode);
    case TO_GRAPH:
        return ((__typeof__(&cuStreamBeginCaptureToGraph))function)(stream, graph, NULL, NULL, 0,
                                                                    mode);
    case TO_CIG:
        return ((CUresult(*)(CUstream, void *))function)(stream, no_parameters);
    default:
        return ((CUresult(*)(CUstream, CUstreamCaptureMode, CUgraph, void *, void *))function)(
            stream, mode, graph, NULL, NULL);
    }
}

static CUresult end(enum form form, bool per_thread, CUstream stream)
{
    CUgraph graph;
    CUresult (*end_cig)(CUstream) = look_up("cuStreamEndCaptureToCig", 13010, per_thread);
    CUresult (*end_graph)(CUstream, CUgraph *) = look_up("cuStreamEndCapture", 10000, per_thread);
    return form == TO_CIG ? end_cig(stream) : end_graph(stream, &graph);
}

/* As libraries do, to allocate during another's capture. */
static void relax(void)
{
    CUstreamCaptureMode mode = CU_STREAM_CAPTURE_MODE_RELAXED;
    OK(cuThreadExchangeStreamCaptureMode(&mode));
}

static CUdeviceptr earlier[100];

static void allocate_earlier_blocks(void)
{
    CUstream stream = new_stream();
    for (size_t i = 0; i < LENGTH(earlier); i++) {
        earlier[i] = allocate(MIB);
        OK(cuMemsetD8Async(earlier[i], 0xff, 1, stream));
    }
}

static void *free_and_allocate(void *context)
{
    OK(cuCtxSetCurrent(context));
    for (size_t i = 0; i < LENGTH(earlier); i++) {
        release(earlier[i]);
        release(allocate(MIB));
    }
    free_memory();
    return NULL;
}

static void capture_in_each_form(enum form first, enum form last)
{
    CUcontext context = use_device(0);
    relax();
    for (enum form form = first; form <= last; form++) {
        for (int per_thread = 0; per_thread < 2; per_thread++) {
            CUstream stream = per_thread ? NULL : new_stream();
            allocate_earlier_blocks();
            OK(begin(form, per_thread, stream));
            free_and_allocate(context);
            OK(end(form, per_thread, stream));
            if (arguments[3])
                REQUIRE(free_waits_for(new_stream()));
        }
    }
}

SCENARIO(captures_survive_frees, always)
{
    capture_in_each_form(WITHOUT_MODE, TO_GRAPH);
}

/* With any argument, also requires that frees wait again after each. */
SCENARIO(all_captures_survive_frees, special)
{
    capture_in_each_form(WITHOUT_MODE, RECAPTURE);
}

SCENARIO(a_capture_survives_frees_in_another_thread, always)
{
    CUgraph graph;
    CUgraphExec exec;
    CUcontext context = use_device(0);
    CUstream stream = new_stream();
    CUdeviceptr target = allocate_marked(1, 1);
    allocate_earlier_blocks();
    OK(cudaStreamBeginCapture(stream, cudaStreamCaptureModeThreadLocal));
    OK(cuMemsetD8Async(target, 2, 1, stream));
    in_thread(free_and_allocate, context);
    OK(cudaStreamEndCapture(stream, &graph));
    REQUIRE(marked(target, 1, 1));
    OK(cuGraphInstantiate(&exec, graph, 0));
    OK(cuGraphLaunch(exec, NULL));
    REQUIRE(marked(target, 1, 2));
}

SCENARIO(captures_race_with_frees, always)
{
    CUgraph graph;
    use_device(0);
    CUstream stream = new_stream();
    CUdeviceptr target = allocate(1);
    start_allocating();
    for (int round = 0; round < 3000; round++) {
        OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_THREAD_LOCAL));
        OK(cuMemsetD8Async(target, 1, 1, stream));
        OK(cuStreamEndCapture(stream, &graph));
        OK(cuGraphDestroy(graph));
    }
    stop_allocating();
}

SCENARIO(a_block_freed_in_a_capture_is_not_reused_early, always)
{
    CUgraph graph;
    use_device(0);
    relax();
    CUstream stream = new_stream();
    allocate_earlier_blocks();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    for (size_t i = 0; i < LENGTH(earlier); i++)
        release(earlier[i]);
    OK(cuStreamEndCapture(stream, &graph));
    for (size_t i = 0; i < LENGTH(earlier); i++)
        earlier[i] = allocate_marked(MIB, 1);
    OK(cuCtxSynchronize());
    for (size_t i = 0; i < LENGTH(earlier); i++)
        REQUIRE(marked(earlier[i], MIB, 1));
}

SCENARIO(memory_freed_in_a_capture_comes_back, always)
{
    CUgraph graph;
    use_device(0);
    CUstream stream = new_stream();
    size_t most = available() / 4 * 3;
    for (int round = 0; round < 3; round++) {
        CUdeviceptr block = allocate(most);
        OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
        release(block);
        OK(cuStreamEndCapture(stream, &graph));
    }
}

SCENARIO(the_driver_rules_on_allocations_in_a_capture, always)
{
    CUgraph graph;
    CUdeviceptr block;
    size_t pitch;
    use_device(0);
    CUstream stream = new_stream();
    CUdeviceptr kept = allocate_marked(1, 1);
    for (int call = 0; call < 3; call++) {
        OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
        if (call == 0)
            SHOW(try_allocate(&block, 1));
        else if (call == 1)
            SHOW(cuMemAllocPitch(&block, &pitch, 1, 1, 4));
        else
            SHOW(cuMemFreeAsync(kept, stream));
        SHOW(cuStreamEndCapture(stream, &graph));
    }
    REQUIRE(marked(kept, 1, 1));
    release(kept);
}

SCENARIO(frees_wait_again_however_a_capture_ends, waiting)
{
    const CUstreamCaptureMode mode = CU_STREAM_CAPTURE_MODE_GLOBAL;
    CUgraph graph;
    use_device(0);
    CUstream stream = new_stream();
    REQUIRE(cuStreamBeginCapture(CU_STREAM_LEGACY, mode) && cuStreamEndCapture(stream, &graph));
    SHOW(free_waits_for(stream));

    OK(cuStreamBeginCapture(stream, mode));
    REQUIRE(cuStreamBeginCapture(stream, mode) && cuStreamSynchronize(stream));
    REQUIRE(cuStreamEndCapture(stream, &graph));
    SHOW(free_waits_for(stream));

    OK(cuStreamBeginCapture(stream, mode));
    OK(cuStreamDestroy(stream));
    SHOW(free_waits_for(new_stream()));

    OK(cuStreamBeginCapture(new_stream(), mode));
    OK(cuDevicePrimaryCtxReset(0));
    use_device(0);
    SHOW(free_waits_for(new_stream()));
}

SCENARIO(a_failed_end_leaves_the_capture_open, always)
{
    CUgraph graph;
    CUcontext context = use_device(0);
    CUstream stream = new_stream();
    CUstream other = new_stream();
    allocate_earlier_blocks();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    REQUIRE(cuStreamEndCapture(other, &graph));
    free_and_allocate(context);
    OK(cuStreamEndCapture(stream, &graph));
}

/* Ends inside the capture. With any argument, it frees and allocates there first. */
SCENARIO(exit_in_a_capture, special)
{
    CUcontext context = use_device(0);
    allocate_earlier_blocks();
    for (size_t i = 0; i < LENGTH(earlier); i++)
        release(allocate(MIB));
    OK(cuStreamBeginCapture(new_stream(), CU_STREAM_CAPTURE_MODE_RELAXED));
    if (arguments[3])
        free_and_allocate(context);
}
