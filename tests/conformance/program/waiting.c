/* Calls that must return while some work never ends. */
#include <pthread.h>
#include <unistd.h>

#include "endless.h"

static void nothing(void)
{
}

static void free_blocks_of_many_sizes(void)
{
    for (size_t size = 1000; size < 60 * MIB; size *= 3) {
        CUdeviceptr blocks[] = {allocate(size), allocate(size), allocate(size)};
        for (size_t i = 0; i < LENGTH(blocks); i++)
            release(blocks[i]);
    }
}

static void free_behind_a_stream(void)
{
    CUdeviceptr block;
    CUstream stream = new_stream();
    OK(cuMemAlloc(&block, 300 * MIB));
    delay(stream);
    OK(cuMemFreeAsync(block, stream));
}

static void free_with_a_peer(void)
{
    enable_peer();
    free_blocks_of_many_sizes();
    free_behind_a_stream();
}

static void free_in_a_capture(void)
{
    CUgraph graph;
    CUstream stream = new_stream();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    free_blocks_of_many_sizes();
    OK(cuStreamEndCapture(stream, &graph));
}

static void free_under_another_context(void)
{
    CUdeviceptr block = allocate(200 * MIB);
    CUcontext other = new_context(0);
    OK(cuCtxPushCurrent(other));
    release(block);
    OK(cuCtxPopCurrent(NULL));
}

static void start_afresh(void)
{
    OK(cuDevicePrimaryCtxReset(0));
    use_device(0);
}

static void call_after(const char *history, void (*prepare)(void))
{
    use_device(0);
    for (size_t i = 0; i < prompt_call_count; i++) {
        prepare();
        start_endless_work(i % 2 ? new_stream() : CU_STREAM_LEGACY);
        prompt_calls[i].run();
        end_endless_work(history, prompt_calls[i].name);
        OK(cuCtxSynchronize());
        start_afresh();
    }
}

SCENARIO(calls_that_never_wait, endless)
{
    call_after("at first", nothing);
    call_after("with idle memory", free_blocks_of_many_sizes);
    call_after("after a stream-ordered free", free_behind_a_stream);
    call_after("after frees in a capture", free_in_a_capture);
    call_after("after a free under another context", free_under_another_context);
}

SCENARIO(calls_that_never_wait_with_a_peer, endless)
{
    call_after("with a peer", free_with_a_peer);
}

/* Here the arena may run out and give memory back, as long as it waits only for its own work. */
static void use_the_whole_device(void)
{
    CUdeviceptr block;
    CUarray array;
    const CUDA_ARRAY_DESCRIPTOR huge = {1 << 17, 1 << 16, CU_AD_FORMAT_FLOAT, 4};
    free_blocks_of_many_sizes();
    size_t most = available() / 8 * 7;
    OK(cuMemAlloc(&block, most));
    REQUIRE(cuMemAlloc(&(CUdeviceptr){0}, most) == CUDA_ERROR_OUT_OF_MEMORY);
    REQUIRE(cuMemAllocAsync(&(CUdeviceptr){0}, most, new_stream()) == CUDA_ERROR_OUT_OF_MEMORY);
    if (!cuArrayCreate(&array, &huge))
        OK(cuArrayDestroy(array));
    OK(cuMemFree(block));
}

/* Makes the calls in the current context, while the stranger has idle memory and endless work. */
static void call_beside(CUcontext stranger, const char *who, const char *call, void (*run)(void))
{
    OK(cuCtxPushCurrent(stranger));
    release(allocate(MIB));
    CUstream stream = new_stream();
    start_endless_work(stream);
    OK(cuCtxPopCurrent(NULL));
    run();
    end_endless_work(who, call);
    OK(cuStreamSynchronize(stream));
}

static void live_and_die_in_a_new_context(void)
{
    CUcontext context = new_context(0);
    OK(cuCtxPushCurrent(context));
    allocate(MIB);
    OK(cuCtxDestroy(context));
}

SCENARIO(frees_do_not_wait_for_another_context, endless)
{
    use_device(0);
    CUcontext stranger = new_context(0);
    call_beside(stranger, "another context", "frees", free_blocks_of_many_sizes);
    call_beside(stranger, "another context", "a context's end", live_and_die_in_a_new_context);
}

/* Often enough that an allocator which keeps memory expects it to be wanted again. */
static size_t leave_most_idle(void)
{
    size_t most = available() / 4 * 3;
    CUdeviceptr block;
    for (int round = 0; round < 4; round++) {
        OK(cuMemAlloc(&block, most));
        OK(cuMemFree(block));
    }
    return most;
}

static void need_what_a_third_context_left(void)
{
    CUdeviceptr block;
    CUcontext third = new_context(0);
    OK(cuCtxPushCurrent(third));
    size_t most = leave_most_idle();
    OK(cuCtxPopCurrent(NULL));
    OK(cuMemAlloc(&block, most));
    OK(cuMemFree(block));
    OK(cuCtxDestroy(third));
}

