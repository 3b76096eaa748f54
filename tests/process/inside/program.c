/* Programs with memory bugs, and programs that use devalloc.h. The argument names one. */
#include <cuda.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <devalloc/devalloc.h>

#include "../../support/green.h"

#define MIB ((size_t)1 << 20)
#define MUST(condition) ((condition) ? (void)0 : fail(#condition))
#define OK(call) MUST((call) == CUDA_SUCCESS)

static CUcontext context;
static const char *kind = "device"; /* of the memory that is allocated: TEST_KIND */

static void fail(const char *condition)
{
    printf("not true: %s\n", condition);
    exit(1);
}

static void start(void)
{
    OK(cuInit(0));
    OK(cuDevicePrimaryCtxRetain(&context, 0));
    OK(cuCtxSetCurrent(context));
}

static unsigned byte_at(CUdeviceptr pointer)
{
    unsigned char byte;
    OK(cuMemcpyDtoH(&byte, pointer, 1));
    return byte;
}

/* Inlined, so that its caller is the innermost frame. */
static inline __attribute__((always_inline)) CUdeviceptr allocate(size_t size)
{
    CUdeviceptr pointer;
    if (!strcmp(kind, "pinned"))
        OK(cuMemHostAlloc((void **)&pointer, size, 0));
    else if (!strcmp(kind, "managed"))
        OK(cuMemAllocManaged(&pointer, size, CU_MEM_ATTACH_GLOBAL));
    else
        OK(cuMemAlloc(&pointer, size));
    return pointer;
}

static CUresult release(CUdeviceptr pointer)
{
    return strcmp(kind, "pinned") ? cuMemFree(pointer) : cuMemFreeHost((void *)pointer);
}

static CUdeviceptr make_weights(size_t size)
{
    return allocate(size);
}

static CUdeviceptr make_scratch(size_t size)
{
    return allocate(size);
}

static void leak(int count)
{
    start();
    OK(cuMemFree(make_scratch(8 * MIB)));
    CUdeviceptr scratch = make_scratch(10 * MIB);
    for (int i = 0; i < count; i++)
        make_weights(MIB);
    OK(cuMemFree(scratch));
    OK(cuMemFree(make_scratch(MIB)));
    OK(cuDevicePrimaryCtxReset(0));
}

static void poison(int unused)
{
    (void)unused;
    start();
    CUdeviceptr neighbour = make_weights(512);
    CUdeviceptr block = make_scratch(1000);
    printf("new %02x %02x\n", byte_at(block), byte_at(block + 999));
    OK(cuMemsetD8(neighbour, 7, 512));
    OK(cuMemsetD8(block, 7, 1000));
    OK(release(block));
    printf("freed %02x %02x, neighbour %02x\n", byte_at(block), byte_at(block + 999),
           byte_at(neighbour + 511));
}

/* Writes two bytes at `offset` in the second of three blocks of 1000. */
static void overrun(int offset)
{
    start();
    CUdeviceptr blocks[] = {make_weights(1000), make_scratch(1000), make_weights(1000)};
    printf("0x%llx\n", blocks[1]);
    CUdeviceptr base;
    size_t size;
    OK(cuMemGetAddressRange(&base, &size, blocks[1] + 999));
    MUST(base == blocks[1] && size == 1000);
    MUST(strcmp(kind, "device") != 0 || base % 512 == 0);
    OK(cuMemsetD8(blocks[1] + offset, 0, 2));
    for (int i = 0; i < 3; i++)
        OK(release(blocks[i]));
}

static void spin(void *released)
{
    while (!*(atomic_bool *)released)
        usleep(1000);
}

/* The work ends only after the allocations have returned. */
static void beside_endless_work(int unused)
{
    (void)unused;
    static atomic_bool released;
    start();
    alarm(60);
    OK(cuLaunchHostFunc(NULL, spin, &released));
    CUdeviceptr blocks[] = {make_weights(1000), make_scratch(100 * MIB)};
    released = true;
    printf("new %02x %02x\n", byte_at(blocks[0]), byte_at(blocks[1]));
    OK(release(blocks[0]));
    OK(release(blocks[1]));
}

static void begin_capture(CUstream *stream, CUstreamCaptureMode mode)
{
    OK(cuStreamCreate(stream, CU_STREAM_NON_BLOCKING));
    OK(cuStreamBeginCapture(*stream, mode));
}

