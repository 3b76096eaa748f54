/* A device that is, or has been, full. */
#include "scenario.h"

static CUdeviceptr blocks[MOST_BLOCKS];

/* Leaves an allocator that keeps memory with all of it. Returns most of what was there. */
static size_t fill_and_empty(void)
{
    size_t count = fill_device(blocks);
    for (size_t i = 0; i < count; i++)
        release(blocks[i]);
    return count / 4 * 3 * FILLING_BLOCK;
}

SCENARIO(nearly_the_whole_device_in_one_piece, always)
{
    use_device(0);
    size_t whole = available();
    fill_and_empty();
    release(allocate_marked(whole - whole / 100, 1));
}

SCENARIO(room_for_another_context, always)
{
    use_device(0);
    push_new_context();
    size_t most = fill_and_empty();
    OK(cuCtxPopCurrent(NULL));
    release(allocate_marked(most, 1));
}

SCENARIO(room_for_managed_and_pitched_memory, always)
{
    CUdeviceptr block;
    size_t pitch;
    use_device(0);
    OK(cuMemAllocManaged(&block, fill_and_empty(), CU_MEM_ATTACH_GLOBAL));
    *(volatile char *)block = 1;
    release(block);
    OK(cudaMallocManaged((void **)&block, fill_and_empty(), cudaMemAttachGlobal));
    release(block);
    OK(cuMemAllocPitch(&block, &pitch, 4096, fill_and_empty() / 4096, 4));
    release(block);
}

SCENARIO(room_for_stream_ordered_memory, always)
{
    CUdeviceptr block;
    CUmemoryPool pool;
    use_device(0);
    OK(cuDeviceGetDefaultMemPool(&pool, 0));
    for (int way = 0; way < 4; way++) {
        __typeof__(&cuMemAllocAsync) plain = look_up("cuMemAllocAsync", 11020, way & 1);
        __typeof__(&cuMemAllocFromPoolAsync) pooled =
            look_up("cuMemAllocFromPoolAsync", 11020, way & 1);
        size_t most = fill_and_empty();
        OK(way & 2 ? pooled(&block, most, pool, NULL) : plain(&block, most, NULL));
        OK(cuCtxSynchronize());
        OK(way & 1 ? cuMemFreeAsync(block, NULL) : try_free(block));
        OK(cuCtxSynchronize());
        OK(cuMemPoolTrimTo(pool, 0));
    }
}

SCENARIO(room_for_arrays, always)
{
    CUDA_ARRAY_DESCRIPTOR flat = {8192, 4096, CU_AD_FORMAT_FLOAT, 4};
    CUDA_ARRAY3D_DESCRIPTOR solid = {512, 256, 256, CU_AD_FORMAT_FLOAT, 4, 0};
    CUarray array;
    CUmipmappedArray mipmap;
    use_device(0);
    fill_and_empty();
    OK(cuArrayCreate(&array, &flat));
    OK(cuArrayDestroy(array));
    fill_and_empty();
    OK(cuArray3DCreate(&array, &solid));
    OK(cuArrayDestroy(array));
    fill_and_empty();
    OK(cuMipmappedArrayCreate(&mipmap, &solid, 2));
    OK(cuMipmappedArrayDestroy(mipmap));
}

SCENARIO(room_for_physical_memory, always)
{
    CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                      .location.type = CU_MEM_LOCATION_TYPE_DEVICE};
    CUmemGenericAllocationHandle handle;
    use_device(0);
    OK(cuMemCreate(&handle, fill_and_empty(), &properties, 0));
    OK(cuMemRelease(handle));
    /* This call needs no context. */
    size_t most = fill_and_empty();
    OK(cuCtxSetCurrent(NULL));
    OK(cuMemCreate(&handle, most, &properties, 0));
}

