#include "process/preload/calls.h"

#include <dlfcn.h>
#include <string.h>

#include "process/preload/require.h"

typedef CUresult old_resolver(const char *, void **, int, cuuint64_t);

static void *open_library(const char *name)
{
    void *library = dlopen(name, RTLD_NOW);
    REQUIRE(library);
    return library;
}

static void *find(void *library, const char *name)
{
    void *function = dlsym(library, name);
    REQUIRE(function);
    return function;
}

static struct calls driver_calls_in(void *library)
{
    return (struct calls){.driver_allocate = find(library, "cuMemAlloc_v2"),
                          .driver_free = find(library, "cuMemFree_v2")};
}

static struct calls runtime_calls_in(void *library)
{
    return (struct calls){.runtime_allocate = find(library, "cudaMalloc"),
                          .runtime_free = find(library, "cudaFree")};
}

static const char *path_of_driver(void)
{
    Dl_info driver;
    REQUIRE(dladdr(cuInit, &driver));
    return driver.dli_fname;
}

static struct calls ask_old(old_resolver *resolve)
{
    struct calls calls = {0};
    SUCCEED(resolve("cuMemAlloc", (void **)&calls.driver_allocate, 11030, 0));
    SUCCEED(resolve("cuMemFree", (void **)&calls.driver_free, 11030, 0));
    return calls;
}

static void *ask_for(PFN_cuGetProcAddress_v12000 resolve, const char *name, int version)
{
    void *function;
    CUdriverProcAddressQueryResult status;
    SUCCEED(resolve(name, &function, version, CU_GET_PROC_ADDRESS_DEFAULT, &status));
    REQUIRE(function && status == CU_GET_PROC_ADDRESS_SUCCESS);
    return function;
}

static struct calls ask(PFN_cuGetProcAddress_v12000 resolve, int version)
{
    return (struct calls){.driver_allocate = ask_for(resolve, "cuMemAlloc", version),
                          .driver_free = ask_for(resolve, "cuMemFree", version)};
}

struct calls calls_by(const char *way)
{
    void *driver = open_library("libcuda.so.1");
    if (strcmp(way, "linked-runtime") == 0)
        return (struct calls){.runtime_allocate = cudaMalloc, .runtime_free = cudaFree};
    if (strcmp(way, "linked-driver") == 0)
        return (struct calls){.driver_allocate = cuMemAlloc, .driver_free = cuMemFree};
    if (strcmp(way, "dlsym-driver") == 0)
        return driver_calls_in(driver);
    if (strcmp(way, "dlsym-path") == 0)
        return driver_calls_in(open_library(path_of_driver()));
    if (strcmp(way, "dlsym-runtime") == 0)
        return runtime_calls_in(open_library("libcudart.so.13"));
    if (strcmp(way, "dlsym-default") == 0)
        return driver_calls_in(RTLD_DEFAULT);
    if (strcmp(way, "dlsym-next") == 0)
        return driver_calls_in(RTLD_NEXT);
    if (strcmp(way, "linked-resolver") == 0)
        return ask(cuGetProcAddress, CUDA_VERSION / 1000 * 1000);
    if (strcmp(way, "old-resolver") == 0)
        return ask_old(find(driver, "cuGetProcAddress"));

    PFN_cuGetProcAddress_v12000 resolve = find(driver, "cuGetProcAddress_v2");
    if (strcmp(way, "resolver") == 0)
        return ask(resolve, 3020);
    if (strcmp(way, "resolved-old-resolver") == 0)
        return ask_old(ask_for(resolve, "cuGetProcAddress", 11030));
    SUCCEED(strcmp(way, "resolved-resolver"));
    return ask(ask_for(resolve, "cuGetProcAddress", 12000), 3020);
}

CUdeviceptr allocate(const struct calls *calls, size_t size)
{
    CUdeviceptr block;
    if (calls->runtime_allocate) {
        void *pointer;
        SUCCEED(calls->runtime_allocate(&pointer, size));
        return (CUdeviceptr)pointer;
    }
    REQUIRE(calls->driver_allocate);
    SUCCEED(calls->driver_allocate(&block, size));
    return block;
}

void release(const struct calls *calls, CUdeviceptr block)
{
    if (calls->runtime_free) {
        SUCCEED(calls->runtime_free((void *)block));
        return;
    }
    REQUIRE(calls->driver_free);
    SUCCEED(calls->driver_free(block));
}
