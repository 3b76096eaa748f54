/* The rules of the free path, one situation each. */
#include "process/situations/situation.h"

static void free_from_a_busy_stranger(void)
{
    CUdeviceptr block = allocate(MOST_OF_DEVICE);
    use(1);
    busy_stream();
    SUCCEED(cuMemFree(block));
    use(0);
    allocate(MOST_OF_DEVICE);
    REQUIRE(!has_run);
}

static void free_often_from_a_busy_stranger(void)
{
    use(1);
    busy_stream();
    for (int i = 0; i < 1000; i++) {
        use(0);
        CUdeviceptr block = allocate(1000);
        use(1);
        SUCCEED(cuMemFree(block));
    }
}

static void run_out_behind_another_device(void)
{
    CUdeviceptr block = allocate(MOST_OF_DEVICE);
    use(1);
    SUCCEED(cuMemFreeAsync(block, busy_stream()));
    use(0);
    REQUIRE(cuMemAlloc(&block, MOST_OF_DEVICE) == CUDA_ERROR_OUT_OF_MEMORY && !has_run);
}

/* Both blocks share a region, and its start is free again only if both were reclaimed. */
static void wait_after_a_free_in_a_capture(void)
{
    CUgraph graph;
    CUdeviceptr first = allocate(4 * MIB);
    CUdeviceptr second = allocate(4 * MIB);
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    SUCCEED(cuMemFree(first));
    SUCCEED(cuStreamEndCapture(stream, &graph));
    SUCCEED(cuMemFree(second));
    REQUIRE(allocate(4 * MIB) == first);
}

static void wait_after_a_free_in_a_stream(void)
{
    CUdeviceptr first = allocate(4 * MIB);
    CUdeviceptr second = allocate(4 * MIB);
    capture();
    SUCCEED(cuMemFreeAsync(first, busy_stream()));
    SUCCEED(cuMemFree(second));
    REQUIRE(allocate(4 * MIB) == first);
}

static void free_an_exported_block(void)
{
    CUipcMemHandle handle;
    CUdeviceptr block = allocate(ALONE);
    SUCCEED(cuIpcGetMemHandle(&handle, block));
    busy_stream();
    SUCCEED(cuMemFree(block));
    REQUIRE(has_run);
}

static void framework_free_in_a_capture(void)
{
    void (*framework_free)(CUdeviceptr, size_t, int, CUstream) =
        dlsym(RTLD_DEFAULT, "devalloc_torch_free");
    CUgraph graph;
    CUdeviceptr block = allocate(MIB);
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
    framework_free(block, MIB, 0, stream);
    SUCCEED(cuStreamEndCapture(stream, &graph));
}

static void overrun_and_free_in_a_stream(void)
{
    CUdeviceptr block = allocate(1000);
    SUCCEED(cuMemsetD8Async(block, 0, 1001, stream));
    SUCCEED(cuMemFreeAsync(block, stream));
}

static void streams_finish_out_of_order(void)
{
    CUdeviceptr first = allocate(ALONE);
    CUdeviceptr second = allocate(ALONE);
    CUstream quick = busy_stream();
    SUCCEED(cuMemFreeAsync(first, busy_stream()));
    SUCCEED(cuMemFreeAsync(second, quick));
    SUCCEED(cuStreamSynchronize(quick));
    REQUIRE(allocate(ALONE) == second);
}

static void capture_beside_a_fence(void)
{
    SUCCEED(cuMemFreeAsync(allocate(ALONE), busy_stream()));
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
}

static void allocate_in_a_capture_beside_a_fence(void)
{
    capture_beside_a_fence();
    allocate(ALONE);
}

static void free_under_a_former_peers_work(void)
{
    CUdeviceptr block = allocate(ALONE);
    use(1);
    SUCCEED(cuCtxEnablePeerAccess(contexts[0], 0));
    CUstream peers = busy_stream();
    SUCCEED(cuCtxDisablePeerAccess(contexts[0]));
    use(0);
    SUCCEED(cuMemFree(block));
    REQUIRE(allocate(ALONE) != block && !has_run);
    SUCCEED(cuStreamSynchronize(peers));
    REQUIRE(allocate(ALONE) == block);
}

const struct situation free_situations[] = {
    SITUATION(free_from_a_busy_stranger),
    SITUATION(free_often_from_a_busy_stranger),
    SITUATION(run_out_behind_another_device),
    SITUATION(wait_after_a_free_in_a_capture),
    SITUATION(wait_after_a_free_in_a_stream),
    SITUATION(free_an_exported_block),
    SITUATION(framework_free_in_a_capture),
    SITUATION(overrun_and_free_in_a_stream),
    SITUATION(streams_finish_out_of_order),
    SITUATION(capture_beside_a_fence),
    SITUATION(allocate_in_a_capture_beside_a_fence),
    SITUATION(free_under_a_former_peers_work),
    {0},
};