SCENARIO(room_for_code, always)
{
    char path[32];
    FILE *file = tmpfile();
    REQUIRE(file && fputs(faulting_ptx, file) >= 0 && fflush(file) == 0);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fileno(file));
    use_device(0);
    for (int way = 0; way < 6; way++) {
        CUmodule module = NULL;
        CUlibrary library = NULL;
        fill_and_empty();
        OK(way == 0   ? cuModuleLoad(&module, path)
           : way == 1 ? cuModuleLoadData(&module, faulting_ptx)
           : way == 2 ? cuModuleLoadDataEx(&module, faulting_ptx, 0, NULL, NULL)
           : way == 3 ? cuModuleLoadFatBinary(&module, faulting_ptx)
           : way == 4 ? cuLibraryLoadData(&library, faulting_ptx, NULL, NULL, 0, NULL, NULL, 0)
                      : cuLibraryLoadFromFile(&library, path, NULL, NULL, 0, NULL, NULL, 0));
        OK(module ? cuModuleUnload(module) : cuLibraryUnload(library));
    }
    fclose(file);
}

SCENARIO(room_for_kernels, always)
{
    use_device(0);
    for (int way = 0; way < 4; way++) {
        CUmodule module;
        CUlibrary library;
        CUkernel kernel;
        CUfunction function;
        OK(cuModuleLoadData(&module, faulting_ptx));
        OK(cuLibraryLoadData(&library, faulting_ptx, NULL, NULL, 0, NULL, NULL, 0));
        OK(cuLibraryGetKernel(&kernel, library, "store_to_null"));
        fill_and_empty();
        OK(way == 0   ? cuModuleGetFunction(&function, module, "store_to_null")
           : way == 1 ? cuLibraryGetModule(&(CUmodule){0}, library)
           : way == 2 ? cuKernelGetFunction(&function, kernel)
                      : cuFuncLoad((CUfunction)kernel));
        OK(cuModuleUnload(module));
        OK(cuLibraryUnload(library));
    }
}

/* With lazy loading, the first launch is what needs the memory. */
SCENARIO(room_for_a_launch, always)
{
    will_risk("faults");
    for (int per_thread = 0; per_thread < 2; per_thread++) {
        CUlibrary library;
        CUkernel kernel;
        use_device(0);
        __typeof__(&cuLaunchKernel) launch = look_up("cuLaunchKernel", 7000, per_thread);
        OK(cuLibraryLoadData(&library, faulting_ptx, NULL, NULL, 0, NULL, NULL, 0));
        OK(cuLibraryGetKernel(&kernel, library, "store_to_null"));
        fill_and_empty();
        OK(launch((CUfunction)kernel, 1, 1, 1, 1, 1, 1, 0, NULL, NULL, NULL));
        OK(cuDevicePrimaryCtxReset(0));
        OK(cuLibraryUnload(library));
    }
}

SCENARIO(room_for_limits, always)
{
    use_device(0);
    OK(cuCtxSetLimit(CU_LIMIT_MALLOC_HEAP_SIZE, fill_and_empty()));
}

static CUresult create_context(int version, CUcontext *context)
{
    void *create = look_up("cuCtxCreate", version, false);
    if (version == 3020)
        return ((CUresult(*)(CUcontext *, unsigned, CUdevice))create)(context, 0, 0);
    if (version == 11040)
        return ((CUresult(*)(CUcontext *, void *, int, unsigned, CUdevice))create)(context, NULL, 0,
                                                                                   0, 0);
    return ((__typeof__(&cuCtxCreate))create)(context, NULL, 0, 0);
}

/* No context is current at the call, so only its argument says which device is full. */
SCENARIO(room_for_contexts, always)
{
    static const int versions[] = {3020, 11040, 12050};
    OK(cuInit(0));
    CUcontext filler = new_context(0);
    for (size_t way = 0; way < LENGTH(versions) + 2; way++) {
        CUcontext context;
        OK(cuCtxSetCurrent(filler));
        fill_and_empty();
        OK(cuCtxSetCurrent(NULL));
        if (way < LENGTH(versions)) {
            OK(create_context(versions[way], &context));
            OK(cuCtxDestroy(context));
        } else if (way == LENGTH(versions)) {
            OK(cuDevicePrimaryCtxRetain(&context, 0));
            OK(cuDevicePrimaryCtxRelease(0));
        } else {
            OK(cuGreenCtxDestroy(new_green()));
        }
    }
}

