/* Steps that several scenarios take. */
#include <pthread.h>
#include <unistd.h>

#include "../../support/green.h"
#include "scenario.h"

const char faulting_ptx[] = ".version 7.0\n"
                            ".target sm_75\n"
                            ".address_size 64\n"
                            ".visible .entry store_to_null() {\n"
                            "  .reg .u64 %address;\n"
                            "  mov.u64 %address, 0;\n"
                            "  st.global.u64 [%address], %address;\n"
                            "  ret;\n"
                            "}\n";

CUdeviceptr allocate(size_t size)
{
    CUdeviceptr block;
    OK(try_allocate(&block, size));
    return block;
}

void release(CUdeviceptr block)
{
    OK(try_free(block));
}

CUcontext use_device(int device)
{
    int count;
    CUcontext context;
    OK(cuInit(0));
    OK(cuDeviceGetCount(&count));
    if (device >= count)
        skip("it needs two devices");
    OK(cuDevicePrimaryCtxRetain(&context, device));
    OK(cuCtxSetCurrent(context));
    return context;
}

bool driver_has(const char *name, int version)
{
    void *function = NULL;
    return cuGetProcAddress(name, &function, version, 0, NULL) == CUDA_SUCCESS && function;
}

static void missing_function(void)
{
    skip("it needs a newer driver");
}

void *look_up(const char *name, int version, bool per_thread)
{
    void *function;
    cuuint64_t flags = per_thread ? CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM : 0;
    bool found = !cuGetProcAddress(name, &function, version, flags, NULL) && function;
    return found ? function : (void *)missing_function;
}

CUstream new_stream(void)
{
    CUstream stream;
    OK(cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING));
    return stream;
}

CUstream new_stream_in(CUcontext context)
{
    OK(cuCtxPushCurrent(context));
    CUstream stream = new_stream();
    OK(cuCtxPopCurrent(NULL));
    return stream;
}

CUcontext new_context(int device)
{
    CUresult (*create)(CUcontext *, unsigned, CUdevice) = look_up("cuCtxCreate", 3020, false);
    CUcontext context;
    OK(create(&context, 0, device));
    OK(cuCtxPopCurrent(NULL));
    return context;
}

CUcontext push_new_context(void)
{
    CUcontext context;
    if (driver_has("cuCtxCreate", 12050)) {
        OK(cuCtxCreate(&context, NULL, 0, 0));
    } else {
        context = new_context(0);
        OK(cuCtxPushCurrent(context));
    }
    return context;
}

CUgreenCtx new_green(void)
{
    CUgreenCtx green;
    OK(cuInit(0));
    if (!driver_has("cuGreenCtxCreate", 12040))
        skip("it needs green contexts");
    OK(create_green(&green));
    return green;
}

CUcontext new_green_context(CUgreenCtx *green)
{
    CUcontext context;
    *green = new_green();
    OK(cuCtxFromGreenCtx(&context, *green));
    return context;
}

CUcontext enable_peer(void)
{
    int possible;
    CUcontext owner = use_device(0);
    CUcontext peer = use_device(1);
    OK(cuDeviceCanAccessPeer(&possible, 1, 0));
    if (!possible)
        skip("it needs peer access");
    OK(cuCtxEnablePeerAccess(owner, 0));
    OK(cuCtxSetCurrent(owner));
    return peer;
}

void disable_peer(CUcontext peer, CUcontext owner)
{
    OK(cuCtxPushCurrent(peer));
    OK(cuCtxDisablePeerAccess(owner));
    OK(cuCtxPopCurrent(NULL));
}

size_t available(void)
{
    will_risk("filling");
    return free_memory();
}

size_t free_memory(void)
{
    size_t bytes;
    size_t total;
    OK(cuMemGetInfo(&bytes, &total));
    REQUIRE(bytes <= total);
    return bytes;
}

uint64_t attribute(CUpointer_attribute name, CUdeviceptr address)
{
    uint64_t alone = 0;
    uint64_t listed = 0;
    OK(cuPointerGetAttribute(&alone, name, address));
    OK(cuPointerGetAttributes(1, &name, (void *[]){&listed}, address));
    REQUIRE(alone == listed);
    return alone;
}

void start_thread(pthread_t *thread, void *(*function)(void *), void *argument)
{
    will_risk("threads");
    OK(pthread_create(thread, NULL, function, argument));
}

void in_thread(void *(*function)(void *), void *argument)
{
    pthread_t thread;
    start_thread(&thread, function, argument);
    OK(pthread_join(thread, NULL));
}

