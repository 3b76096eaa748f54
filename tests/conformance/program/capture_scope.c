/* How far a capture reaches: by its context, its thread and its mode, and by the caller's. */
#include "scenario.h"

static const char *const modes[] = {
    [CU_STREAM_CAPTURE_MODE_GLOBAL] = "global",
    [CU_STREAM_CAPTURE_MODE_THREAD_LOCAL] = "thread-local",
    [CU_STREAM_CAPTURE_MODE_RELAXED] = "relaxed",
};

struct caller {
    CUcontext context;
    CUstreamCaptureMode mode;
    bool shows_waiting;
    CUdeviceptr block; /* 0 once freed */
    atomic_bool finished;
};

static void *allocate_and_free(void *argument)
{
    struct caller *caller = argument;
    CUstreamCaptureMode mode = caller->mode;
    CUdeviceptr block;
    OK(cuCtxPushCurrent(caller->context));
    OK(cuThreadExchangeStreamCaptureMode(&mode));
    CUresult freed = try_free(caller->block);
    printf(" free %d,", freed);
    if (caller->shows_waiting && !freed)
        printf(" waited %d,", caller->finished);
    if (!freed)
        caller->block = 0;
    printf(" allocation %d,", try_allocate(&block, MIB));
    free_memory();
    OK(cuThreadExchangeStreamCaptureMode(&mode));
    REQUIRE(mode == caller->mode);
    OK(cuCtxPopCurrent(NULL));
    return NULL;
}

static void call_in_a_capture(CUstream captured, CUstreamCaptureMode mode, bool same_thread,
                              struct caller *caller)
{
    CUgraph graph;
    CUstream busy = new_stream();
    printf("%s capture, %s caller in %s thread:", modes[mode], modes[caller->mode],
           same_thread ? "its" : "another");
    caller->block = allocate(MIB);
    finish_soon(busy, &caller->finished);
    OK(cuStreamBeginCapture(captured, mode));
    if (same_thread)
        allocate_and_free(caller);
    else
        in_thread(allocate_and_free, caller);
    printf(" end %d\n", cuStreamEndCapture(captured, &graph));
    OK(cuStreamSynchronize(busy));
    release(caller->block);
}

/* The calls are made in the current context. */
static void try_every_mode(CUcontext capturing, bool shows_waiting)
{
    CUcontext current;
    OK(cuCtxGetCurrent(&current));
    CUstream captured = new_stream_in(capturing);
    for (size_t mode = 0; mode < LENGTH(modes); mode++)
        for (size_t own = 0; own < LENGTH(modes); own++)
            for (int same_thread = 0; same_thread < 2; same_thread++)
                call_in_a_capture(captured, mode, same_thread,
                                  &(struct caller){.context = current,
                                                   .mode = own,
                                                   .shows_waiting = shows_waiting});
}

static void try_each_context(bool shows_waiting)
{
    CUgreenCtx green;
    try_every_mode(use_device(0), shows_waiting);
    try_every_mode(new_context(0), shows_waiting);
    try_every_mode(new_green_context(&green), shows_waiting);
}

SCENARIO(the_modes_decide_who_may_allocate_and_free, always)
{
    try_each_context(false);
}

SCENARIO(frees_wait_during_any_capture, waiting)
{
    try_each_context(true);
}

SCENARIO(a_capture_on_another_device_changes_nothing, waiting)
{
    CUcontext other = use_device(1);
    use_device(0);
    try_every_mode(other, true);
}

SCENARIO(a_peer_s_capture_survives_frees, always)
{
    try_every_mode(enable_peer(), false);
}

SCENARIO(a_free_waits_for_a_peer_that_captures, waiting)
{
    CUgraph graph;
    CUcontext peer = enable_peer();
    CUstream captured = new_stream_in(peer);
    CUstream busy = new_stream_in(peer);
    OK(cuStreamBeginCapture(captured, CU_STREAM_CAPTURE_MODE_RELAXED));
    SHOW(free_waits_for(busy));
    OK(cuStreamEndCapture(captured, &graph));
}

static void follow(CUstream follower, CUstream leader, CUevent event)
{
    OK(cuEventRecord(event, leader));
    OK(cuStreamWaitEvent(follower, event, 0));
}

static CUevent new_event_in(CUcontext context)
{
    CUevent event;
    OK(cuCtxPushCurrent(context));
    OK(cuEventCreate(&event, CU_EVENT_DISABLE_TIMING));
    OK(cuCtxPopCurrent(NULL));
    return event;
}

