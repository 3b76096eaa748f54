/* What stream-ordered pools, graphs and arrays take of the simulated device, and when. */
#include "fixture.h"

#define GIB (MIB << 10)

static size_t at_start;
static CUmemoryPool pool;

static void start_with_a_pool(void)
{
    start();
    at_start = available();
    OK(cuMemPoolCreate(&pool, &(CUmemPoolProps){.allocType = CU_MEM_ALLOCATION_TYPE_PINNED,
                                                .location.type = CU_MEM_LOCATION_TYPE_DEVICE}));
}

static size_t taken(void)
{
    return at_start - available();
}

static cuuint64_t of_pool(CUmemPool_attribute attribute)
{
    cuuint64_t bytes;
    OK(cuMemPoolGetAttribute(pool, attribute, &bytes));
    return bytes;
}

static cuuint64_t of_graphs(CUgraphMem_attribute attribute)
{
    cuuint64_t bytes;
    OK(cuDeviceGetGraphMemAttribute(0, attribute, &bytes));
    return bytes;
}

static CUdeviceptr from_pool(size_t size, CUstream stream)
{
    CUdeviceptr address;
    OK(cuMemAllocFromPoolAsync(&address, size, pool, stream));
    return address;
}

START_TEST(a_pool_counts_its_bytes)
{
    OK(cuMemFree(from_pool(MIB, first)));
    from_pool(100, first);
    ck_assert_uint_eq(of_pool(CU_MEMPOOL_ATTR_USED_MEM_CURRENT), 100);
    ck_assert_uint_eq(of_pool(CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT), 512);
    ck_assert_uint_eq(taken(), 512);
    ck_assert_uint_eq(of_pool(CU_MEMPOOL_ATTR_USED_MEM_HIGH), MIB);
    ck_assert_uint_eq(of_pool(CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH), MIB);
}

START_TEST(the_threshold_and_a_trim_count_live_bytes)
{
    OK(cuMemPoolSetAttribute(pool, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD, &(cuuint64_t){5 * MIB}));
    from_pool(3 * MIB, first);
    OK(cuMemFree(from_pool(8 * MIB, first)));
    ck_assert_uint_eq(taken(), 5 * MIB);
    FAILS(cuMemAllocFromPoolAsync(&block, 100 * GIB, pool, first), OUT_OF_MEMORY);
    ck_assert_uint_eq(taken(), 5 * MIB);
    OK(cuMemPoolTrimTo(pool, 4 * MIB));
    ck_assert_uint_eq(taken(), 4 * MIB);
    OK(cuMemPoolTrimTo(pool, 0));
    ck_assert_uint_eq(taken(), 3 * MIB);
}

START_TEST(only_the_freeing_stream_reuses_memory_at_once)
{
    for (int i = 0; i < 10; i++)
        OK(cuMemFreeAsync(from_pool(GIB, first), first));
    ck_assert_uint_eq(taken(), GIB);
    OK(cuMemFreeAsync(from_pool(GIB, second), second));
    ck_assert_uint_eq(taken(), 2 * GIB);
    OK(cuCtxSynchronize());
    ck_assert_uint_eq(taken(), 0);
}

START_TEST(a_destroyed_pool_lasts_as_long_as_its_blocks)
{
    CUmemoryPool current;
    CUmemoryPool usual;
    OK(cuDeviceSetMemPool(0, pool));
    OK(cuMemAllocAsync(&block, MIB, first));
    ck_assert_uint_eq(of_pool(CU_MEMPOOL_ATTR_USED_MEM_CURRENT), MIB);
    OK(cuMemPoolDestroy(pool));
    FAILS(cuDeviceSetMemPool(0, pool), INVALID_VALUE);
    OK(cuDeviceGetMemPool(&current, 0));
    OK(cuDeviceGetDefaultMemPool(&usual, 0));
    ck_assert_ptr_eq(current, usual);
    ck_assert_uint_eq(taken(), MIB);
    OK(cuMemFree(block));
    ck_assert_uint_eq(taken(), 0);
}

/* A graph that allocates and frees `scratch` bytes twice, and leaves 1 MiB of sevens at `block`. */
static CUgraphExec capture(size_t scratch, unsigned flags)
{
    CUgraph graph;
    CUgraphExec exec;
    OK(cuStreamBeginCapture(first, CU_STREAM_CAPTURE_MODE_GLOBAL));
    block = from_pool(MIB, first);
    OK(cuMemsetD8Async(block, 7, MIB, first));
    for (int i = 0; i < 2; i++)
        OK(cuMemFreeAsync(from_pool(scratch, first), first));
    OK(cuStreamEndCapture(first, &graph));
    OK(cuGraphInstantiate(&exec, graph, flags));
    return exec;
}

