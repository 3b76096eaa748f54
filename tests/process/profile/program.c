/* Programs whose profiles are known. The argument names one. */
#include <alloca.h>
#include <cuda.h>
#include <cuda_runtime_api.h>
#include <dlfcn.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../../support/green.h"

#define MIB ((size_t)1 << 20)
#define MUST(condition) ((condition) ? (void)0 : fail(#condition))
#define OK(call) MUST((call) == 0)
#define FRAME static __attribute__((noinline))

static char **arguments;

static void fail(const char *condition)
{
    printf("not true: %s\n", condition);
    exit(1);
}

FRAME void *load(size_t size)
{
    void *pointer;
    OK(cudaMalloc(&pointer, size));
    return pointer;
}

FRAME void *scratch(size_t size)
{
    CUdeviceptr pointer;
    OK(cuMemAlloc(&pointer, size));
    return (void *)pointer;
}

FRAME void peak(void)
{
    OK(cudaFree(load(5 * MIB)));
    load(MIB);
    load(2 * MIB);
    OK(cudaFree(scratch(4 * MIB)));
    load(3 * MIB);
}

FRAME void kinds(void)
{
    void *pointer;
    CUmemGenericAllocationHandle handle;
    CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                      .location.type = CU_MEM_LOCATION_TYPE_DEVICE};
    OK(cudaMallocManaged(&pointer, MIB, cudaMemAttachGlobal));
    OK(cudaDeviceReset());
    OK(cudaMalloc(&pointer, 1));
    OK(cudaHostAlloc(&pointer, 2, 0));
    OK(cudaMallocManaged(&pointer, 3, cudaMemAttachGlobal));
    OK(cudaMallocAsync(&pointer, 4, NULL));
    OK(cuMemCreate(&handle, 2 * MIB, &properties, 0));
    OK(cuMemRelease(handle));
}

/* An arena serves no green context. */
FRAME void green(void)
{
    CUgreenCtx part;
    CUcontext context;
    OK(cudaFree(NULL));
    OK(create_green(&part));
    OK(cuCtxFromGreenCtx(&context, part));
    OK(cuCtxSetCurrent(context));
    OK(cuMemFree((CUdeviceptr)scratch(1)));
    scratch(2);
}

/* The size is the path, as digits: 1 is small(), 2 is variable() and 3 is large(). */
static void descend(unsigned rest, unsigned size);

FRAME void small(unsigned rest, unsigned size)
{
    descend(rest, size);
}

FRAME void variable(unsigned rest, unsigned size)
{
    static _Thread_local unsigned calls;
    volatile char *room = alloca(16 * (1 + calls++ % 7));
    *room = 0;
    descend(rest, size);
}

FRAME void large(unsigned rest, unsigned size)
{
    volatile char room[64];
    room[0] = 0;
    descend(rest + room[0], size);
}

FRAME void descend(unsigned rest, unsigned size)
{
    static void (*volatile const steps[])(unsigned, unsigned) = {small, variable, large};
    if (rest)
        steps[rest % 10 - 1](rest / 10, size);
    else
        load(size);
}

FRAME void *follow_paths(void *unused)
{
    for (int round = 0; round < 10; round++)
        for (char **path = arguments; *path; path++)
            descend((unsigned)strtol(*path, NULL, 10), (unsigned)strtol(*path, NULL, 10));
    return unused;
}

FRAME void paths(void)
{
    pthread_t threads[3];
    for (int i = 0; i < 3; i++)
        OK(pthread_create(&threads[i], NULL, follow_paths, NULL));
    for (int i = 0; i < 3; i++)
        OK(pthread_join(threads[i], NULL));
}

FRAME void recurse(int depth) /* NOLINT(misc-no-recursion) */
{
    if (depth)
        recurse(depth - 1);
    else
        load(1);
}

FRAME void deep(void)
{
    recurse(200);
    recurse(2000);
}

FRAME void handler(int number)
{
    load((size_t)number);
}

FRAME void signalled(void)
{
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handler}, NULL));
    for (int i = 0; i < 3; i++)
        raise(SIGUSR1);
}

FRAME void out_of_memory(void)
{
    void *pointer;
    load(MIB);
    scratch(2 * MIB);
    for (int i = 0; i < 3; i++) {
        if (!strcmp(arguments[0], "device"))
            MUST(cudaMalloc(&pointer, MIB << 20) == cudaErrorMemoryAllocation);
        else
            MUST(cudaMallocAsync(&pointer, MIB << 20, NULL) == cudaErrorMemoryAllocation);
    }
    if (!strcmp(arguments[1], "killed"))
        raise(SIGKILL);
    load(4 * MIB);
}

FRAME void plugins(void)
{
    OK(cudaFree(NULL));
    for (char **path = arguments; *path; path++) {
        void *plugin = dlopen(*path, RTLD_NOW);
        MUST(plugin);
        ((void (*)(void))dlsym(plugin, "enter"))();
        OK(dlclose(plugin));
    }
}

FRAME void *end_here(void *unused)
{
    plugins();
    exit(0);
    return unused;
}