void in_threads(void *(*function)(void *))
{
    pthread_t threads[4];
    for (size_t i = 0; i < LENGTH(threads); i++)
        start_thread(&threads[i], function, (void *)i);
    for (size_t i = 0; i < LENGTH(threads); i++)
        OK(pthread_join(threads[i], NULL));
}

void mark(CUdeviceptr block, size_t size, int byte)
{
    OK(cuMemsetD8(block, byte, 1));
    OK(cuMemsetD8(block + size - 1, byte, 1));
    OK(cuStreamSynchronize(NULL));
}

bool marked(CUdeviceptr block, size_t size, int byte)
{
    unsigned char first;
    unsigned char last;
    OK(cuMemcpyDtoH(&first, block, 1));
    OK(cuMemcpyDtoH(&last, block + size - 1, 1));
    return first == (unsigned char)byte && last == first;
}

CUdeviceptr allocate_marked(size_t size, int byte)
{
    CUdeviceptr block = allocate(size);
    mark(block, size, byte);
    return block;
}

static void sleep_for(void *microseconds)
{
    usleep((uintptr_t)microseconds);
}

void delay(CUstream stream)
{
    OK(cuLaunchHostFunc(stream, sleep_for, (void *)200));
}

static void finish_slowly(void *finished)
{
    usleep(3000);
    *(atomic_bool *)finished = true;
}

void finish_soon(CUstream stream, atomic_bool *finished)
{
    OK(cuLaunchHostFunc(stream, finish_slowly, finished));
}

bool free_waits_for(CUstream stream)
{
    atomic_bool finished = false;
    CUdeviceptr block = allocate(4 * MIB);
    finish_soon(stream, &finished);
    release(block);
    bool waited = finished;
    OK(cuStreamSynchronize(stream));
    return waited;
}

static void free_with_write_pending(const struct reuse *reuse, CUstream stream, size_t size)
{
    CUdeviceptr block = allocate(size);
    OK(cuCtxPushCurrent(reuse->writer));
    delay(stream);
    OK(cuMemsetD8Async(block, 0xff, 1, stream));
    OK(cuCtxSetCurrent(reuse->freer));
    if (reuse->free_async)
        OK(reuse->free_async(block, reuse->default_stream ? NULL : stream));
    else
        release(block);
    OK(cuCtxPopCurrent(NULL));
}

/* Enough rounds that an allocator which holds blocks back must come to reuse them. */
int corrupted_by_reuse(struct reuse reuse)
{
    CUdeviceptr successors[100];
    CUcontext current;
    OK(cuCtxGetCurrent(&current));
    reuse.writer = reuse.writer ? reuse.writer : current;
    reuse.freer = reuse.freer ? reuse.freer : current;
    CUstream own = new_stream();
    OK(cuCtxPushCurrent(reuse.writer));
    CUstream writing = reuse.default_stream ? CU_STREAM_PER_THREAD : new_stream();
    OK(cuCtxPopCurrent(NULL));

    for (size_t i = 0; i < LENGTH(successors); i++) {
        free_with_write_pending(&reuse, writing, MIB);
        successors[i] = allocate(MIB);
        OK(cuMemsetD8Async(successors[i], i, 1, own));
        OK(cuStreamSynchronize(own));
    }
    OK(cuStreamSynchronize(writing));
    int corrupted = 0;
    for (size_t i = 0; i < LENGTH(successors); i++) {
        corrupted += !marked(successors[i], 1, (int)i);
        release(successors[i]);
    }
    return corrupted;
}

size_t fill_device(CUdeviceptr *blocks)
{
    size_t count = 0;
    CUresult result;
    will_risk("filling");
    while (!(result = try_allocate(&blocks[count], FILLING_BLOCK)))
        REQUIRE(++count < MOST_BLOCKS);
    REQUIRE(result == CUDA_ERROR_OUT_OF_MEMORY);
    return count;
}

static pthread_t allocator;
static atomic_bool stop;

static void *allocate_until_stopped(void *context)
{
    OK(cuCtxSetCurrent(context));
    while (!stop)
        release(allocate(MIB));
    return NULL;
}

void start_allocating(void)
{
    CUcontext context;
    OK(cuCtxGetCurrent(&context));
    start_thread(&allocator, allocate_until_stopped, context);
}

void stop_allocating(void)
{
    stop = true;
    OK(pthread_join(allocator, NULL));
}
