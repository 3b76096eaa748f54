/* What a program can ask about a pointer, and about the device's memory. */
#include <stdlib.h>

#include "scenario.h"

static void describe(CUdeviceptr block, CUdeviceptr address, CUcontext context)
{
    CUdeviceptr base;
    size_t size;
    struct cudaPointerAttributes runtime;
    OK(cuMemGetAddressRange(&base, NULL, address));
    OK(cuMemGetAddressRange(NULL, &size, address));
    OK(cuMemGetAddressRange(NULL, NULL, address));
    REQUIRE(base == block && ATTRIBUTE(RANGE_START_ADDR) == block);
    REQUIRE(ATTRIBUTE(DEVICE_POINTER) == address && ATTRIBUTE(CONTEXT) == (uintptr_t)context);
    REQUIRE(ATTRIBUTE(BUFFER_ID) == attribute(CU_POINTER_ATTRIBUTE_BUFFER_ID, block));
    SHOW(size);
    SHOW(ATTRIBUTE(RANGE_SIZE));
    SHOW(ATTRIBUTE(MEMORY_TYPE));
    SHOW(ATTRIBUTE(DEVICE_ORDINAL));
    SHOW(ATTRIBUTE(IS_MANAGED));
    SHOW(ATTRIBUTE(MAPPED));
    SHOW(ATTRIBUTE(ACCESS_FLAGS));
    SHOW(ATTRIBUTE(MEMPOOL_HANDLE));
    SHOW(ATTRIBUTE(IS_GPU_DIRECT_RDMA_CAPABLE));
    OK(cudaPointerGetAttributes(&runtime, (void *)address));
    REQUIRE(runtime.type == cudaMemoryTypeDevice && runtime.devicePointer == (void *)address);
}

SCENARIO(pointers_describe_their_block, always)
{
    static const size_t sizes[] = {1, 512, 1000, 4096, 3 * MIB + 1, 100 * MIB, 700};
    CUdeviceptr blocks[LENGTH(sizes)];
    CUcontext context = use_device(0);
    /* The second round's blocks are made after the first question was asked. */
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < LENGTH(sizes); i++)
            blocks[i] = allocate(sizes[i]);
        for (size_t i = 0; i < LENGTH(sizes); i++) {
            describe(blocks[i], blocks[i], context);
            describe(blocks[i], blocks[i] + sizes[i] / 2, context);
            describe(blocks[i], blocks[i] + sizes[i] - 1, context);
            release(blocks[i]);
        }
    }
}

SCENARIO(buffer_ids_are_never_reused, always)
{
    uint64_t ids[300];
    use_device(0);
    for (size_t i = 0; i < LENGTH(ids); i++) {
        CUdeviceptr address;
        if (i % 3 == 2)
            OK(cuMemAllocManaged(&address, 512, CU_MEM_ATTACH_GLOBAL));
        else
            address = allocate(512);
        ids[i] = ATTRIBUTE(BUFFER_ID);
        for (size_t j = 0; j < i; j++)
            REQUIRE(ids[j] != ids[i]);
        if (i % 4)
            OK(i % 3 == 2 ? cuMemFree(address) : try_free(address));
        if (i == LENGTH(ids) / 2) {
            OK(cuDevicePrimaryCtxReset(0));
            use_device(0);
        }
    }
}

SCENARIO(a_freed_block_is_not_live, always)
{
    CUpointer_attribute names[] = {CU_POINTER_ATTRIBUTE_MEMORY_TYPE,
                                   CU_POINTER_ATTRIBUTE_RANGE_SIZE, CU_POINTER_ATTRIBUTE_BUFFER_ID};
    use_device(0);
    CUdeviceptr block = allocate(4 * MIB);
    allocate(1);
    release(block);
    for (CUdeviceptr address = block; address < block + 2 * MIB; address += MIB) {
        unsigned type = 1;
        size_t size = 1;
        uint64_t id = 1;
        CUipcMemHandle handle;
        struct cudaPointerAttributes runtime;
        SHOW(cuMemGetAddressRange(NULL, &size, address));
        SHOW(cuPointerGetAttribute(&type, names[0], address));
        SHOW(cuPointerGetAttributes(LENGTH(names), names, (void *[]){&type, &size, &id}, address));
        printf("type %u, size %zu, id %d\n", type, size, id != 0);
        SHOW(cudaPointerGetAttributes(&runtime, (void *)address));
        SHOW(runtime.type);
        REQUIRE(cuIpcGetMemHandle(&handle, address));
    }
}

SCENARIO(bad_questions, always)
{
    uint64_t value;
    CUpointer_attribute name = CU_POINTER_ATTRIBUTE_RANGE_SIZE;
    use_device(0);
    CUdeviceptr block = allocate(1);
    SHOW(cuPointerGetAttribute(NULL, name, block));
    SHOW(cuPointerGetAttribute(&value, 0, block));
    SHOW(cuPointerGetAttribute(&value, name, (uintptr_t)&value));
    SHOW(cuPointerGetAttributes(1, NULL, NULL, block));
    SHOW(cuPointerGetAttributes(1, &name, (void *[]){NULL}, block));
    SHOW(cuMemGetAddressRange(NULL, NULL, 0));
    SHOW(cuMemGetInfo(NULL, NULL));
    SHOW(cuIpcGetMemHandle(NULL, block) != 0);
    SHOW(cuIpcCloseMemHandle(block));
    OK(cuCtxSetCurrent(NULL));
    SHOW(cuMemGetAddressRange(NULL, NULL, block));
    SHOW(cuMemGetInfo(&value, &value));
    SHOW(cuPointerGetAttribute(&value, name, block));
}

/* Communication libraries set this on every buffer that they are given. */
SCENARIO(synchronous_memory_operations, always)
{
    unsigned on = 1;
    use_device(0);
    allocate(1);
    CUdeviceptr address = allocate(4096);
    OK(cuPointerSetAttribute(&on, CU_POINTER_ATTRIBUTE_SYNC_MEMOPS, address));
    SHOW(ATTRIBUTE(SYNC_MEMOPS));
}

SCENARIO(free_memory_is_really_there, always)
{
    const size_t slack = 8 * MIB;
    use_device(0);
    size_t before = available();
    CUdeviceptr small = allocate(1);
    CUdeviceptr large = allocate(100 * MIB);
    REQUIRE(available() <= before - 100 * MIB);
    release(allocate_marked(available() - slack, 1));
    release(large);
    release(small);
    REQUIRE(available() + slack >= before);
    release(allocate_marked(available() - slack, 1));
}

static CUdeviceptr many[MOST_BLOCKS];

static void ask_about(size_t count)
{
    for (size_t i = 0; i < 1000; i++) {
        CUdeviceptr block = many[i * 7919 % count];
        CUdeviceptr base;
        OK(cuMemGetAddressRange(&base, NULL, block + 100));
        REQUIRE(base == block);
    }
}

/* Through a pointer, so that a profiler finds it by name. */
static void (*volatile counted)(size_t);

static void ask_again(size_t count)
{
    ask_about(count);
}

/* Its argument is the number of live blocks. */
SCENARIO(many_questions, special)
{
    size_t count = strtoul(arguments[3], NULL, 10);
    REQUIRE(count && count <= MOST_BLOCKS);
    use_device(0);
    for (size_t i = 0; i < count; i++)
        many[i] = allocate(512);
    ask_about(count);
    counted = ask_again;
    counted(count);
}
