/*
 * Calls that the driver refuses for the state of the calling thread: in a callback, with no
 * context, and after a reset. An allocator that answers by itself must refuse them too, and a
 * refused call must change nothing.
 */
#include "scenario.h"

enum {
    SMALL = 1000
};

/* Made beforehand, so that the thread is as an allocator's fast path likes it. */
static struct {
    CUcontext context;
    CUstream stream;
    CUdeviceptr blocks[3], freed;
    CUipcMemHandle damaged;
    __typeof__(&cuMemDiscardBatchAsync) discard;
    __typeof__(&cuMemPrefetchBatchAsync) prefetch_batch;
    __typeof__(&cuMemPrefetchAsync) prefetch;
    __typeof__(&cuMemAdvise) advise;
} made;

static void prepare(void)
{
    made.context = use_device(0);
    made.stream = new_stream();
    made.discard = look_up("cuMemDiscardBatchAsync", 13000, false);
    made.prefetch_batch = look_up("cuMemPrefetchBatchAsync", 13000, false);
    made.prefetch = look_up("cuMemPrefetchAsync", 12020, false);
    made.advise = look_up("cuMemAdvise", 12020, false);
    for (size_t i = 0; i < LENGTH(made.blocks); i++)
        made.blocks[i] = allocate_marked(SMALL, (int)i);
    if (!cuIpcGetMemHandle(&made.damaged, made.blocks[0]))
        made.damaged.reserved[sizeof(made.damaged) - 1] ^= 1;
    made.freed = allocate(SMALL);
    release(made.freed);
}

static void ask_about(CUdeviceptr block)
{
    uint64_t value;
    size_t size;
    unsigned flags;
    CUdeviceptr address;
    CUpointer_attribute name = CU_POINTER_ATTRIBUTE_BUFFER_ID;
    SHOW(cuMemGetAddressRange(&address, &size, block));
    SHOW(cuMemGetAddressRange(&address, &size, block + 1));
    SHOW(cuPointerGetAttribute(&value, name, block));
    SHOW(cuPointerGetAttributes(1, &name, (void *[]){&value}, block));
    SHOW(cuPointerSetAttribute(&(unsigned){1}, CU_POINTER_ATTRIBUTE_SYNC_MEMOPS, block));
    SHOW(cuPointerSetAttribute(&(unsigned){0}, CU_POINTER_ATTRIBUTE_SYNC_MEMOPS, block));
    SHOW(cuMemHostGetFlags(&flags, (void *)block));
    SHOW(cuMemHostGetDevicePointer(&address, (void *)block, 0));
}

static void share(CUdeviceptr block)
{
    CUipcMemHandle handle;
    CUdeviceptr address;
    SHOW(cuIpcGetMemHandle(&handle, block));
    SHOW(cuIpcOpenMemHandle(&address, made.damaged, 0));
    SHOW(cuIpcCloseMemHandle(block));
}

static void give_hints(CUdeviceptr block, size_t size)
{
    int value;
    size_t first = 0;
    CUmemLocation host = {CU_MEM_LOCATION_TYPE_HOST, 0};
    CUmem_range_attribute name = CU_MEM_RANGE_ATTRIBUTE_READ_MOSTLY;
    SHOW(cuStreamAttachMemAsync(CU_STREAM_PER_THREAD, block, size, CU_MEM_ATTACH_GLOBAL));
    SHOW(cuMemRangeGetAttribute(&value, sizeof value, name, block, size));
    SHOW(cuMemRangeGetAttributes((void *[]){&value}, &(size_t){sizeof value}, &name, 1, block,
                                 size));
    if (driver_has("cuMemAdvise", 12020)) {
        SHOW(made.advise(block, size, CU_MEM_ADVISE_UNSET_READ_MOSTLY, host));
        SHOW(made.prefetch(block, size, host, 0, CU_STREAM_PER_THREAD));
    }
    if (driver_has("cuMemDiscardBatchAsync", 13000)) {
        SHOW(made.prefetch_batch(&block, &size, 1, &host, &first, 1, 0, CU_STREAM_PER_THREAD));
        SHOW(made.discard(&block, &size, 1, 0, CU_STREAM_PER_THREAD));
    }
}

