/* A free and the work that came before it. */
#include "scenario.h"

SCENARIO(reuse, always)
{
    use_device(0);
    SHOW(corrupted_by_reuse((struct reuse){0}));
}

SCENARIO(free_waits, waiting)
{
    use_device(0);
    SHOW(free_waits_for(new_stream()));
    SHOW(free_waits_for(CU_STREAM_LEGACY));
    SHOW(free_waits_for(CU_STREAM_PER_THREAD));
}

SCENARIO(reuse_after_a_peer_enabled_first, always)
{
    SHOW(corrupted_by_reuse((struct reuse){.writer = enable_peer()}));
}

SCENARIO(reuse_after_a_peer_enabled_later, always)
{
    use_device(0);
    allocate(1);
    CUcontext peer = enable_peer();
    SHOW(corrupted_by_reuse((struct reuse){.writer = peer, .freer = peer}));
}

SCENARIO(free_waits_for_a_peer, waiting)
{
    OK(cuCtxPushCurrent(enable_peer()));
    CUstream stream = new_stream();
    OK(cuCtxPopCurrent(NULL));
    SHOW(free_waits_for(stream));
}

SCENARIO(a_peer_goes_away, always)
{
    CUcontext peer = enable_peer();
    release(allocate(MIB));
    OK(cuDevicePrimaryCtxReset(1));
    SHOW(corrupted_by_reuse((struct reuse){0}));
    enable_peer();
    SHOW(corrupted_by_reuse((struct reuse){.writer = peer}));
    OK(cudaSetDevice(1));
    OK(cudaDeviceDisablePeerAccess(0));
    OK(cudaSetDevice(0));
    SHOW(corrupted_by_reuse((struct reuse){0}));
}

SCENARIO(reuse_between_green_and_primary, always)
{
    CUgreenCtx handle;
    CUcontext primary = use_device(0);
    CUcontext green = new_green_context(&handle);
    SHOW(corrupted_by_reuse((struct reuse){.writer = green}));
    OK(cuCtxSetCurrent(green));
    SHOW(corrupted_by_reuse((struct reuse){.writer = primary}));
}

SCENARIO(reuse_after_a_free_under_another_context, always)
{
    use_device(0);
    CUcontext other = push_new_context();
    OK(cuCtxPopCurrent(NULL));
    SHOW(corrupted_by_reuse((struct reuse){.freer = other}));
}

static CUresult runtime_free_async(CUdeviceptr block, CUstream stream)
{
    return (CUresult)cudaFreeAsync((void *)block, stream);
}

cudaError_t cudaFreeAsync_ptsz(void *block, cudaStream_t stream);

static CUresult runtime_free_async_per_thread(CUdeviceptr block, CUstream stream)
{
    return (CUresult)cudaFreeAsync_ptsz((void *)block, stream);
}

SCENARIO(reuse_after_a_stream_ordered_free, always)
{
    use_device(0);
    CUdeviceptr first = allocate(MIB);
    CUdeviceptr neighbour = allocate_marked(MIB, 1);
    OK(cuMemFreeAsync(first, NULL));
    const struct reuse ways[] = {
        {.free_async = cuMemFreeAsync},
        {.free_async = runtime_free_async},
        {.free_async = look_up("cuMemFreeAsync", 11020, true), .default_stream = true},
        {.free_async = runtime_free_async_per_thread, .default_stream = true},
    };
    for (size_t i = 0; i < LENGTH(ways); i++)
        SHOW(corrupted_by_reuse(ways[i]));
    REQUIRE(marked(neighbour, MIB, 1));
}

static void queue_a_fault(void)
{
    CUmodule module;
    CUfunction kernel;
    will_risk("faults");
    OK(cuModuleLoadData(&module, faulting_ptx));
    OK(cuModuleGetFunction(&kernel, module, "store_to_null"));
    OK(cuLaunchKernel(kernel, 1, 1, 1, 1, 1, 1, 0, new_stream(), NULL, NULL));
}

static CUdeviceptr allocate_then_fault(void)
{
    use_device(0);
    CUdeviceptr block = allocate(4 * MIB);
    queue_a_fault();
    return block;
}

static void free_after_a_fault_in(CUcontext other)
{
    OK(cuCtxPushCurrent(other));
    queue_a_fault();
    OK(cuCtxPopCurrent(NULL));
    size_t size = available() / 3 * 2;
    for (int round = 0; round < 4; round++)
        SHOW(try_free(allocate_marked(size + round * MIB, 1)));
}

SCENARIO(a_peer_s_fault_is_not_this_free_s, always)
{
    free_after_a_fault_in(enable_peer());
}

SCENARIO(a_former_peer_s_fault_is_not_this_free_s, always)
{
    CUcontext peer = enable_peer();
    release(allocate(MIB));
    disable_peer(peer, use_device(0));
    free_after_a_fault_in(peer);
}

SCENARIO(free_reports_an_earlier_fault, waiting)
{
    REQUIRE(try_free(allocate_then_fault()) == CUDA_ERROR_ILLEGAL_ADDRESS);
    SHOW(cudaGetLastError());
}

SCENARIO(a_fault_is_not_swallowed, always)
{
    try_free(allocate_then_fault());
    REQUIRE(cuCtxSynchronize() == CUDA_ERROR_ILLEGAL_ADDRESS);
}

SCENARIO(memory_with_work_pending_comes_back, always)
{
    use_device(0);
    CUstream stream = new_stream();
    size_t most = available() / 4 * 3;
    for (int round = 0; round < 5; round++) {
        CUdeviceptr block = allocate_marked(most, round);
        delay(stream);
        REQUIRE(marked(block, most, round));
        OK(cuMemsetD8Async(block, 0xff, 1, stream));
        release(block);
    }
    OK(cuCtxSynchronize());
}

static void *free_then_use_the_driver(void *block)
{
    OK(cudaFree(block));
    SHOW(cuCtxSynchronize());
    return NULL;
}

SCENARIO(a_runtime_free_gives_a_new_thread_its_context, always)
{
    use_device(0);
    in_thread(free_then_use_the_driver, (void *)allocate(MIB));
}

/* A copy needs no peer access, so the owner's own work says nothing of it. */
SCENARIO(a_free_in_another_context_s_stream_during_a_capture, always)
{
    CUgraph graph;
    CUdeviceptr successors[20];
    CUcontext owner = use_device(0);
    CUdeviceptr source = allocate_marked(1, 0xff);
    CUdeviceptr block = allocate(MIB);
    CUstream captured = new_stream();
    push_new_context();
    CUstream stream = new_stream();
    delay(stream);
    OK(cuMemcpyDtoDAsync(block, source, 1, stream));
    OK(cuStreamBeginCapture(captured, CU_STREAM_CAPTURE_MODE_RELAXED));
    OK(cuMemFreeAsync(block, stream));
    OK(cuStreamEndCapture(captured, &graph));
    OK(cuCtxSetCurrent(owner));
    release(allocate(256 * MIB));
    for (size_t i = 0; i < LENGTH(successors); i++)
        successors[i] = allocate_marked(MIB, 1);
    OK(cuStreamSynchronize(stream));
    for (size_t i = 0; i < LENGTH(successors); i++)
        REQUIRE(marked(successors[i], MIB, 1));
}
