/*
 * usage: budget CASE
 * What a program sees under a budget of 1 GiB, and on platforms where running out is no error.
 * It exits with 1 at the first thing that is wrong.
 */
#include <stdio.h>
#include <string.h>

#include "process/ledger/blocks.h"

#define GIB (1024 * MIB)
#define REFUSED(call) REQUIRE((call) == CUDA_ERROR_OUT_OF_MEMORY)

static struct block first, second;
static bool has_run;

static size_t free_bytes(void)
{
    size_t available;
    SUCCEED(cuMemGetInfo(&available, &(size_t){0}));
    return available;
}

static CUstream new_stream(void)
{
    CUstream stream;
    SUCCEED(cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING));
    return stream;
}

/* Each way holds 3/4 of the budget, and leaves it idle for each other way. */
static void take_turns(enum way end)
{
    for (enum way one = 0; one < end; one++) {
        for (enum way other = 0; other < end; other++) {
            SUCCEED(take(&first, one, 768 * MIB));
            REQUIRE(free_bytes() <= 256 * MIB);
            REFUSED(take(&second, other, 258 * MIB));
            SUCCEED(take(&second, other, 256 * MIB));
            give(&first, false);
            give(&second, false);
        }
    }
}

static void every_kind_counts_and_yields(void)
{
    take_turns(PINNED);
}

static void host_kinds_count_too(void)
{
    take_turns(WAYS);
}

static void host_kinds_do_not_count(void)
{
    SUCCEED(take(&first, PINNED, 2 * GIB));
    SUCCEED(take(&first, MANAGED, 2 * GIB));
    SUCCEED(take(&first, DEVICE, GIB));
}

static void the_device_looks_smaller(void)
{
    size_t total;
    SUCCEED(cuDeviceTotalMem(&total, 0));
    REQUIRE(total == GIB);
    SUCCEED(cuMemGetInfo(&(size_t){0}, &total));
    REQUIRE(total == GIB && free_bytes() == GIB);
    SUCCEED(take(&first, ASYNC, 300 * MIB + 1));
    SUCCEED(take(&second, DEVICE, free_bytes()));
    REQUIRE(free_bytes() == 0);
}

static void small_blocks_share_their_pages(void)
{
    size_t count = 0;
    while (take(&first, GREEN, MIB / 2) == CUDA_SUCCESS)
        count++;
    REQUIRE(count > 2040 && count <= 2048);
}

static void a_pitch_counts(void)
{
    CUdeviceptr rows;
    size_t pitch;
    REFUSED(cuMemAllocPitch(&rows, &pitch, 4, 3 * MIB, 4));
    SUCCEED(cuMemAllocPitch(&rows, &pitch, 4, MIB, 4));
    REQUIRE(free_bytes() <= 512 * MIB);
}

static CUmemoryPool new_pool(void)
{
    CUmemPoolProps properties = {.allocType = CU_MEM_ALLOCATION_TYPE_PINNED,
                                 .location.type = CU_MEM_LOCATION_TYPE_DEVICE};
    CUmemoryPool pool;
    SUCCEED(cuMemPoolCreate(&pool, &properties));
    return pool;
}

static void set(void *flag)
{
    *(bool *)flag = true;
}

/* Gives a stream with work that stays pending. `has_run` shows that something has waited for it. */
static CUstream busy_stream(void)
{
    CUstream stream = new_stream();
    has_run = false;
    SUCCEED(cuLaunchHostFunc(stream, set, &has_run));
    return stream;
}

static void a_pending_free_still_counts(void)
{
    CUdeviceptr block;
    for (int destroys_first = 0; destroys_first < 2; destroys_first++) {
        CUmemoryPool pool = new_pool();
        SUCCEED(cuMemAllocFromPoolAsync(&block, 768 * MIB, pool, NULL));
        SUCCEED(destroys_first ? cuMemPoolDestroy(pool) : cuMemFreeAsync(block, busy_stream()));
        SUCCEED(destroys_first ? cuMemFreeAsync(block, busy_stream()) : cuMemPoolDestroy(pool));
        SUCCEED(take(&first, DEVICE, 768 * MIB));
        SUCCEED(cuMemFreeAsync(first.address, busy_stream()));
        SUCCEED(take(&first, MAPPED, 768 * MIB));
        give(&first, true);
    }
    REQUIRE(free_bytes() == GIB);
}

