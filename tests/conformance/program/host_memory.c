/* What pinned and managed memory have in common: the host reaches them, and so does every device.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenario.h"

SCENARIO(host_pointers_describe_their_block, host)
{
    static const size_t sizes[] = {1, 64, 1000, 4096, 5000, 3 * MIB + 1};
    CUcontext context = use_device(0);
    for (size_t i = 0; i < 2 * LENGTH(sizes); i++) {
        size_t size = sizes[i / 2];
        CUdeviceptr block = allocate(size);
        CUdeviceptr address = i % 2 ? block + size - 1 : block;
        CUdeviceptr base;
        struct cudaPointerAttributes runtime;
        OK(cuMemGetAddressRange(&base, &size, address));
        REQUIRE(base == block && ATTRIBUTE(RANGE_START_ADDR) == block);
        REQUIRE(ATTRIBUTE(HOST_POINTER) == address && ATTRIBUTE(DEVICE_POINTER) == address);
        REQUIRE(ATTRIBUTE(CONTEXT) == (uintptr_t)context);
        SHOW(size);
        SHOW(ATTRIBUTE(RANGE_SIZE));
        SHOW(ATTRIBUTE(MEMORY_TYPE));
        SHOW(ATTRIBUTE(IS_MANAGED));
        SHOW(ATTRIBUTE(IS_LEGACY_CUDA_IPC_CAPABLE));
        SHOW(cuIpcGetMemHandle(&(CUipcMemHandle){0}, block));
        OK(cudaPointerGetAttributes(&runtime, (void *)address));
        SHOW(runtime.type);
    }
}

SCENARIO(a_freed_host_block_is_not_live, host)
{
    struct cudaPointerAttributes runtime;
    use_device(0);
    CUdeviceptr block = allocate(8192);
    allocate(8192);
    release(block);
    SHOW(cuMemGetAddressRange(NULL, NULL, block));
    SHOW(cuMemHostGetFlags(&(unsigned){0}, (void *)block));
    SHOW(cuMemHostGetDevicePointer(&(CUdeviceptr){0}, (void *)block, 0));
    SHOW(cuMemAdvise(block, 1, CU_MEM_ADVISE_SET_READ_MOSTLY, (CUmemLocation){0}));
    SHOW(cuStreamAttachMemAsync(new_stream(), block, 0, CU_MEM_ATTACH_GLOBAL));
    OK(cudaPointerGetAttributes(&runtime, (void *)block));
    SHOW(runtime.type);
}

/* The first block of each kind may share its address with whatever it was cut from. */
SCENARIO(another_kind_s_free_is_refused, host)
{
    CUdeviceptr device;
    CUdeviceptr managed;
    void *pinned;
    use_device(0);
    OK(cuMemAlloc(&device, 4096));
    OK(cuMemAllocManaged(&managed, 4096, CU_MEM_ATTACH_GLOBAL));
    OK(cuMemAllocHost(&pinned, 4096));
    SHOW(cuMemFree((uintptr_t)pinned));
    SHOW(cudaFree(pinned));
    SHOW(cuMemFreeAsync((uintptr_t)pinned, NULL));
    SHOW(cuMemHostUnregister(pinned));
    SHOW(cuMemFreeHost((void *)device));
    SHOW(cudaFreeHost((void *)device));
    SHOW(cuMemFreeHost((void *)managed));
    SHOW(cudaFreeHost((void *)managed));
    SHOW(cudaGetLastError());
    OK(cuCtxSynchronize());
    mark(device, 4096, 1);
    memset(pinned, 1, 4096);
    memset((void *)managed, 1, 4096);
    OK(cuMemFree(device));
    OK(cuMemFree(managed));
    OK(cuMemFreeHost(pinned));
}

SCENARIO(odd_requests_for_host_memory, host)
{
    CUdeviceptr block;
    use_device(0);
    for (int round = 0; round < 2; round++) {
        block = 1;
        SHOW(try_allocate(&block, 0));
        SHOW(block == 0);
        SHOW(try_allocate(NULL, 1));
        SHOW(try_free(0));
        SHOW(try_free((uintptr_t)&block));
        SHOW(cuMemHostAlloc((void **)&block, 1, 0x100));
        SHOW(cuMemAllocManaged(&block, 1, 0));
        SHOW(cuMemAllocManaged(&block, 1, CU_MEM_ATTACH_SINGLE));
        SHOW(cudaGetLastError());
        allocate(1);
    }
    OK(cuCtxSetCurrent(NULL));
    SHOW(try_allocate(&block, 1));
}