START_TEST(a_graph_takes_its_memory_at_an_upload_or_a_launch)
{
    CUgraphExec huge = capture(100 * GIB, 0);
    CUgraphExec exec = capture(GIB, 0);
    ck_assert_uint_eq(taken(), 0);
    FAILS(_i ? cuGraphLaunch(huge, first) : cuGraphUpload(huge, first), OUT_OF_MEMORY);
    OK(_i ? cuGraphLaunch(exec, first) : cuGraphUpload(exec, first));
    ck_assert_uint_eq(taken(), GIB + MIB);
    ck_assert_uint_eq(of_graphs(CU_GRAPH_MEM_ATTR_RESERVED_MEM_CURRENT), GIB + MIB);
    ck_assert_uint_eq(of_pool(CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT), 0);
}

START_TEST(a_trim_spares_running_graphs_and_unfreed_memory)
{
    OK(cuGraphLaunch(capture(GIB, 0), first));
    OK(cuDeviceGraphMemTrim(0));
    OK(cuStreamSynchronize(first));
    ck_assert_uint_eq(taken(), GIB + MIB);
    OK(cuDeviceGraphMemTrim(0));
    ck_assert_uint_eq(taken(), MIB);
    ck_assert_int_eq(peek(block), 7);
    OK(cuMemFree(block));
    FAILS(cuMemFree(block), INVALID_VALUE);
    OK(cuDeviceGraphMemTrim(0));
    ck_assert_uint_eq(taken(), 0);
    ck_assert_uint_eq(of_graphs(CU_GRAPH_MEM_ATTR_USED_MEM_HIGH), GIB + MIB);
    OK(cuDeviceSetGraphMemAttribute(0, CU_GRAPH_MEM_ATTR_USED_MEM_HIGH, &(cuuint64_t){0}));
    ck_assert_uint_eq(of_graphs(CU_GRAPH_MEM_ATTR_USED_MEM_HIGH), 0);
}

START_TEST(a_graph_is_launched_again_only_once_its_memory_is_freed)
{
    CUgraphExec exec = capture(GIB, _i ? CUDA_GRAPH_INSTANTIATE_FLAG_AUTO_FREE_ON_LAUNCH : 0);
    OK(cuGraphLaunch(exec, first));
    if (!_i) {
        FAILS(cuGraphLaunch(exec, first), INVALID_VALUE);
        OK(cuMemFreeAsync(block, first));
    }
    OK(cuGraphLaunch(exec, first));
    ck_assert_uint_eq(taken(), GIB + MIB);
}

START_TEST(arrays_take_memory_until_a_destroy_that_waits)
{
    CUDA_ARRAY3D_DESCRIPTOR shape = {64, 64, 4, CU_AD_FORMAT_FLOAT, 2, CUDA_ARRAY3D_LAYERED};
    size_t bytes = (size_t)64 * 64 * 4 * 8;
    CUarray array;
    CUmipmappedArray mipmap;
    OK(cuArray3DCreate(&array, &shape));
    ck_assert_uint_eq(taken(), bytes);
    OK(cuMipmappedArrayCreate(&mipmap, &shape, 2));
    OK(cuMemsetD8Async(block, 1, 1, first));
    OK(cuArrayDestroy(array));
    ck_assert_int_eq(peek(block), 1);
    ck_assert_uint_eq(taken(), bytes + bytes / 4);
    OK(cuMipmappedArrayDestroy(mipmap));
    ck_assert_uint_eq(taken(), 0);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("simulated pools");
    TCase *tests = tcase_create("rules");
    tcase_add_checked_fixture(tests, start_with_a_pool, NULL);
    tcase_add_test(tests, a_pool_counts_its_bytes);
    tcase_add_test(tests, the_threshold_and_a_trim_count_live_bytes);
    tcase_add_test(tests, only_the_freeing_stream_reuses_memory_at_once);
    tcase_add_test(tests, a_destroyed_pool_lasts_as_long_as_its_blocks);
    tcase_add_loop_test(tests, a_graph_takes_its_memory_at_an_upload_or_a_launch, 0, 2);
    tcase_add_test(tests, a_trim_spares_running_graphs_and_unfreed_memory);
    tcase_add_loop_test(tests, a_graph_is_launched_again_only_once_its_memory_is_freed, 0, 2);
    tcase_add_test(tests, arrays_take_memory_until_a_destroy_that_waits);
    suite_add_tcase(suite, tests);
    return suite;
}
