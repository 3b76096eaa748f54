/* Situations that one driver or another brings about. The first argument names one. */
#include <cuda.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "process/preload/libc_dlsym.h"
#include "process/situations/library.h"
#include "process/situations/situation.h"

CUcontext contexts[2];
CUstream stream;
bool has_run;
static atomic_bool is_running;
static atomic_bool may_finish;

static void note_run(void *unused)
{
    (void)unused;
    has_run = true;
}

CUstream busy_stream(void)
{
    CUstream busy;
    SUCCEED(cuStreamCreate(&busy, CU_STREAM_NON_BLOCKING));
    SUCCEED(cuLaunchHostFunc(busy, note_run, NULL));
    return busy;
}

void use(int device)
{
    SUCCEED(cuCtxSetCurrent(contexts[device]));
}

CUdeviceptr allocate(size_t size)
{
    CUdeviceptr block;
    SUCCEED(cuMemAlloc(&block, size));
    return block;
}

uint64_t trim(void)
{
    return ((uint64_t(*)(int))dlsym(RTLD_DEFAULT, "devalloc_trim"))(0);
}

void *in_driver(const char *name)
{
    return libc_dlsym()(dlopen("libcuda.so.1", RTLD_NOW), name);
}

void capture(void)
{
    CUgraph graph;
    SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
    SUCCEED(cuStreamEndCapture(stream, &graph));
}

/* The current context, device 1's, has access to device 0's memory by now. */
static void free_under_a_peers_write(void)
{
    unsigned char byte;
    CUstream peers;
    SUCCEED(cuStreamCreate(&peers, CU_STREAM_NON_BLOCKING));
    SUCCEED(cuCtxSetCurrent(contexts[0]));
    CUdeviceptr block = allocate(MIB);
    SUCCEED(cuCtxSetCurrent(contexts[1]));
    SUCCEED(cuMemsetD8Async(block, 1, MIB, peers));
    SUCCEED(cuCtxSetCurrent(contexts[0]));
    SUCCEED(cuMemFree(block));
    block = allocate(MIB);
    SUCCEED(cuMemsetD8(block, 2, MIB));
    SUCCEED(cuCtxSynchronize());
    SUCCEED(cuStreamSynchronize(peers));
    SUCCEED(cuMemcpyDtoH(&byte, block, 1));
    REQUIRE(byte == 2);
}

static void already_a_peer(void)
{
    /* As if the driver had enabled it for a reason of its own. */
    SUCCEED(cuCtxSetCurrent(contexts[1]));
    CUresult (*unseen)(CUcontext, unsigned) = in_driver("cuCtxEnablePeerAccess");
    SUCCEED(unseen(contexts[0], 0));
    REQUIRE(cuCtxEnablePeerAccess(contexts[0], 0) == CUDA_ERROR_PEER_ACCESS_ALREADY_ENABLED);
    free_under_a_peers_write();
}

/* Reads a handle from stdin, and opens it from device 1. */
static void peer_by_ipc(void)
{
    CUipcMemHandle handle;
    CUdeviceptr imported;
    REQUIRE(fread(&handle, sizeof handle, 1, stdin) == 1);
    SUCCEED(cuCtxSetCurrent(contexts[1]));
    SUCCEED(cuIpcOpenMemHandle(&imported, handle, CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS));
    free_under_a_peers_write();
}

/* Writes the handle of a large block, and after each byte of input that of its successor. */
static void export_large(void)
{
    do {
        CUipcMemHandle handle;
        CUdeviceptr block = allocate(40 * MIB + 1000);
        SUCCEED(cuIpcGetMemHandle(&handle, block));
        SUCCEED(cuMemFree(allocate(1000)));
        REQUIRE(fwrite(&handle, sizeof handle, 1, stdout) == 1 && fflush(stdout) == 0);
        getchar();
        SUCCEED(cuMemFree(block));
    } while (!feof(stdin));
}

static void free_after_capture(void)
{
    capture();
    CUdeviceptr block = allocate(MIB);
    SUCCEED(cuMemsetD8Async(block, 1, MIB, stream));
    SUCCEED(cuMemFree(block));
}

static void spin(void *unused)
{
    (void)unused;
    for (is_running = true; !may_finish;)
        usleep(100);
}

static void *free_behind_work(void *unused)
{
    CUstream own;
    SUCCEED(cuCtxSetCurrent(contexts[0]));
    SUCCEED(cuStreamCreate(&own, CU_STREAM_NON_BLOCKING));
    CUdeviceptr block = allocate(MIB);
    SUCCEED(cuLaunchHostFunc(own, spin, NULL));
    SUCCEED(cuMemFree(block));
    return unused;
}

static void second_capture_beside_a_free(void)
{
    pthread_t thread;
    capture();
    REQUIRE(pthread_create(&thread, NULL, free_behind_work, NULL) == 0);
    while (!is_running)
        usleep(100);
    capture();
    may_finish = true;
    pthread_join(thread, NULL);
}