/* The host writes to a new block at once, with no stream to order it behind the old one's copy. */
static int copies_spoilt(CUcontext copier)
{
    CUdeviceptr targets;
    CUdeviceptr successors[50];
    CUstream stream = new_stream_in(copier);
    OK(cuMemAlloc(&targets, LENGTH(successors)));
    for (size_t i = 0; i < LENGTH(successors); i++) {
        CUdeviceptr block = allocate(MIB);
        *(char *)block = 1;
        delay(stream);
        OK(cuMemcpyAsync(targets + i, block, 1, stream));
        release(block);
        successors[i] = allocate(MIB);
        *(char *)successors[i] = 2;
    }
    OK(cuStreamSynchronize(stream));
    int spoilt = 0;
    for (size_t i = 0; i < LENGTH(successors); i++) {
        spoilt += !marked(targets + i, 1, 1);
        release(successors[i]);
    }
    return spoilt;
}

SCENARIO(a_free_straight_after_a_copy, host)
{
    SHOW(copies_spoilt(use_device(0)));
}

/* CUDA does not say whether its own free would wait for these. */
SCENARIO(a_free_straight_after_another_context_s_copy, special)
{
    CUgreenCtx green;
    use_device(0);
    SHOW(copies_spoilt(new_context(0)));
    SHOW(copies_spoilt(new_green_context(&green)));
    SHOW(copies_spoilt(new_context(1)));
    CUcontext primary = use_device(1);
    use_device(0);
    SHOW(copies_spoilt(primary));
}

SCENARIO(host_blocks_end_with_their_own_context_only, host)
{
    use_device(1);
    CUdeviceptr lasting = allocate_marked(4096, 1);
    for (int round = 0; round < 3; round++) {
        use_device(0);
        CUdeviceptr ending = allocate_marked(4096, 2);
        release(allocate(4096));
        OK(cuDevicePrimaryCtxReset(0));
        use_device(1);
        SHOW(try_free(ending));
        REQUIRE(*(char *)lasting == 1);
    }
    use_device(0);
    release(lasting);
}

SCENARIO(blocks_of_a_page_or_more_start_on_a_page, pinned)
{
    size_t page = (size_t)getpagesize();
    use_device(0);
    for (size_t size = page; size < 8 * MIB; size += size / 2 + 1) {
        allocate(size % 999 + 1);
        SHOW(allocate(size) % page);
    }
}

SCENARIO(pinned_flags_are_kept_apart, pinned)
{
    char *blocks[16];
    use_device(0);
    for (int round = 0; round < 2; round++) {
        for (unsigned i = 0; i < LENGTH(blocks); i++)
            OK(i < 8 ? (int)cuMemHostAlloc((void **)&blocks[i], 100, (i + round) % 8)
                     : (int)cudaHostAlloc((void **)&blocks[i], 100, (i + round) % 8));
        for (size_t i = 0; i < LENGTH(blocks); i++) {
            unsigned flags;
            CUdeviceptr address;
            OK(cuMemHostGetFlags(&flags, blocks[i] + 99));
            OK(cuMemHostGetDevicePointer(&address, blocks[i], 0));
            printf("flags %u, one address %d\n", flags, address == (uintptr_t)blocks[i]);
            mark(address, 100, (int)i);
            REQUIRE(blocks[i][99] == (char)i);
            OK(cuMemFreeHost(blocks[i]));
        }
    }
}

SCENARIO(registered_memory_is_left_alone, pinned)
{
    const size_t size = 65536;
    void *own = aligned_alloc(size, size);
    use_device(0);
    allocate(1);
    SHOW(cuMemHostRegister((void *)allocate(size), size, 0));
    OK(cuMemHostRegister(own, size, 0));
    SHOW(try_free((uintptr_t)own));
    OK(cuMemHostGetDevicePointer(&(CUdeviceptr){0}, own, 0));
    OK(cuMemHostUnregister(own));
    free(own);
}

SCENARIO(a_forked_child_reads_pinned_memory_and_cannot_free_it, pinned)
{
    int status;
    use_device(0);
    CUdeviceptr block = allocate_marked(100, 7);
    pid_t child = fork();
    if (!child)
        _exit(try_free(block) ? *(char *)block : 0);
    REQUIRE(waitpid(child, &status, 0) == child);
    SHOW(status);
    REQUIRE(marked(block, 100, 7));
    release(block);
}
