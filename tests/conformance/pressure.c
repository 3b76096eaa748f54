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
    CUcontext other;
    use_device(0);
    OK(cuCtxCreate(&other, NULL, 0, 0));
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
    size_t size = arguments[3] ? available() / 128 / MIB * MIB : FILLING_BLOCK;
    size_t count = available() / size / 8 * 7;
    for (size_t i = 0; i < count; i++)
        blocks[i] = allocate_marked(size, (int)i);
    for (size_t i = 0; i < count; i += 2)
        release(blocks[i]);
    printf("%d\n", try_allocate(&block, count / 4 * size));
    for (size_t i = 1; i < count; i += 2)
        REQUIRE(marked(blocks[i], size, (int)i));
}
