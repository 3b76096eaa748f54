/* A program that expects any one call to fail, and must then lose nothing. */
#include <string.h>

#include "scenario.h"

#define TWICE(call) OK((call) && (call))

static struct block {
    CUdeviceptr address;
    size_t size;
} blocks[2048];

static bool on_device(void)
{
    return !strchr(arguments[2], '-');
}

static void take(size_t i, size_t size)
{
    CUdeviceptr address;
    size_t pitch;
    CUresult result = i == 3 && on_device() ? cuMemAllocPitch(&address, &pitch, 512, size / 512, 4)
                                            : try_allocate(&address, size);
    if (result)
        return;
    for (const struct block *other = blocks; other < blocks + LENGTH(blocks); other++)
        REQUIRE(address + size <= other->address || other->address + other->size <= address);
    blocks[i] = (struct block){address, size};
    TWICE(cuMemsetD8(address, i, 1));
}

static void ask(size_t i)
{
    CUdeviceptr base;
    CUipcMemHandle handle;
    uint64_t id;
    if (!blocks[i].size)
        return;
    if (!cuMemGetAddressRange(&base, NULL, blocks[i].address + 1))
        REQUIRE(base == blocks[i].address);
    cuPointerGetAttribute(&id, CU_POINTER_ATTRIBUTE_BUFFER_ID, blocks[i].address);
    cuIpcGetMemHandle(&handle, blocks[i].address);
}

/* A free that reports an error may or may not have freed the block. */
static void give_back(size_t i)
{
    unsigned char byte;
    CUdeviceptr address = blocks[i].address;
    if (!blocks[i].size)
        return;
    TWICE(cuMemcpyDtoH(&byte, address, 1));
    REQUIRE(byte == (unsigned char)i);
    if (i == 4 && on_device() ? cuMemFreeAsync(address, NULL) : try_free(address))
        try_free(address);
    blocks[i] = (struct block){0};
}

/* With any argument, it makes enough blocks for an allocator's own tables to grow. */
SCENARIO(survive, special)
{
    size_t count = arguments[3] ? LENGTH(blocks) : 8;
    size_t whole;
    size_t total;
    CUcontext context;
    TWICE(cuInit(0));
    TWICE(cuDevicePrimaryCtxRetain(&context, 0));
    TWICE(cuCtxSetCurrent(context));
    TWICE(cuMemGetInfo(&whole, &total));
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < count; i++)
            if (!blocks[i].size)
                take(i, i < 8 && i % 3 == 2 ? whole / 4 + round * MIB : 4096);
        ask(1);
        for (size_t i = 0; i < count; i++)
            if (round || i % 3)
                give_back(i);
    }
    TWICE(cuCtxSynchronize());
    CUdeviceptr all;
    TWICE(try_allocate(&all, whole - whole / 100));
    if (try_free(all))
        try_free(all);
}