static void allocate_and_free(void)
{
    CUdeviceptr block;
    size_t size;
    size_t total;
    SHOW(cuMemGetInfo(&size, &total));
    SHOW(cuDeviceTotalMem(&total, 0));
    SHOW(cuMemAllocPitch(&block, &size, SMALL, 2, 4));
    SHOW(cuMemAllocAsync(&block, SMALL, CU_STREAM_PER_THREAD));
    SHOW(cuMemFreeAsync(made.blocks[1], CU_STREAM_PER_THREAD));
    SHOW(cuMemFreeAsync(made.freed, CU_STREAM_PER_THREAD));
}

/* The runtime binds a context where there is none, so each of these starts afresh from `arrange`.
 */
static void use_the_way(void (*arrange)(void))
{
    CUdeviceptr block;
    arrange();
    SHOW(try_free(made.blocks[2]));
    arrange();
    SHOW(try_free(made.blocks[0] + 1));
    arrange();
    SHOW(try_free(made.freed));
    arrange();
    CUresult allocated = try_allocate(&block, SMALL);
    SHOW(allocated);
    if (!allocated)
        release(block);
}

static void make_every_call(void (*arrange)(void))
{
    arrange();
    ask_about(made.blocks[0]);
    ask_about(made.freed);
    share(made.blocks[0]);
    give_hints(made.blocks[0], SMALL);
    give_hints(made.blocks[0], SMALL + 1);
    allocate_and_free();
    use_the_way(arrange);
}

/* A free that was refused has left its block to be freed now. */
static void show_what_is_left(void)
{
    OK(cuCtxSetCurrent(made.context));
    for (size_t i = 0; i < LENGTH(made.blocks); i++)
        SHOW(!cuMemGetAddressRange(NULL, NULL, made.blocks[i]) &&
             marked(made.blocks[i], SMALL, (int)i));
    release(made.blocks[0]);
    release(made.blocks[1]);
}

static void stay_as_it_is(void)
{
}

static void call_back(CUstream stream, CUresult status, void *unused)
{
    (void)stream;
    (void)unused;
    OK(status);
    make_every_call(stay_as_it_is);
}

/* GCC's runtime frees in callbacks, and puts the free off when it is told "not permitted". */
SCENARIO(calls_in_a_callback_are_refused, always)
{
    prepare();
    OK(cuStreamAddCallback(made.stream, call_back, NULL, 0));
    OK(cuStreamSynchronize(made.stream));
    show_what_is_left();
}

SCENARIO(calls_in_a_callback_that_a_free_waits_for_are_refused, waiting)
{
    prepare();
    CUdeviceptr block = allocate(4 * MIB);
    OK(cuStreamAddCallback(made.stream, call_back, NULL, 0));
    release(block);
    OK(cuStreamSynchronize(made.stream));
    show_what_is_left();
}

static void drop_the_context(void)
{
    OK(cuCtxSetCurrent(NULL));
}

SCENARIO(calls_with_no_context_are_refused, always)
{
    prepare();
    make_every_call(drop_the_context);
    show_what_is_left();
}

static void *call_from_a_new_thread(void *unused)
{
    make_every_call(drop_the_context);
    return unused;
}

SCENARIO(calls_from_a_thread_that_never_had_a_context_are_refused, always)
{
    prepare();
    in_thread(call_from_a_new_thread, NULL);
    show_what_is_left();
}

static void reset_the_context(void)
{
    OK(cuDevicePrimaryCtxReset(0));
}

SCENARIO(calls_after_a_reset_are_refused, always)
{
    prepare();
    make_every_call(reset_the_context);
}

static void reset_another_context(void)
{
    use_device(1);
    OK(cuDevicePrimaryCtxReset(1));
}

/* The blocks are still live, but the thread's own context is not. */
SCENARIO(calls_under_another_context_that_was_reset_are_refused, always)
{
    prepare();
    make_every_call(reset_another_context);
    show_what_is_left();
}

static void *visit(void *unused)
{
    CUdeviceptr block;
    OK(cuCtxSetCurrent(made.context));
    for (int round = 0; round < 2; round++) {
        SHOW(try_allocate(&block, SMALL));
        SHOW(try_free(made.blocks[round]));
    }
    return unused;
}

/* With any argument it stops before the visit, so that a test can count the earlier calls. */
SCENARIO(a_second_thread_allocates_and_frees, special)
{
    prepare();
    if (arguments[3])
        return;
    in_thread(visit, NULL);
    SHOW(cuMemGetAddressRange(NULL, NULL, made.blocks[2]));
}
