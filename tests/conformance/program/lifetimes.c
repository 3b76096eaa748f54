/* Devices, contexts, threads and processes come and go. */
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenario.h"

SCENARIO(each_device_serves_its_own, always)
{
    CUdeviceptr blocks[8];
    use_device(1);
    for (int i = 0; i < (int)LENGTH(blocks); i++) {
        int device;
        OK(cudaSetDevice(i % 2));
        blocks[i] = allocate_marked(MIB, i);
        OK(cuPointerGetAttribute(&device, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, blocks[i]));
        REQUIRE(device == i % 2);
    }
    OK(cudaMemcpyPeer((void *)blocks[1], 1, (void *)blocks[0], 0, MIB));
    REQUIRE(marked(blocks[1], MIB, 0));
    for (size_t i = 0; i < LENGTH(blocks); i++)
        release(blocks[i]);
    int current;
    OK(cudaGetDevice(&current));
    REQUIRE(current == 1);
}

SCENARIO(a_plain_copy_crosses_devices, always)
{
    use_device(0);
    CUdeviceptr from = allocate_marked(4096, 1);
    use_device(1);
    CUdeviceptr to = allocate(4096);
    OK(cudaMemcpy((void *)to, (void *)from, 4096, cudaMemcpyDefault));
    REQUIRE(marked(to, 4096, 1));
}

static void *free_with_no_context(void *block)
{
    /* Whether the driver needs a context for this is not documented. */
    if (cuMemFree(((CUdeviceptr *)block)[0]))
        OK(cudaFree(((void **)block)[0]));
    OK(cuCtxSetCurrent(NULL));
    OK(cudaFree(((void **)block)[1]));
    return NULL;
}

SCENARIO(frees_from_a_new_thread, always)
{
    use_device(0);
    CUdeviceptr blocks[] = {allocate(MIB), allocate(MIB)};
    in_thread(free_with_no_context, blocks);
    SHOW(try_free(blocks[0]));
    SHOW(try_free(blocks[1]));
}

/* Contexts come and go, often under one handle, and each takes its memory with it. */
static void live_and_die(void (*start)(void), void (*end)(void))
{
    start();
    size_t most = available() / 4 * 3;
    for (int round = 0; round < 4; round++) {
        CUdeviceptr freed = allocate(MIB);
        CUdeviceptr small = allocate_marked(MIB, 1);
        CUdeviceptr large = allocate_marked(most, 2);
        REQUIRE(marked(small, MIB, 1) && marked(large, most, 2));
        OK(cuMemsetD8Async(freed, 0, 1, new_stream()));
        release(freed);
        end();
        SHOW(cuMemAlloc(&freed, 1));
        start();
        SHOW(try_free(small));
        SHOW(cuMemGetAddressRange(NULL, NULL, large));
        REQUIRE(available() > most);
    }
    SHOW(corrupted_by_reuse((struct reuse){0}));
}

static void start_primary(void)
{
    use_device(0);
}

static void start_runtime(void)
{
    OK(cudaFree(NULL));
}

static void reset_runtime(void)
{
    OK(cudaDeviceReset());
}

static void reset_primary(void)
{
    OK(cuDevicePrimaryCtxReset(0));
}

static void release_primary(void)
{
    OK(cuDevicePrimaryCtxRelease(0));
}

static void release_primary_as_the_runtime_does(void)
{
    CUresult (*release_7000)(CUdevice) = look_up("cuDevicePrimaryCtxRelease", 7000, false);
    OK(release_7000(0));
}

static CUcontext created;
static CUgreenCtx green;

static void create(void)
{
    OK(cuInit(0));
    created = push_new_context();
}

static void destroy(void)
{
    OK(cuCtxDestroy(created));
}

static void detach(void)
{
    CUresult (*detach_2000)(CUcontext) = look_up("cuCtxDetach", 2000, false);
    OK(detach_2000(created));
}

static void start_green(void)
{
    OK(cuCtxSetCurrent(new_green_context(&green)));
}