static void need_what_this_context_left(void)
{
    CUdeviceptr block;
    CUstream stream = new_stream();
    for (int busy = 0; busy < 2; busy++) {
        size_t most = leave_most_idle();
        if (busy)
            delay(stream);
        OK(cuMemAllocAsync(&block, most, new_stream()));
        OK(cuCtxSynchronize());
        OK(cuMemFree(block));
        most = leave_most_idle();
        if (busy)
            delay(stream);
        OK(cuMemAlloc(&block, most + most / 8));
        OK(cuMemFree(block));
    }
}

SCENARIO(making_room_does_not_wait_for_a_context_that_has_little, endless)
{
    use_device(0);
    CUcontext stranger = new_context(0);
    call_beside(stranger, "another context", "needing a third's memory",
                need_what_a_third_context_left);
    call_beside(stranger, "another context", "needing its own", need_what_this_context_left);
}

SCENARIO(nothing_waits_for_another_device, endless)
{
    CUcontext stranger = use_device(1);
    use_device(0);
    call_beside(stranger, "another device", "frees", free_blocks_of_many_sizes);
    call_beside(stranger, "another device", "running out", use_the_whole_device);
    call_beside(stranger, "another device", "a reset", start_afresh);
}

/* Altogether it asks for more than the device has. */
static void allocate_and_free_in_a_loop(void)
{
    for (size_t rounds = available() / (32 * MIB) * 2; rounds; rounds--)
        release(allocate(32 * MIB));
}

SCENARIO(memory_is_reused_beside_endless_work, endless)
{
    CUcontext stranger = use_device(1);
    use_device(0);
    call_beside(stranger, "another device", "a loop", allocate_and_free_in_a_loop);
    call_beside(new_context(0), "another context", "a loop", allocate_and_free_in_a_loop);
}

SCENARIO(nothing_waits_for_a_former_peer, endless)
{
    CUcontext owner = use_device(0);
    CUcontext peer = enable_peer();
    free_blocks_of_many_sizes();
    disable_peer(peer, owner);
    call_beside(peer, "a former peer", "frees", free_blocks_of_many_sizes);
    call_beside(peer, "a former peer", "a reset", start_afresh);
    enable_peer();
    release(allocate(MIB));
    OK(cuCtxPushCurrent(peer));
    CUstream stream = new_stream();
    start_endless_work(stream);
    OK(cuCtxDisablePeerAccess(owner));
    OK(cuCtxPopCurrent(NULL));
    allocate_and_free_in_a_loop();
    end_endless_work("work from when it was a peer", "a loop");
    OK(cuStreamSynchronize(stream));
    enable_peer();
    free_blocks_of_many_sizes();
    OK(cuDevicePrimaryCtxReset(1));
    peer = use_device(1);
    use_device(0);
    call_beside(peer, "a peer that was reset", "frees", free_blocks_of_many_sizes);
}

SCENARIO(a_free_does_not_wait_for_the_context_that_makes_it, endless)
{
    use_device(0);
    CUdeviceptr blocks[] = {allocate(1), allocate(200 * MIB)};
    OK(cuCtxSetCurrent(new_context(0)));
    CUstream stream = new_stream();
    start_endless_work(stream);
    for (size_t i = 0; i < LENGTH(blocks); i++)
        release(blocks[i]);
    end_endless_work("the current context", "frees of another's blocks");
    OK(cuStreamSynchronize(stream));
}

SCENARIO(a_stream_ordered_free_does_not_wait_for_the_owner, endless)
{
    CUdeviceptr block;
    use_device(0);
    OK(cuMemAlloc(&block, MIB));
    CUstream busy = new_stream();
    start_endless_work(busy);
    OK(cuCtxSetCurrent(new_context(0)));
    OK(cuMemFreeAsync(block, new_stream()));
    allocate(MIB);
    end_endless_work("the owner", "a free in another context's stream");
    OK(cuStreamSynchronize(busy));
}

/* One thread is in a call that may wait for the work, which ends only after another's calls. */

static CUdeviceptr small, large;
static CUstream endless;

static void free_the_small_block(void)
{
    release(small);
}

static void free_the_large_block(void)
{
    release(large);
}

static void free_in_a_capture_of_its_own(void)
{
    CUgraph graph;
    CUstream stream = new_stream();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    release(small);
    OK(cuStreamEndCapture(stream, &graph));
}

static void free_after_a_capture(void)
{
    CUgraph graph;
    CUstream stream = new_stream();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    OK(cuStreamEndCapture(stream, &graph));
    release(small);
}

/* Only just: with the holes in its regions, an allocator cannot tell without trying. */
static size_t too_much(void)
{
    return available() + MIB;
}

static void run_out(void)
{
    REQUIRE(cuMemAlloc(&(CUdeviceptr){0}, too_much()) == CUDA_ERROR_OUT_OF_MEMORY);
}

static void run_out_behind_a_free(void)
{
    CUdeviceptr block;
    OK(cuMemAlloc(&block, 100 * MIB));
    OK(cuMemFreeAsync(block, endless));
    run_out();
}