static void free_much_in_stream_order(void)
{
    SUCCEED(cuMemFreeAsync(allocate(10240 * MIB), stream));
}

static void run_out_often(void)
{
    CUdeviceptr block;
    allocate(7168 * MIB);
    for (size_t more = 20; more > 0; more--)
        REQUIRE(cuMemAlloc(&block, (9216 + more * more * 8) * MIB) == CUDA_ERROR_OUT_OF_MEMORY);
    REQUIRE(cuMemAlloc(&block, 9216 * MIB + 1) == CUDA_ERROR_OUT_OF_MEMORY);
}

static void run_out_and_abort(void)
{
    run_out_often();
    abort();
}

static void run_out_and_be_killed(void)
{
    run_out_often();
    raise(SIGKILL);
}

static void pin_often(void)
{
    for (int i = 0; i < 50; i++) {
        void *block;
        SUCCEED(cuMemAllocHost(&block, 1));
        SUCCEED(cuMemFreeHost(block));
    }
}

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void work_a_while(void *unused)
{
    (void)unused;
    usleep(40000);
}

/* Prints the time in all its allocations and frees. Five frees in 5,000 have work to wait for. */
static void wait_rarely(void)
{
    double start = seconds();
    for (int i = 0; i < 5000; i++) {
        CUdeviceptr block = allocate(MIB);
        if (i % 1000 == 500)
            SUCCEED(cuLaunchHostFunc(stream, work_a_while, NULL));
        SUCCEED(cuMemFree(block));
    }
    printf("%f\n", seconds() - start);
}

static void wait_in_stream_order(void)
{
    for (int i = 0; i < 5; i++) {
        CUdeviceptr block = allocate(MIB);
        SUCCEED(cuLaunchHostFunc(stream, work_a_while, NULL));
        SUCCEED(cuMemFreeAsync(block, stream));
    }
}

static void free_much_often(void)
{
    for (int i = 0; i < 20; i++)
        free_much_in_stream_order();
}

static void loop_in_stream_order(void)
{
    for (int i = 0; i < 1000; i++) {
        CUdeviceptr block;
        SUCCEED(cuMemAllocAsync(&block, 1024 * MIB, stream));
        SUCCEED(cuMemFreeAsync(block, stream));
        SUCCEED(cuStreamSynchronize(stream));
    }
}

static void loop_with_its_own_threshold(void)
{
    CUmemoryPool pool;
    SUCCEED(cuDeviceGetDefaultMemPool(&pool, 0));
    SUCCEED(cuMemPoolSetAttribute(pool, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD, &(cuuint64_t){0}));
    loop_in_stream_order();
}

static void loop_and_take_everything(void)
{
    size_t available;
    size_t total;
    loop_in_stream_order();
    SUCCEED(cuMemGetInfo(&available, &total));
    REQUIRE(available == total);
    allocate(total);
}

static void loop_and_trim(void)
{
    loop_in_stream_order();
    REQUIRE(trim() == 1024 * MIB);
}

static void free_in_a_destructor(void)
{
    free_at_unload(allocate(MIB));
}

static bool play(const struct situation *each, const char *name)
{
    while (each->name && strcmp(each->name, name) != 0)
        each++;
    if (each->name)
        each->run();
    return each->name != NULL;
}

int main(int argc, char **argv)
{
    static const struct situation situations[] = {
        SITUATION(already_a_peer),
        SITUATION(peer_by_ipc),
        SITUATION(export_large),
        SITUATION(free_after_capture),
        SITUATION(second_capture_beside_a_free),
        SITUATION(free_much_in_stream_order),
        SITUATION(run_out_often),
        SITUATION(run_out_and_abort),
        SITUATION(run_out_and_be_killed),
        SITUATION(pin_often),
        SITUATION(wait_rarely),
        SITUATION(wait_in_stream_order),
        SITUATION(free_much_often),
        SITUATION(loop_in_stream_order),
        SITUATION(loop_with_its_own_threshold),
        SITUATION(loop_and_take_everything),
        SITUATION(loop_and_trim),
        SITUATION(free_in_a_destructor),
        {0},
    };
    SUCCEED(cuInit(0));
    SUCCEED(cuDevicePrimaryCtxSetFlags(0, CU_CTX_SCHED_BLOCKING_SYNC));
    SUCCEED(cuDevicePrimaryCtxRetain(&contexts[0], 0));
    SUCCEED(cuDevicePrimaryCtxRetain(&contexts[1], 1));
    SUCCEED(cuCtxSetCurrent(contexts[0]));
    SUCCEED(cuStreamCreate(&stream, CU_STREAM_DEFAULT));
    const struct situation *tables[] = {situations, free_situations, pressure_situations, NULL};
    for (const struct situation **table = tables; argc > 1 && *table; table++)
        if (play(*table, argv[1]))
            return 0;
    return 2;
}
