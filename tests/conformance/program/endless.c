#include "endless.h"

#include <stdatomic.h>
#include <unistd.h>

enum {
    PATIENCE_MS = 10000
};

static atomic_bool running, released, gave_up;

static void spin(void *unused)
{
    (void)unused;
    running = true;
    for (int waited = 0; waited < PATIENCE_MS && !released; waited++)
        usleep(1000);
    gave_up = !released;
}

void start_endless_work(CUstream stream)
{
    running = released = gave_up = false;
    OK(cuLaunchHostFunc(stream, spin, NULL));
}

void await_endless_work(void)
{
    while (!running)
        usleep(100);
}

void end_endless_work(const char *circumstance, const char *call)
{
    printf("%s, %s: %d\n", circumstance, call, gave_up);
    released = true;
}

static void allocate_a_little(void)
{
    allocate(1);
}

static void allocate_ever_more(void)
{
    for (size_t size = 100; size < 100 * MIB; size = size * 5 / 2)
        allocate(size);
}

static void allocate_many(void)
{
    for (int i = 0; i < 200; i++)
        allocate(MIB / 3);
}

static void allocate_pitched(void)
{
    CUdeviceptr block;
    size_t pitch;
    OK(cuMemAllocPitch(&block, &pitch, 1000, 3, 4));
    OK(cuMemAllocPitch(&block, &pitch, 5000, 5000, 16));
}

static void allocate_other_kinds(void)
{
    CUdeviceptr block;
    void *pinned;
    OK(cuMemAllocHost(&pinned, 5 * MIB));
    OK(cuMemAllocManaged(&block, 5 * MIB, CU_MEM_ATTACH_GLOBAL));
    OK(cuMemAllocAsync(&block, MIB, new_stream()));
}

static void ask_for_the_impossible(void)
{
    CUdeviceptr block;
    if (!must_avoid("filling"))
        REQUIRE(try_allocate(&block, (size_t)1 << 50) == CUDA_ERROR_OUT_OF_MEMORY);
}

static void ask_questions(void)
{
    CUipcMemHandle handle;
    uint64_t id;
    CUdeviceptr block = allocate(4096);
    free_memory();
    OK(cuMemGetAddressRange(NULL, NULL, block + 1));
    OK(cuPointerGetAttribute(&id, CU_POINTER_ATTRIBUTE_BUFFER_ID, block));
    cuIpcGetMemHandle(&handle, block);
}

static void free_in_stream_order(void)
{
    CUstream stream = new_stream();
    for (int i = 0; i < 100; i++) {
        CUdeviceptr block;
        OK(cuMemAlloc(&block, MIB));
        OK(cuMemFreeAsync(block, stream));
    }
    OK(cuStreamDestroy(stream));
}

static void make_mistakes(void)
{
    REQUIRE(try_free(allocate(4096) + 512) == CUDA_ERROR_INVALID_VALUE);
    release(0);
}

static void capture(void)
{
    CUgraph graph;
    CUstream stream = new_stream();
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    allocate(20 * MIB);
    OK(cuStreamEndCapture(stream, &graph));
}

static void hold_the_primary_briefly(void)
{
    CUcontext context;
    CUdevice device;
    OK(cuCtxGetDevice(&device));
    OK(cuDevicePrimaryCtxRetain(&context, device));
    OK(cuDevicePrimaryCtxRelease(device));
}

const struct step prompt_calls[] = {
    {"a small allocation", allocate_a_little},
    {"growing allocations", allocate_ever_more},
    {"many allocations", allocate_many},
    {"pitched allocations", allocate_pitched},
    {"other kinds of memory", allocate_other_kinds},
    {"an impossible size", ask_for_the_impossible},
    {"queries", ask_questions},
    {"stream-ordered frees", free_in_stream_order},
    {"bad frees", make_mistakes},
    {"a capture", capture},
    {"a retain and a release", hold_the_primary_briefly},
};
const size_t prompt_call_count = LENGTH(prompt_calls);
