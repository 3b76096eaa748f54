/*
 * The rules for making room and for giving memory back, one situation each. Those that call
 * leave_idle() run with DEVALLOC_KEEP=all.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "process/situations/situation.h"
#include "support/green.h"

#define MORE_THAN_DEVICE (65536 * MIB)

static void leave_idle(size_t size)
{
    SUCCEED(cuMemFree(allocate(size)));
}

/* Makes a new context of the first device current. */
static void use_rival(void)
{
    CUcontext rival;
    SUCCEED(cuCtxCreate(&rival, NULL, 0, 0));
}

static CUresult create_physical(size_t size)
{
    CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                      .location.type = CU_MEM_LOCATION_TYPE_DEVICE};
    return cuMemCreate(&(CUmemGenericAllocationHandle){0}, size, &properties, 0);
}

static void need_a_block_behind_one_stream(void)
{
    CUstream first;
    SUCCEED(cuStreamCreate(&first, CU_STREAM_NON_BLOCKING));
    CUdeviceptr block = allocate(MOST_OF_DEVICE);
    for (int i = 0; i < 3; i++)
        SUCCEED(cuMemsetD8Async(block, 1, 1, first));
    SUCCEED(cuMemFreeAsync(block, first));
    busy_stream();
    allocate(MOST_OF_DEVICE);
    REQUIRE(!has_run);
}

/* Leaves idle memory in an idle rival, and some behind the work of the current context. */
static void be_busy_beside_an_idle_rival(void)
{
    use_rival();
    leave_idle(MOST_OF_DEVICE);
    use(0);
    SUCCEED(cuMemFreeAsync(allocate(ALONE), busy_stream()));
}

static void allocate_beside_an_idle_rival(void)
{
    be_busy_beside_an_idle_rival();
    allocate(MOST_OF_DEVICE);
    REQUIRE(!has_run);
}

static void create_beside_an_idle_rival(void)
{
    be_busy_beside_an_idle_rival();
    SUCCEED(create_physical(MOST_OF_DEVICE));
    REQUIRE(!has_run);
}

static void allocate_beside_many_busy_rivals(void)
{
    for (int i = 0; i < 30; i++) {
        use_rival();
        leave_idle(512 * MIB);
        busy_stream();
    }
    use(0);
    allocate(MOST_OF_DEVICE);
}

static void ask_for_more_than_the_device(void)
{
    CUdeviceptr block;
    SUCCEED(cuMemFreeAsync(allocate(ALONE), busy_stream()));
    REQUIRE(cuMemAllocManaged(&block, MORE_THAN_DEVICE, CU_MEM_ATTACH_GLOBAL) ==
            CUDA_ERROR_OUT_OF_MEMORY);
    REQUIRE(create_physical(MORE_THAN_DEVICE) == CUDA_ERROR_OUT_OF_MEMORY);
    use(1);
    REQUIRE(create_physical(MORE_THAN_DEVICE) == CUDA_ERROR_OUT_OF_MEMORY);
    REQUIRE(!has_run);
}

static void run_out_with_idle_memory_elsewhere(void)
{
    void *pinned;
    SUCCEED(cuMemAllocHost(&pinned, ALONE));
    SUCCEED(cuMemFreeHost(pinned));
    use(1);
    leave_idle(ALONE);
    use_rival();
    leave_idle(MOST_OF_DEVICE);
    use(0);
    allocate(MOST_OF_DEVICE);
}

static void trim_with_nothing_idle(void)
{
    allocate(1000);
    SUCCEED(cuMemFreeAsync(allocate(1000), busy_stream()));
    REQUIRE(trim() == 0 && !has_run);
}

static atomic_bool is_giving_back;

/* Runs inside the driver's free. The sleep only gives a wrong answer the time to show. */
static void hold_up_the_free(void *unused)
{
    (void)unused;
    is_giving_back = true;
    usleep(50000);
}

static void *give_back_slowly(void *unused)
{
    use(0);
    leave_idle(MOST_OF_DEVICE);
    SUCCEED(cuLaunchHostFunc(stream, hold_up_the_free, NULL));
    trim();
    return unused;
}

