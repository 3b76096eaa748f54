/* Uses each kind of memory, and checks devalloc.h's counters as it goes. The argument names how. */
#include <cuda.h>
#include <cuda_runtime_api.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <devalloc/devalloc.h>

#define MIB ((size_t)1 << 20)
#define CHUNK (2 * MIB)
#define MUST(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))
#define OK(call) MUST((call) == 0)
#define EXPECT(kind, device, ...)                                                                  \
    expect(__LINE__, DEVALLOC_KIND_##kind, device, (struct counts){__VA_ARGS__})

struct counts {
    uint64_t allocations, frees, live_bytes, peak_live_bytes;
};

static struct devalloc_functions shim;
static const char *way;
static CUcontext primary;

static void fail(int line, const char *condition)
{
    printf("line %d: not true: %s\n", line, condition);
    exit(1);
}

static void expect(int line, int kind, int device, struct counts wanted)
{
    struct devalloc_stats got;
    OK(shim.get_kind_stats(kind, device, &got, sizeof got));
    if (got.allocations == wanted.allocations && got.frees == wanted.frees &&
        got.live_bytes == wanted.live_bytes && got.peak_live_bytes == wanted.peak_live_bytes)
        return;
    printf("got %" PRIu64 ", %" PRIu64 ", %" PRIu64 ", %" PRIu64 "\n", got.allocations, got.frees,
           got.live_bytes, got.peak_live_bytes);
    fail(line, "the counters are as expected");
}

static void use_device(int device)
{
    OK(cuInit(0));
    OK(cuDevicePrimaryCtxRetain(&primary, device));
    OK(cuCtxSetCurrent(primary));
}

static void *look_up(void *linked, const char *name, const char *symbol)
{
    void *function = linked;
    if (!strcmp(way, "dlsym"))
        function = dlsym(dlopen("libcuda.so.1", RTLD_NOW), symbol);
    else if (!strcmp(way, "resolver"))
        OK(cuGetProcAddress(name, &function, CUDA_VERSION, 0, NULL));
    else if (!strcmp(way, "per-thread"))
        OK(cuGetProcAddress(name, &function, CUDA_VERSION,
                            CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM, NULL));
    MUST(function);
    return function;
}

#define TEXT(symbol) #symbol
/* The driver's function, reached in the way that the second argument names. */
#define DRIVER(name) ((__typeof__(name) *)look_up((void *)(name), #name, TEXT(name)))

static CUmemAllocationProp on_device(int device)
{
    return (CUmemAllocationProp){.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                 .location = {CU_MEM_LOCATION_TYPE_DEVICE, device}};
}

static CUmemGenericAllocationHandle create(size_t size, int device)
{
    CUmemAllocationProp properties = on_device(device);
    CUmemGenericAllocationHandle handle;
    OK(DRIVER(cuMemCreate)(&handle, size, &properties, 0));
    return handle;
}

static CUdeviceptr reserve(size_t size)
{
    CUdeviceptr range;
    OK(cuMemAddressReserve(&range, size, 0, 0, 0));
    return range;
}

static CUdeviceptr managed(size_t size)
{
    CUdeviceptr pointer;
    OK(DRIVER(cuMemAllocManaged)(&pointer, size, CU_MEM_ATTACH_GLOBAL));
    return pointer;
}

static void *pinned(size_t size)
{
    void *pointer;
    OK(DRIVER(cuMemHostAlloc)(&pointer, size, 0));
    return pointer;
}

static CUdeviceptr in_stream(size_t size, CUstream stream)
{
    CUdeviceptr pointer;
    OK(DRIVER(cuMemAllocAsync)(&pointer, size, stream));
    return pointer;
}

static void driver(void)
{
    use_device(0);
    void *host;
    OK(DRIVER(cuMemAllocHost)(&host, 100));
    pinned(20);
    OK(DRIVER(cuMemFreeHost)(host));
    EXPECT(PINNED, 0, 2, 1, 20, 120);

    CUdeviceptr first = managed(300);
    managed(40);
    OK(DRIVER(cuMemFree)(first));
    EXPECT(MANAGED, 0, 2, 1, 40, 340);

    CUmemoryPool pool;
    CUdeviceptr second;
    first = in_stream(500, NULL);
    OK(cuDeviceGetDefaultMemPool(&pool, 0));
    OK(DRIVER(cuMemAllocFromPoolAsync)(&second, 60, pool, NULL));
    in_stream(7, NULL);
    OK(DRIVER(cuMemFreeAsync)(first, NULL));
    OK(cuCtxSynchronize());
    OK(DRIVER(cuMemFree)(second));
    EXPECT(STREAM_ORDERED, 0, 3, 2, 7, 567);

    CUdeviceptr range = reserve(CHUNK);
    CUmemGenericAllocationHandle handle = create(CHUNK, 0);
    OK(DRIVER(cuMemMap)(range, CHUNK, 0, handle, 0));
    OK(DRIVER(cuMemRelease)(handle));
    OK(DRIVER(cuMemRetainAllocationHandle)(&handle, (void *)range));
    OK(DRIVER(cuMemUnmap)(range, CHUNK));
    create(2 * CHUNK, 0);
    OK(DRIVER(cuMemRelease)(handle));
    EXPECT(MAPPED, 0, 2, 1, 2 * CHUNK, 3 * CHUNK);
    EXPECT(DEVICE, 0, 0, 0, 0, 0);
}

static void runtime(void)
{
    void *first;
    void *second;
    OK(cudaMallocHost(&first, 100));
    OK(cudaHostAlloc(&second, 20, cudaHostAllocMapped));
    OK(cudaFreeHost(first));
    EXPECT(PINNED, 0, 2, 1, 20, 120);
    OK(cudaMallocManaged(&first, 300, cudaMemAttachGlobal));
    OK(cudaFree(first));
    EXPECT(MANAGED, 0, 1, 1, 0, 300);
    OK(cudaMallocAsync(&first, 500, NULL));
    OK(cudaFreeAsync(first, NULL));
    EXPECT(STREAM_ORDERED, 0, 1, 1, 0, 500);
    OK(cudaDeviceReset());
    EXPECT(PINNED, 0, 2, 1, 0, 120);
}

static void mappings(void)
{
    use_device(0);
    CUdeviceptr range = reserve(4 * CHUNK);
    CUmemGenericAllocationHandle twice = create(CHUNK, 0);
    CUmemGenericAllocationHandle once = create(2 * CHUNK, 0);
    CUmemGenericAllocationHandle retained[2];
    OK(cuMemMap(range, CHUNK, 0, twice, 0));
    OK(cuMemMap(range + CHUNK, 2 * CHUNK, 0, once, 0));
    OK(cuMemMap(range + 3 * CHUNK, CHUNK, 0, twice, 0));
    MUST(cuMemMap(range, CHUNK, 0, once, 0) != CUDA_SUCCESS);
    OK(cuMemRetainAllocationHandle(&retained[0], (void *)(range + 2 * CHUNK + 1)));
    OK(cuMemRetainAllocationHandle(&retained[1], (void *)(range + CHUNK)));
    OK(cuMemRelease(twice));
    OK(cuMemRelease(once));
    MUST(cuMemRelease(twice) != CUDA_SUCCESS);
    MUST(cuMemUnmap(range, 2 * CHUNK) != CUDA_SUCCESS);
    OK(cuMemUnmap(range, 3 * CHUNK));
    OK(cuMemRelease(retained[0]));
    EXPECT(MAPPED, 0, 2, 0, 3 * CHUNK, 3 * CHUNK);
    OK(cuMemRelease(retained[1]));
    EXPECT(MAPPED, 0, 2, 1, CHUNK, 3 * CHUNK);
    OK(cuMemUnmap(range + 3 * CHUNK, CHUNK));
    EXPECT(MAPPED, 0, 2, 2, 0, 3 * CHUNK);
}

static void devices(void)
{
    CUstream stream;
    CUmemoryPool pool;
    CUdeviceptr pointer;
    use_device(1);
    OK(cuStreamCreate(&stream, 0));
    OK(cuDeviceGetDefaultMemPool(&pool, 1));
    void *host = pinned(10);
    use_device(0);
    pinned(1);
    OK(cuMemFreeHost(host));
    in_stream(100, stream);
    OK(cuMemAllocFromPoolAsync(&pointer, 20, pool, NULL));
    create(CHUNK, 1);
    EXPECT(PINNED, 0, 1, 0, 1, 1);
    EXPECT(PINNED, 1, 1, 1, 0, 10);
    EXPECT(STREAM_ORDERED, 0, 0, 0, 0, 0);
    EXPECT(STREAM_ORDERED, 1, 2, 0, 120, 120);
    EXPECT(MAPPED, 1, 1, 0, CHUNK, CHUNK);
    EXPECT(MAPPED, DEVALLOC_ALL_DEVICES, 1, 0, CHUNK, CHUNK);
}

static void contexts(void)
{
    use_device(0);
    pinned(1);
    managed(2);
    CUcontext own;
    OK(cuCtxCreate(&own, NULL, 0, 0));
    pinned(10);
    managed(20);
    CUdeviceptr lasting = in_stream(30, NULL);
    create(CHUNK, 0);
    OK(cuCtxDestroy(own));
    EXPECT(PINNED, 0, 2, 0, 1, 11);
    EXPECT(MANAGED, 0, 2, 0, 2, 22);
    OK(cuDevicePrimaryCtxRelease(0));
    EXPECT(PINNED, 0, 2, 0, 0, 11);
    EXPECT(MANAGED, 0, 2, 0, 0, 22);
    EXPECT(STREAM_ORDERED, 0, 1, 0, 30, 30);
    EXPECT(MAPPED, 0, 1, 0, CHUNK, CHUNK);
    use_device(0);
    OK(cuMemFree(lasting));
    EXPECT(STREAM_ORDERED, 0, 1, 1, 0, 30);
}

static void capture(void)
{
    CUstream stream;
    CUgraph graph;
    use_device(0);
    OK(cuStreamCreate(&stream, 0));
    CUdeviceptr earlier = in_stream(100, stream);
    OK(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
    OK(cuMemFreeAsync(in_stream(MIB, stream), stream));
    in_stream(MIB, stream);
    MUST(cuMemFreeAsync(earlier, stream) != CUDA_SUCCESS);
    OK(cuStreamEndCapture(stream, &graph));
    EXPECT(STREAM_ORDERED, 0, 3, 1, 100, 100);
    OK(cuMemFreeAsync(earlier, stream));
    EXPECT(STREAM_ORDERED, 0, 3, 2, 0, 100);
}

static void mistakes(void)
{
    void *host;
    CUdeviceptr pointer;
    use_device(0);
    CUdeviceptr block = managed(100);
    MUST(cuMemAllocManaged(NULL, 1, CU_MEM_ATTACH_GLOBAL) && cuMemAllocManaged(&pointer, 0, 1));
    MUST(cuMemHostAlloc(NULL, 1, 0) && cuMemHostAlloc(&host, 1, ~0U));
    MUST(cuMemCreate(NULL, CHUNK, NULL, 0) && cuMemRelease(1) && cuMemUnmap(block, SIZE_MAX));
    MUST(cuMemFree(block + 1) && cuMemFreeHost((void *)block));
    MUST(cuMemAllocAsync(&pointer, MIB << 30, NULL) == CUDA_ERROR_OUT_OF_MEMORY);
    in_stream(0, NULL);
    EXPECT(MANAGED, 0, 1, 0, 100, 100);
    OK(cuMemFree(block));
    MUST(cuMemFree(block));
    EXPECT(MANAGED, 0, 1, 1, 0, 100);
    EXPECT(PINNED, 0, 0, 0, 0, 0);
    EXPECT(STREAM_ORDERED, 0, 0, 0, 0, 0);

    struct devalloc_stats stats;
    MUST(shim.get_kind_stats(-1, 0, &stats, sizeof stats) == -1);
    MUST(shim.get_kind_stats(DEVALLOC_KIND_MAPPED + 1, 0, &stats, sizeof stats) == -1);
}

static void own_memory(void)
{
    CUdeviceptr pointer;
    struct devalloc_stats stats;
    use_device(0);
    OK(cuMemAlloc(&pointer, 5 * MIB));
    managed(1);
    EXPECT(MAPPED, 0, 0, 0, 0, 0);
    EXPECT(DEVICE, 0, 1, 0, 5 * MIB, 5 * MIB);
    OK(shim.get_stats(0, &stats, sizeof stats));
    MUST(stats.allocations == 1 && stats.live_bytes == 5 * MIB);
}

enum {
    THREADS = 4,
    ROUNDS = 300
};

static void *churn(void *unused)
{
    OK(cuCtxSetCurrent(primary));
    CUdeviceptr range = reserve(CHUNK);
    for (size_t i = 1; i <= ROUNDS; i++) {
        OK(cuMemFreeHost(pinned(i)));
        OK(cuMemFree(managed(i)));
        OK(cuMemFreeAsync(in_stream(i, NULL), NULL));
        CUmemGenericAllocationHandle handle = create(CHUNK, 0);
        OK(cuMemMap(range, CHUNK, 0, handle, 0));
        OK(cuMemRelease(handle));
        OK(cuMemUnmap(range, CHUNK));
    }
    return unused;
}

static void threads(void)
{
    pthread_t workers[THREADS];
    use_device(0);
    for (int i = 0; i < THREADS; i++)
        OK(pthread_create(&workers[i], NULL, churn, NULL));
    for (int i = 0; i < THREADS; i++)
        OK(pthread_join(workers[i], NULL));
    for (int kind = DEVALLOC_KIND_PINNED; kind <= DEVALLOC_KIND_MAPPED; kind++) {
        struct devalloc_stats stats;
        OK(shim.get_kind_stats(kind, 0, &stats, sizeof stats));
        MUST(stats.allocations == (uint64_t)THREADS * ROUNDS && stats.frees == stats.allocations);
        MUST(!stats.live_bytes && !stats.live_blocks);
    }
}

static void forking(void)
{
    int status;
    use_device(0);
    void *host = pinned(100);
    if (!fork()) {
        cuMemFreeHost(host);
        EXPECT(PINNED, 0, 0, 0, 0, 0);
        _exit(0);
    }
    MUST(wait(&status) > 0 && status == 0);
    EXPECT(PINNED, 0, 1, 0, 100, 100);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } programs[] = {{"driver", driver},     {"runtime", runtime},       {"mappings", mappings},
                    {"devices", devices},   {"contexts", contexts},     {"capture", capture},
                    {"mistakes", mistakes}, {"own-memory", own_memory}, {"threads", threads},
                    {"fork", forking}};
    MUST(devalloc_find(&shim) && shim.get_kind_stats);
    way = argc > 2 ? argv[2] : "linked";
    for (size_t i = 0; argc > 1 && i < sizeof programs / sizeof *programs; i++) {
        if (!strcmp(argv[1], programs[i].name)) {
            programs[i].run();
            return 0;
        }
    }
    return 2;
}