static CUgraph small_graph(void)
{
    CUgraph graph;
    CUstream stream = new_stream();
    CUdeviceptr target = allocate(1);
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
    OK(cuMemsetD8Async(target, 1, 1, stream));
    OK(cuStreamEndCapture(stream, &graph));
    return graph;
}

static CUresult instantiate(int way, CUgraphExec *exec, CUgraph graph)
{
    CUDA_GRAPH_INSTANTIATE_PARAMS parameters = {.flags = CUDA_GRAPH_INSTANTIATE_FLAG_UPLOAD};
    CUresult (*with_log)(CUgraphExec *, CUgraph, CUgraphNode *, char *, size_t) =
        look_up("cuGraphInstantiate", way ? 11000 : 10000, false);
    __typeof__(&cuGraphInstantiateWithParams) with_parameters =
        look_up("cuGraphInstantiateWithParams", 12000, way == 3);
    return way < 2    ? with_log(exec, graph, NULL, NULL, 0)
           : way < 4  ? with_parameters(exec, graph, &parameters)
           : way == 4 ? cuGraphInstantiateWithFlags(exec, graph, 0)
                      : (CUresult)cudaGraphInstantiate(exec, graph, 0);
}

SCENARIO(room_for_graph_instantiation, always)
{
    use_device(0);
    CUgraph graph = small_graph();
    for (int way = 0; way < 6; way++) {
        CUgraphExec exec;
        fill_and_empty();
        OK(instantiate(way, &exec, graph));
        OK(cuCtxSynchronize());
        OK(cuGraphExecDestroy(exec));
    }
}

/* A graph's first launch uploads it too. */
SCENARIO(room_for_graph_uploads, always)
{
    use_device(0);
    CUgraph graph = small_graph();
    for (int way = 0; way < 4; way++) {
        __typeof__(&cuGraphUpload) upload =
            look_up(way & 2 ? "cuGraphLaunch" : "cuGraphUpload", 11010, way & 1);
        CUgraphExec exec;
        OK(cuGraphInstantiate(&exec, graph, 0));
        fill_and_empty();
        OK(upload(exec, NULL));
        OK(cuCtxSynchronize());
        OK(cuGraphExecDestroy(exec));
    }
}

/* Prints the MiB said to be free, the MiB in all, and the MiB obtained; then fails many times. */
SCENARIO(run_out, special)
{
    CUdeviceptr block;
    size_t said;
    size_t total;
    use_device(0);
    OK(cuMemGetInfo(&said, &total));
    printf("%zu %zu %zu\n", said / MIB, total / MIB, fill_device(blocks) * FILLING_BLOCK / MIB);
    for (int attempt = 0; attempt < 200; attempt++)
        REQUIRE(try_allocate(&block, FILLING_BLOCK) == CUDA_ERROR_OUT_OF_MEMORY);
    REQUIRE(available() < 2 * FILLING_BLOCK);
}

/*
 * Frees every other block of a nearly full device, then asks for a quarter of it in one piece. With
 * any argument, the blocks grow with the device.
 */
SCENARIO(fragment, special)
{
    CUdeviceptr block;
    use_device(0);
    size_t size = arguments[3] ? available() / 128 / MIB * MIB : available() / 2048;
    size_t count = available() / size / 8 * 7;
    for (size_t i = 0; i < count; i++)
        blocks[i] = allocate_marked(size, (int)i);
    for (size_t i = 0; i < count; i += 2)
        release(blocks[i]);
    printf("%d\n", try_allocate(&block, count / 4 * size));
    for (size_t i = 1; i < count; i += 2)
        REQUIRE(marked(blocks[i], size, (int)i));
}