static void a_pool_that_was_not_destroyed_counts_once(void)
{
    CUmemoryPool pool;
    SUCCEED(cuDeviceGetDefaultMemPool(&pool, 0));
    SUCCEED(take(&first, ASYNC, 512 * MIB));
    REQUIRE(cuMemPoolDestroy(pool) != CUDA_SUCCESS);
    SUCCEED(take(&first, ASYNC, 2 * MIB));
    SUCCEED(take(&first, DEVICE, 510 * MIB));
}

static void a_destroyed_pool_counts_until_its_blocks_are_freed(void)
{
    CUmemoryPool pool = new_pool();
    CUdeviceptr block;
    SUCCEED(take(&first, OWN_POOL, 256 * MIB));
    give(&first, true);
    SUCCEED(cuMemAllocFromPoolAsync(&block, 512 * MIB, pool, NULL));
    SUCCEED(cuMemPoolDestroy(pool));
    REQUIRE(free_bytes() == 256 * MIB);
    REFUSED(take(&first, DEVICE, 514 * MIB));
    SUCCEED(cuMemFree(block));
    SUCCEED(take(&first, DEVICE, GIB));
}

static void arrays_end_with_their_context(void)
{
    CUmipmappedArray mipmap;
    CUDA_ARRAY3D_DESCRIPTOR shape = {8192, 8192, 0, CU_AD_FORMAT_FLOAT, 2, 0};
    SUCCEED(cuMipmappedArrayCreate(&mipmap, &shape, 2));
    REQUIRE(free_bytes() == 384 * MIB);
    SUCCEED(cuMipmappedArrayDestroy(mipmap));
    SUCCEED(take(&first, ARRAY, GIB));
    SUCCEED(cuDevicePrimaryCtxReset(0));
    start_device();
    REQUIRE(free_bytes() == GIB);
}

/* A graph that allocates `size` so many times, and that frees it again unless `block` is given. */
static CUgraphExec new_graph(size_t size, int times, CUdeviceptr *block)
{
    CUstream stream = new_stream();
    CUdeviceptr temporary;
    CUgraph graph;
    CUgraphExec exec;
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
    for (int i = 0; i < times; i++) {
        SUCCEED(cuMemAllocAsync(block ? block : &temporary, size, stream));
        if (!block)
            SUCCEED(cuMemFreeAsync(temporary, stream));
    }
    SUCCEED(cuStreamEndCapture(stream, &graph));
    SUCCEED(cuGraphInstantiate(&exec, graph, 0));
    return exec;
}

static void launch_graph(size_t size, CUdeviceptr *block)
{
    SUCCEED(cuGraphLaunch(new_graph(size, 1, block), new_stream()));
}

static void leave_idle(enum way way, size_t size)
{
    for (int round = 0; round < 4; round++) {
        SUCCEED(take(&first, way, size));
        give(&first, true);
    }
}

static void graph_memory_counts_and_yields(void)
{
    CUdeviceptr block;
    leave_idle(DEVICE, 768 * MIB);
    launch_graph(768 * MIB, NULL);
    REQUIRE(free_bytes() <= 256 * MIB);
    leave_idle(DEVICE, 768 * MIB);
    launch_graph(768 * MIB, &block);
    REFUSED(take(&first, DEVICE, 258 * MIB));

    CUstream stream = new_stream();
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
    REFUSED(cuMemAllocAsync(&block, 2 * GIB, stream));
}

static void idle_memory_yields_to_each_launch(void)
{
    CUgraphExec graph = new_graph(768 * MIB, 1, NULL);
    for (int round = 0; round < 3; round++) {
        SUCCEED(cuGraphLaunch(graph, NULL));
        leave_idle(DEVICE, 768 * MIB);
    }
}

static void a_graph_that_fits_waits_for_nothing(void)
{
    CUgraphExec graph = new_graph(128 * MIB, 200, NULL);
    leave_idle(DEVICE, 768 * MIB);
    busy_stream();
    SUCCEED(cuGraphLaunch(graph, new_stream()));
    REQUIRE(!has_run);
}

static void each_device_has_its_own(void)
{
    CUcontext other;
    CUmemoryPool pool;
    CUdeviceptr block;
    SUCCEED(take(&first, DEVICE, GIB));
    SUCCEED(cuDeviceGetDefaultMemPool(&pool, 1));
    SUCCEED(cuMemAllocFromPoolAsync(&block, 512 * MIB, pool, NULL));
    SUCCEED(cuDevicePrimaryCtxRetain(&other, 1));
    SUCCEED(cuCtxSetCurrent(other));
    REQUIRE(free_bytes() == 512 * MIB);
}