static void run_out_in_the_driver(void)
{
    REQUIRE(cuMemAllocAsync(&(CUdeviceptr){0}, too_much(), new_stream()));
}

static const struct step slow_calls[] = {
    {"during a free", free_the_small_block},
    {"during a large free", free_the_large_block},
    {"during a free in a capture", free_in_a_capture_of_its_own},
    {"during a free after a capture", free_after_a_capture},
    {"while running out", run_out},
    {"while running out behind a free", run_out_behind_a_free},
    {"while the driver runs out", run_out_in_the_driver},
};

struct meanwhile {
    const char *circumstance;
    CUcontext same; /* NULL if it is ending */
    CUcontext other;
};

static void *call_meanwhile(void *argument)
{
    const struct meanwhile *meanwhile = argument;
    await_endless_work();
    /* Either order must work. The pause makes the hard one likely: the slow call comes first. */
    usleep(2000);
    OK(cuCtxSetCurrent(meanwhile->same ? meanwhile->same : meanwhile->other));
    for (size_t i = 0; i < prompt_call_count; i++)
        prompt_calls[i].run();
    OK(cuCtxSetCurrent(meanwhile->other));
    free_blocks_of_many_sizes();
    live_and_die_in_a_new_context();
    end_endless_work(meanwhile->circumstance, "another thread's calls");
    return NULL;
}

static pthread_t start_calling(struct meanwhile *meanwhile)
{
    pthread_t thread;
    CUdeviceptr idle = allocate(30 * MIB);
    OK(cuMemAlloc(&(CUdeviceptr){0}, 10 * MIB));
    small = allocate(1000);
    large = allocate(600 * MIB);
    release(idle);
    endless = new_stream();
    start_endless_work(endless);
    start_thread(&thread, call_meanwhile, meanwhile);
    return thread;
}

static void call_during_slow_calls(bool with_peer)
{
    will_risk("filling");
    for (size_t i = 0; i < LENGTH(slow_calls); i++) {
        CUcontext same = use_device(0);
        struct meanwhile meanwhile = {slow_calls[i].name, same, new_context(0)};
        if (with_peer)
            enable_peer();
        pthread_t thread = start_calling(&meanwhile);
        slow_calls[i].run();
        OK(cuStreamSynchronize(endless));
        OK(pthread_join(thread, NULL));
        OK(cuCtxDestroy(meanwhile.other));
        OK(cuDevicePrimaryCtxReset(0));
    }
}

SCENARIO(a_waiting_thread_holds_up_no_other, endless)
{
    call_during_slow_calls(false);
}

SCENARIO(a_waiting_thread_with_a_peer_holds_up_no_other, endless)
{
    call_during_slow_calls(true);
}

SCENARIO(a_context_that_is_ending_holds_up_no_other, endless)
{
    use_device(0);
    struct meanwhile meanwhile = {"during a destroy", NULL, new_context(0)};
    CUcontext ending = new_context(0);
    OK(cuCtxPushCurrent(ending));
    pthread_t thread = start_calling(&meanwhile);
    OK(cuCtxDestroy(ending));
    OK(pthread_join(thread, NULL));
}

SCENARIO(a_reset_holds_up_no_other_device, endless)
{
    use_device(0);
    struct meanwhile meanwhile = {"during a reset", NULL, new_context(0)};
    use_device(1);
    pthread_t thread = start_calling(&meanwhile);
    OK(cuDevicePrimaryCtxReset(1));
    OK(pthread_join(thread, NULL));
}

/* A free need not wait for these contexts, but their work must not reach the next owner. */

static int corrupted_by_copies(CUcontext stranger, void (*before)(CUcontext), bool frees_there)
{
    CUdeviceptr successors[20];
    CUdeviceptr source = allocate_marked(1, 0xff);
    OK(cuCtxPushCurrent(stranger));
    CUstream stream = new_stream();
    OK(cuCtxPopCurrent(NULL));
    for (size_t i = 0; i < LENGTH(successors); i++) {
        CUdeviceptr block = allocate(MIB);
        CUcontext owner;
        OK(cuCtxGetCurrent(&owner));
        delay(stream);
        OK(cuMemcpyDtoDAsync(block, source, 1, stream));
        if (before)
            before(stranger);
        OK(cuCtxPushCurrent(frees_there ? stranger : owner));
        release(block);
        OK(cuCtxPopCurrent(NULL));
        successors[i] = allocate_marked(MIB, 1);
    }
    OK(cuStreamSynchronize(stream));
    int corrupted = 0;
    for (size_t i = 0; i < LENGTH(successors); i++)
        corrupted += !marked(successors[i], 1, 1);
    return corrupted;
}

static void be_a_peer_for_a_moment(CUcontext peer)
{
    enable_peer();
    disable_peer(peer, use_device(0));
}

SCENARIO(reuse_after_a_stranger_s_copy, special)
{
    CUcontext peer = use_device(1);
    allocate(1);
    use_device(0);
    SHOW(corrupted_by_copies(new_context(0), NULL, true));
    SHOW(corrupted_by_copies(peer, be_a_peer_for_a_moment, false));
}