static void destroy_green(void)
{
    OK(cuCtxSetCurrent(NULL));
    OK(cuGreenCtxDestroy(green));
}

SCENARIO(runtime_reset, always)
{
    live_and_die(start_runtime, reset_runtime);
}

SCENARIO(driver_reset, always)
{
    live_and_die(start_primary, reset_primary);
}

SCENARIO(last_release, always)
{
    live_and_die(start_primary, release_primary);
}

SCENARIO(last_release_of_version_7000, always)
{
    live_and_die(start_primary, release_primary_as_the_runtime_does);
}

SCENARIO(context_destroyed, always)
{
    live_and_die(create, destroy);
}

SCENARIO(context_detached, always)
{
    live_and_die(create, detach);
}

static void start_primary_held_by_green(void)
{
    start_primary();
    new_green_context(&green);
    release_primary();
}

SCENARIO(green_context_holds_the_last_reference, always)
{
    live_and_die(start_primary_held_by_green, destroy_green);
}

SCENARIO(allocations_under_a_green_context, always)
{
    start_primary();
    release(allocate(1));
    release_primary();
    live_and_die(start_green, destroy_green);
}

SCENARIO(blocks_outlive_what_does_not_end_their_context, always)
{
    CUresult (*attach)(CUcontext *, unsigned) = look_up("cuCtxAttach", 2000, false);
    CUcontext primary = use_device(0);
    CUdeviceptr block = allocate_marked(MIB, 1);
    start_primary();
    release_primary();
    start_green();
    release(allocate(MIB));
    destroy_green();
    OK(cuCtxSetCurrent(primary));
    REQUIRE(cuCtxDestroy(primary) && cuDevicePrimaryCtxReset(-1));

    create();
    CUdeviceptr own = allocate_marked(MIB, 2);
    OK(attach(&created, 0));
    detach();
    reset_runtime();
    REQUIRE(marked(own, MIB, 2));
    release(own);
    destroy();

    allocate_marked(MIB, 3);
    REQUIRE(marked(block, MIB, 1));
    release(block);
}

static CUdeviceptr last_blocks[3];

static void free_while_exiting(int status, void *block)
{
    CUresult result = try_free(*(CUdeviceptr *)block);
    REQUIRE(!status && (!result || result == CUDA_ERROR_DEINITIALIZED));
    result = try_allocate(block, MIB);
    REQUIRE(!result || result == CUDA_ERROR_DEINITIALIZED);
    fputs("freed while exiting\n", stderr);
}

/* What is registered from here runs after every library's destructors. */
__attribute__((destructor)) static void free_in_destructor(void)
{
    if (!last_blocks[1])
        return;
    free_while_exiting(0, &last_blocks[1]);
    on_exit(free_while_exiting, &last_blocks[2]);
}

SCENARIO(frees_from_destructors, always)
{
    on_exit(free_while_exiting, &last_blocks[0]);
    use_device(0);
    for (size_t i = 0; i < LENGTH(last_blocks); i++)
        last_blocks[i] = allocate(MIB);
}

SCENARIO(fork_while_another_thread_allocates, always)
{
    use_device(0);
    CUdeviceptr block = allocate_marked(MIB, 1);
    start_allocating();
    for (int round = 0; round < 20; round++) {
        int status;
        pid_t child = fork();
        if (!child) {
            CUdeviceptr other;
            alarm(120);
            exit(try_allocate(&other, MIB) && try_free(block) ? 0 : 1);
        }
        REQUIRE(waitpid(child, &status, 0) == child);
        SHOW(status);
    }
    stop_allocating();
    REQUIRE(marked(block, MIB, 1));
}

SCENARIO(fork_before_cuda_starts, always)
{
    int status = 0;
    pid_t child = fork();
    REQUIRE(!child || waitpid(child, &status, 0) == child);
    SHOW(status);
    use_device(0);
    release(allocate_marked(MIB, 1));
}

SCENARIO(exec_with_blocks_live, always)
{
    use_device(0);
    allocate_marked(MIB, 1);
    arguments[1] = "bad_frees";
    OK(execv(arguments[0], arguments));
}