static void during_capture(int unused)
{
    (void)unused;
    CUstream stream;
    CUgraph graph;
    start();
    CUdeviceptr earlier = make_weights(1000);
    begin_capture(&stream, CU_STREAM_CAPTURE_MODE_RELAXED);
    CUdeviceptr block = make_scratch(1000);
    OK(release(earlier));
    OK(cuStreamEndCapture(stream, &graph));
    OK(release(block));
}

static void free_twice(int unused)
{
    (void)unused;
    start();
    CUdeviceptr block = make_weights(1);
    OK(cuMemFree(block));
    MUST(cuMemFree(block) == CUDA_ERROR_INVALID_VALUE);
}

static void read_and_trim(int unused)
{
    (void)unused;
    struct devalloc_functions shim;
    struct devalloc_stats stats;
    if (!devalloc_find(&shim)) {
        puts("not loaded");
        return;
    }
    MUST(shim.get_stats(0, &stats, sizeof stats) == 0 && stats.allocations == 0);
    start();
    make_weights(1000);
    OK(cuMemFree(make_scratch(200 * MIB)));
    MUST(shim.get_stats(DEVALLOC_ALL_DEVICES, &stats, sizeof stats) == 0);
    MUST(stats.allocations == 2 && stats.frees == 1 && stats.live_bytes == 1000);
    uint64_t held = stats.held_bytes;
    MUST(shim.trim(1) == 0);
    uint64_t given = shim.trim(0);
    MUST(shim.get_stats(0, &stats, sizeof stats) == 0);
    MUST(given >= 200 * MIB && stats.held_bytes == held - given);

    /* A program built against an older, shorter struct. */
    stats.frees = 99;
    MUST(shim.get_stats(1, &stats, sizeof stats.allocations) == 0);
    MUST(stats.allocations == 0 && stats.frees == 99);
    MUST(shim.get_stats(0, NULL, 0) == -1 && shim.get_stats(-2, &stats, sizeof stats) == -1);
    puts("done");
}

static void freed_by_the_meddler(int unused)
{
    (void)unused;
    CUdeviceptr *block = dlsym(RTLD_DEFAULT, "meddlers_block");
    start();
    *block = make_scratch(200 * MIB);
    make_weights(300 * MIB);
    MUST(!*block);
}

static void *exported(const char *name)
{
    void *library = dlopen(getenv("TEST_SHIM"), RTLD_LAZY | RTLD_LOCAL);
    MUST(library && dlsym(library, name));
    return dlsym(library, name);
}

static void *framework_allocate(int torch, size_t size, int device, CUstream stream)
{
    if (torch)
        return ((__typeof__(devalloc_torch_alloc) *)exported("devalloc_torch_alloc"))(
            (ssize_t)size, device, stream);
    return ((__typeof__(devalloc_cupy_alloc) *)exported("devalloc_cupy_alloc"))(NULL, size, device);
}

static void framework_free(int torch, void *pointer, size_t size, int device, CUstream stream)
{
    if (torch)
        ((__typeof__(devalloc_torch_free) *)exported("devalloc_torch_free"))(pointer, size, device,
                                                                             stream);
    else
        ((__typeof__(devalloc_cupy_free) *)exported("devalloc_cupy_free"))(NULL, pointer, device);
}

/* Frees each block with a fill still queued, then uses a new block on another stream. */
static void framework(int torch)
{
    void *other = framework_allocate(torch, 100, 1, NULL);
    CUcontext current = NULL;
    int device;
    OK(cuCtxGetCurrent(&current));
    OK(cuPointerGetAttribute(&device, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, (CUdeviceptr)other));
    MUST(!current && device == 1);

    start();
    CUstream streams[2];
    OK(cuStreamCreate(&streams[0], CU_STREAM_NON_BLOCKING));
    OK(cuStreamCreate(&streams[1], CU_STREAM_NON_BLOCKING));
    for (int i = 0; i < 100; i++) {
        void *old = framework_allocate(torch, 16 * MIB, 0, streams[0]);
        OK(cuMemsetD8Async((CUdeviceptr)old, 1, 64, streams[0]));
        framework_free(torch, old, 16 * MIB, 0, streams[0]);
        void *fresh = framework_allocate(torch, 16 * MIB, 0, streams[1]);
        OK(cuMemsetD8Async((CUdeviceptr)fresh, 2, 64, streams[1]));
        OK(cuStreamSynchronize(streams[1]));
        OK(cuCtxSynchronize());
        MUST(byte_at((CUdeviceptr)fresh) == 2);
        framework_free(torch, fresh, 16 * MIB, 0, streams[1]);
    }
    MUST(!framework_allocate(torch, 0, 0, NULL) && !framework_allocate(torch, MIB << 30, 0, NULL));
    MUST(!framework_allocate(torch, 1, 9, NULL));
    framework_free(torch, NULL, 0, 0, NULL);
    framework_free(torch, other, 100, 1, NULL);
    puts("done");
}