static pthread_t start_giving_back(void)
{
    pthread_t thread;
    use_rival();
    REQUIRE(pthread_create(&thread, NULL, give_back_slowly, NULL) == 0);
    while (!is_giving_back)
        usleep(100);
    return thread;
}

static void allocate_while_memory_goes_back(void)
{
    pthread_t thread = start_giving_back();
    allocate(MOST_OF_DEVICE);
    pthread_join(thread, NULL);
}

static void create_while_memory_goes_back(void)
{
    pthread_t thread = start_giving_back();
    SUCCEED(create_physical(MOST_OF_DEVICE));
    pthread_join(thread, NULL);
}

static void free_often_behind_work(void)
{
    CUdeviceptr blocks[1000];
    CUdeviceptr large = allocate(ALONE);
    for (int i = 0; i < 1000; i++)
        blocks[i] = allocate(1000);
    CUstream busy = busy_stream();
    SUCCEED(cuMemFreeAsync(large, busy));
    for (int i = 0; i < 1000; i++)
        SUCCEED(cuMemFreeAsync(blocks[i], busy));
}

static void free_much_just_after_a_busy_moment(void)
{
    CUdeviceptr large = allocate(MOST_OF_DEVICE);
    SUCCEED(cuMemFreeAsync(allocate(ALONE), busy_stream()));
    SUCCEED(cuCtxSynchronize());
    SUCCEED(cuMemFreeAsync(large, stream));
}

static void free_much_in_a_capture(void)
{
    CUgraph graph;
    CUdeviceptr block = allocate(MOST_OF_DEVICE);
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    SUCCEED(cuMemFree(block));
    SUCCEED(cuStreamEndCapture(stream, &graph));
}

/* The device is full, but for the rest of a page that the driver cuts small blocks from. */
static void free_in_a_capture_on_a_full_device(void)
{
    CUresult (*unseen)(CUdeviceptr *, size_t) = in_driver("cuMemAlloc_v2");
    CUdeviceptr other;
    CUdeviceptr block = allocate(1000);
    SUCCEED(unseen(&other, 1000));
    for (size_t size = 8192 * MIB; size >= 2 * MIB; size /= 2)
        unseen(&other, size);
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    SUCCEED(cuMemFree(block));
}

static void free_in_a_green_stream(void)
{
    CUgreenCtx green;
    CUstream greens;
    SUCCEED(create_green(&green));
    SUCCEED(cuGreenCtxStreamCreate(&greens, green, CU_STREAM_NON_BLOCKING, 0));
    SUCCEED(cuMemFreeAsync(allocate(1000), greens));
}

/* Its events cannot be recorded, and no wait of the owner's would cover a rival's stream. */
static void free_in_a_stream_that_takes_no_event(void)
{
    CUdeviceptr block = allocate(1000);
    use_rival();
    REQUIRE(cuMemFreeAsync(block, NULL) == CUDA_ERROR_INVALID_HANDLE);
    SUCCEED(cuMemFree(block));
}

static void run_out_of_pinned_memory(void)
{
    leave_idle(ALONE);
    REQUIRE(cuMemAllocHost(&(void *){0}, ALONE) == CUDA_ERROR_OUT_OF_MEMORY);
}

const struct situation pressure_situations[] = {
    SITUATION(need_a_block_behind_one_stream),
    SITUATION(allocate_beside_an_idle_rival),
    SITUATION(create_beside_an_idle_rival),
    SITUATION(allocate_beside_many_busy_rivals),
    SITUATION(ask_for_more_than_the_device),
    SITUATION(run_out_with_idle_memory_elsewhere),
    SITUATION(trim_with_nothing_idle),
    SITUATION(allocate_while_memory_goes_back),
    SITUATION(create_while_memory_goes_back),
    SITUATION(free_often_behind_work),
    SITUATION(free_much_just_after_a_busy_moment),
    SITUATION(free_much_in_a_capture),
    SITUATION(free_in_a_capture_on_a_full_device),
    SITUATION(free_in_a_green_stream),
    SITUATION(free_in_a_stream_that_takes_no_event),
    SITUATION(run_out_of_pinned_memory),
    {0},
};