FRAME void small_stack(void)
{
    pthread_t thread;
    pthread_attr_t attributes;
    OK(cudaFree(NULL));
    pthread_attr_init(&attributes);
    OK(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN));
    OK(pthread_create(&thread, &attributes, end_here, NULL));
    pthread_join(thread, NULL);
}

/* Prints how many files have had the profile's name. Each is open as the next is made. */
FRAME void grow(void)
{
    struct stat file;
    ino_t last = 0;
    int files = 0;
    for (long blocks = strtol(arguments[0], NULL, 10); blocks--;) {
        load(MIB);
        if (stat("profile", &file) == 0 && file.st_ino != last) {
            last = file.st_ino;
            files++;
        }
    }
    if (!strcmp(arguments[1], "killed"))
        raise(SIGKILL);
    printf("%d\n", files);
}

FRAME void raw_exit(void)
{
    load(1);
    MUST(chdir("/") == 0);
    _exit(0);
}

FRAME void forking(void)
{
    if (!fork()) {
        load(2);
        exit(0);
    }
    MUST(wait(NULL) > 0);
    load(1);
    if (!fork())
        exit(0);
    MUST(wait(NULL) > 0);
}

/* Changes what is live below an early peak, says so, and then does nothing until stdin ends. */
FRAME void quiet(void)
{
    OK(cudaFree(load(100 * MIB)));
    load(MIB);
    OK(cudaDeviceReset());
    load(2 * MIB);
    OK(cudaFree(load(4 * MIB)));
    puts("quiet");
    fflush(stdout);
    getchar();
}

FRAME void *outlive(void *unused)
{
    quiet();
    return unused;
}

FRAME void main_thread_ends(void)
{
    pthread_t thread;
    load(1);
    OK(pthread_create(&thread, NULL, outlive, NULL));
    pthread_exit(NULL);
}

FRAME void quiet_child(void)
{
    if (fork())
        MUST(wait(NULL) > 0);
    else
        quiet();
}

FRAME void quiet_as_nobody(void)
{
    load(1);
    OK(setuid(65534));
    quiet();
}

FRAME void leak(void)
{
    load(MIB);
}

/* A spike, and then a leak below it. Beside those are a cache, and calls that no arena serves. */
FRAME void serve(void)
{
    void *cache[10] = {0};
    OK(cudaFree(load(500 * MIB)));
    for (int step = 0; step < 300; step++) {
        void *staging;
        OK(cudaFree(cache[step % 10]));
        cache[step % 10] = load(3 * MIB);
        leak();
        if (step % 3 == 0) {
            OK(cudaMallocHost(&staging, 100));
            OK(cudaFreeHost(staging));
        }
    }
}

FRAME void idle(void)
{
    OK(cudaFree(NULL));
}

#ifdef __x86_64__
static void *generated;

FRAME void called_back(void)
{
    OK(mprotect(generated, 1, PROT_NONE));
    load(1);
    OK(mprotect(generated, 1, PROT_READ | PROT_EXEC));
}

/* It needs the rules of a stack that is both realigned and of variable size. */
FRAME void called_back_aligned(void)
{
    _Alignas(64) volatile char aligned[64] = {0};
    volatile char *room = alloca(16 + (size_t)aligned[0]);
    *room = 0;
    OK(mprotect(generated, 1, PROT_NONE));
    load(2);
    OK(mprotect(generated, 1, PROT_READ | PROT_EXEC));
}

/* The generated code calls its argument, and cannot be read meanwhile. */
FRAME void unreadable_caller(void)
{
    static const unsigned char push_call_pop_return[] = {0x55, 0xff, 0xd7, 0x5d, 0xc3};
    generated = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memcpy(generated, push_call_pop_return, sizeof push_call_pop_return);
    OK(mprotect(generated, 1, PROT_READ | PROT_EXEC));
    for (int i = 0; i < 3; i++) {
        ((void (*)(void (*)(void)))generated)(called_back);
        ((void (*)(void (*)(void)))generated)(called_back_aligned);
    }
}
#endif

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } programs[] = {
        {"peak", peak},
        {"kinds", kinds},
        {"paths", paths},
        {"deep", deep},
        {"signalled", signalled},
        {"out-of-memory", out_of_memory},
        {"plugins", plugins},
        {"small-stack", small_stack},
        {"_exit", raw_exit},
        {"fork", forking},
        {"green", green},
        {"grow", grow},
        {"quiet", quiet},
        {"main-thread-ends", main_thread_ends},
        {"quiet-child", quiet_child},
        {"quiet-as-nobody", quiet_as_nobody},
        {"idle", idle},
        {"serve", serve},
#ifdef __x86_64__
        {"unreadable-caller", unreadable_caller},
#endif
    };
    arguments = argv + 2;
    for (size_t i = 0; argc > 1 && i < sizeof programs / sizeof *programs; i++) {
        if (!strcmp(argv[1], programs[i].name)) {
            programs[i].run();
            return 0;
        }
    }
    return 2;
}