/* The idle memory of an earlier block must serve, or make way. A MemPool's mode is relaxed. */
static void framework_in_capture(int relaxed)
{
    CUstream stream;
    CUgraph graph;
    CUstreamCaptureMode mode =
        relaxed ? CU_STREAM_CAPTURE_MODE_RELAXED : CU_STREAM_CAPTURE_MODE_GLOBAL;
    start();
    framework_free(1, framework_allocate(1, 80 * MIB, 0, NULL), 80 * MIB, 0, NULL);
    OK(cuCtxSynchronize());
    framework_free(1, framework_allocate(1, 80 * MIB, 0, NULL), 80 * MIB, 0, NULL);
    begin_capture(&stream, CU_STREAM_CAPTURE_MODE_RELAXED);
    OK(cuThreadExchangeStreamCaptureMode(&mode));
    MUST(framework_allocate(1, 70 * MIB, 0, stream));
    MUST(!framework_allocate(1, 70 * MIB, 0, stream));
    OK(cuStreamEndCapture(stream, &graph));
}

static CUresult allocate_rows(CUdeviceptr *block, size_t width, size_t height)
{
    size_t pitch;
    return cuMemAllocPitch(block, &pitch, width, height, 4);
}

/* Under a limit of 100 MiB. With `green`, the driver serves every block. */
static void every_route(int green)
{
    CUdeviceptr block;
    size_t available;
    size_t total;
    size_t device_total;
    OK(cuInit(0));
    OK(cuDeviceTotalMem(&device_total, 0));
    start();
    OK(cuMemFree(make_scratch(90 * MIB)));
    if (green) {
        CUgreenCtx handle;
        OK(create_green(&handle));
        OK(cuCtxFromGreenCtx(&context, handle));
        OK(cuCtxSetCurrent(context));
    }
    OK(cuMemGetInfo(&available, &total));
    MUST(total == 100 * MIB && device_total == total && available > 90 * MIB && available <= total);
    MUST(allocate_rows(&block, 1024, MIB) == CUDA_ERROR_OUT_OF_MEMORY);
    /* Only the pitch takes this one past the limit. */
    MUST(allocate_rows(&block, 4, MIB) == CUDA_ERROR_OUT_OF_MEMORY);
    for (int round = 0; round < 3; round++) {
        OK(allocate_rows(&block, 1024, MIB / 16));
        MUST(cuMemAlloc(&(CUdeviceptr){0}, 64 * MIB) == CUDA_ERROR_OUT_OF_MEMORY);
        OK(cuMemFree(block));
    }
    make_weights(96 * MIB);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(int);
    } programs[] = {{"leak", leak},
                    {"poison", poison},
                    {"overrun", overrun},
                    {"beside-endless-work", beside_endless_work},
                    {"during-capture", during_capture},
                    {"free-twice", free_twice},
                    {"read-and-trim", read_and_trim},
                    {"freed-by-the-meddler", freed_by_the_meddler},
                    {"framework", framework},
                    {"framework-in-capture", framework_in_capture},
                    {"every-route", every_route}};
    const char *chosen = getenv("TEST_KIND");
    if (chosen)
        kind = chosen;
    for (size_t i = 0; argc > 1 && i < sizeof programs / sizeof *programs; i++) {
        if (!strcmp(argv[1], programs[i].name)) {
            programs[i].run(argc > 2 ? (int)strtol(argv[2], NULL, 10) : 0);
            return 0;
        }
    }
    return 2;
}