/* It ends when its input does. */
static void hold_and_be_refused(void)
{
    SUCCEED(take(&first, DEVICE, 256 * MIB));
    SUCCEED(take(&first, ASYNC, 128 * MIB));
    SUCCEED(take(&first, MAPPED, 512 * MIB));
    for (int i = 0; i < 2; i++)
        printf("%d\n", take(&first, ASYNC, 200 * MIB));
    fflush(stdout);
    getchar();
}

/* The rest need no budget. Each phase takes 5/8 of a device of 16 GiB. */

static void one_phase_after_another(void)
{
    for (enum way way = GREEN; way < PINNED; way++) {
        if (way == OWN_POOL)
            continue;
        leave_idle(DEVICE, 10 * GIB);
        SUCCEED(take(&second, way, way == ARRAY ? 4 * GIB : 10 * GIB));
        if (way == ARRAY)
            SUCCEED(take(&first, ARRAY, 4 * GIB));
        give(&second, true);
    }
}

static void a_loop_after_a_stream_ordered_one(void)
{
    leave_idle(ASYNC, 10 * GIB);
    leave_idle(DEVICE, 10 * GIB);
    leave_idle(DEVICE, 11 * GIB);
}

static void a_phase_beside(enum way way)
{
    leave_idle(DEVICE, 8 * GIB);
    SUCCEED(take(&second, way, 8 * GIB));
}

static void a_phase_beside_an_idle_pool(void)
{
    leave_idle(OWN_POOL, 6 * GIB);
    a_phase_beside(MAPPED);
}

static void a_phase_beside_a_graph(void)
{
    launch_graph(6 * GIB, NULL);
    a_phase_beside(ASYNC);
}

/* Another graph has been captured, but the launch is of one that already has its memory. */
static void a_guess_is_worth_no_wait(void)
{
    CUstream stream = new_stream();
    CUgraphExec graph = new_graph(6 * GIB, 1, NULL);
    SUCCEED(cuGraphLaunch(graph, stream));
    leave_idle(DEVICE, 8 * GIB);
    new_graph(6 * GIB, 1, NULL);
    busy_stream();
    SUCCEED(cuGraphLaunch(graph, stream));
    REQUIRE(!has_run);
}

static void one_block(void)
{
    SUCCEED(take(&first, DEVICE, MIB));
}

static void more_than_the_device(void)
{
    leave_idle(DEVICE, 4 * GIB);
    SUCCEED(take(&first, DEVICE, 10 * GIB));
    SUCCEED(take(&second, DEVICE, 10 * GIB));
}

/* Small results stay behind in each region. Then the program wants most of its share of 4 GiB. */
static void results_and_then_one_large_block(void)
{
    static struct block blocks[1500];
    for (size_t i = 0; i < 1500; i++)
        SUCCEED(take(&blocks[i], DEVICE, PAGE));
    for (size_t i = 0; i < 1500; i++)
        if (i % 16)
            give(&blocks[i], true);
    SUCCEED(take(&first, DEVICE, 3 * GIB));
}

int main(int argc, char **argv)
{
#define CASE(name)                                                                                 \
    {                                                                                              \
#name, name                                                                                \
    }
    static const struct {
        const char *name;
        void (*run)(void);
    } cases[] = {
        CASE(every_kind_counts_and_yields),
        CASE(host_kinds_count_too),
        CASE(host_kinds_do_not_count),
        CASE(the_device_looks_smaller),
        CASE(small_blocks_share_their_pages),
        CASE(a_pitch_counts),
        CASE(a_destroyed_pool_counts_until_its_blocks_are_freed),
        CASE(arrays_end_with_their_context),
        CASE(graph_memory_counts_and_yields),
        CASE(a_pending_free_still_counts),
        CASE(a_pool_that_was_not_destroyed_counts_once),
        CASE(idle_memory_yields_to_each_launch),
        CASE(a_graph_that_fits_waits_for_nothing),
        CASE(a_phase_beside_an_idle_pool),
        CASE(a_phase_beside_a_graph),
        CASE(a_guess_is_worth_no_wait),
        CASE(each_device_has_its_own),
        CASE(hold_and_be_refused),
        CASE(one_phase_after_another),
        CASE(a_loop_after_a_stream_ordered_one),
        CASE(one_block),
        CASE(more_than_the_device),
        CASE(results_and_then_one_large_block),
    };
    start_device();
    for (size_t i = 0; argc == 2 && i < sizeof cases / sizeof *cases; i++) {
        if (strcmp(argv[1], cases[i].name) == 0) {
            cases[i].run();
            return 0;
        }
    }
    return 2;
}