SCENARIO(a_capture_spreads_to_another_context_through_an_event, always)
{
    CUcontext origin = use_device(1);
    CUcontext joined = use_device(0);
    CUevent fork = new_event_in(origin);
    CUevent join = new_event_in(joined);
    CUstream first = new_stream_in(origin);
    for (int per_thread = 0; per_thread < 2; per_thread++) {
        __typeof__(&cuStreamWaitEvent) wait = look_up("cuStreamWaitEvent", 7000, per_thread);
        CUstream second = per_thread ? CU_STREAM_PER_THREAD : new_stream();
        CUgraph graph;
        OK(cuStreamBeginCapture(first, CU_STREAM_CAPTURE_MODE_RELAXED));
        OK(cuEventRecord(fork, first));
        OK(wait(per_thread ? NULL : second, fork, 0));
        for (int i = 0; i < 100; i++)
            release(allocate(3 * MIB));
        follow(first, second, join);
        OK(cuStreamEndCapture(first, &graph));
        SHOW(corrupted_by_reuse((struct reuse){0}));
    }
}

SCENARIO(one_capture_outlasts_another, always)
{
    CUgraph graph;
    use_device(0);
    CUstream streams[] = {new_stream(), new_stream()};
    for (size_t i = 0; i < 2; i++)
        OK(cuStreamBeginCapture(streams[i], CU_STREAM_CAPTURE_MODE_RELAXED));
    for (size_t i = 0; i < 2; i++) {
        for (int round = 0; round < 100; round++)
            release(allocate(MIB));
        OK(cuStreamEndCapture(streams[i], &graph));
    }
}

SCENARIO(memory_comes_back_within_a_capture, always)
{
    CUgraph graph;
    use_device(0);
    CUstream stream = new_stream();
    size_t whole = available();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    for (size_t eighths = 4; eighths < 8; eighths++)
        release(allocate(whole / 8 * eighths));
    OK(cuStreamEndCapture(stream, &graph));
}

SCENARIO(a_free_waits_in_a_capture_on_a_full_device, waiting)
{
    CUgraph graph;
    atomic_bool finished = false;
    use_device(0);
    CUstream captured = new_stream();
    CUstream busy = new_stream();
    CUdeviceptr block = allocate(1);
    for (size_t size = available(); size; size /= 2)
        while (!try_allocate(&(CUdeviceptr){0}, size))
            ;
    finish_soon(busy, &finished);
    OK(cuStreamBeginCapture(captured, CU_STREAM_CAPTURE_MODE_RELAXED));
    release(block);
    SHOW(finished);
    OK(cuStreamEndCapture(captured, &graph));
    OK(cuStreamSynchronize(busy));
}

/* Each capture is left open, and ends with what holds it. One allocation follows each. */
SCENARIO(abandon_captures, special)
{
    const CUstreamCaptureMode mode = CU_STREAM_CAPTURE_MODE_GLOBAL;
    CUgreenCtx green;
    use_device(0);
    CUstream stream = new_stream();
    OK(cuStreamBeginCapture(stream, mode));
    OK(cuStreamDestroy(stream));
    allocate(1);
    CUcontext context = new_context(0);
    OK(cuStreamBeginCapture(new_stream_in(context), mode));
    OK(cuCtxDestroy(context));
    allocate(1);
    OK(cuStreamBeginCapture(new_stream_in(new_green_context(&green)), mode));
    OK(cuGreenCtxDestroy(green));
    allocate(1);
    OK(cuStreamBeginCapture(CU_STREAM_PER_THREAD, mode));
    OK(cuDevicePrimaryCtxReset(0));
    use_device(0);
    allocate(1);
}

SCENARIO(loop_in_a_capture, special)
{
    CUgraph graph;
    use_device(0);
    CUstream stream = new_stream();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    for (int round = 0; round < 200; round++)
        release(allocate(16 * MIB));
    OK(cuStreamEndCapture(stream, &graph));
}

static void *fill_and_count(void *context)
{
    static CUdeviceptr blocks[MOST_BLOCKS];
    OK(cuCtxSetCurrent(context));
    printf("%zu\n", fill_device(blocks) * FILLING_BLOCK / MIB);
    return NULL;
}

/* Prints the MiB that another thread obtains. With any argument, the capture is in its context. */
SCENARIO(run_out_during_a_capture, special)
{
    CUgraph graph;
    CUcontext context = use_device(0);
    CUstream stream = new_stream_in(arguments[3] ? context : new_context(0));
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_THREAD_LOCAL));
    in_thread(fill_and_count, context);
    OK(cuStreamEndCapture(stream, &graph));
}
