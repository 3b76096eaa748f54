/* Loads the driver as NVIDIA's runtime does, and makes the exported symbols from calls.def. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>
#include <string.h>

#include "sim/runtime/runtime.h"

enum needs {
    DRIVER_ONLY,
    CONTEXT
};

/* The driver's functions: [0] with the legacy default stream, [1] with one for each thread. */
static struct da_sim_driver drivers[2];
static CUresult start_result;
static atomic_bool started;
static THREAD_LOCAL cudaError_t last_error;

static CUresult needs_newer_driver(void)
{
    return CUDA_ERROR_CALL_REQUIRES_NEWER_DRIVER;
}

static void look_up_all(struct da_sim_driver *driver)
{
    static const struct {
        const char *name;
        int version;
        size_t offset;
    } wanted[] = {
#define DRIVER(name, version) {#name, version, offsetof(struct da_sim_driver, name)},
#include "sim/runtime/driver.def"
    };
    for (size_t i = 0; i < LENGTH(wanted); i++) {
        /* The first per-thread twins came with CUDA 7. */
        int version = driver->per_thread && wanted[i].version < 7000 ? 7000 : wanted[i].version;
        cuuint64_t flags = driver->per_thread ? CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM : 0;
        CUdriverProcAddressQueryResult status;
        void *function = NULL;
        if (driver->cuGetProcAddress(wanted[i].name, &function, version, flags, &status) ||
            !function)
            function = (void *)needs_newer_driver;
        memcpy((char *)driver + wanted[i].offset, &function, sizeof(function));
    }
}

static CUresult load_driver(void)
{
    void *library = dlopen("libcuda.so.1", RTLD_NOW);
    PFN_cuGetProcAddress_v12000 first = library ? dlsym(library, "cuGetProcAddress_v2") : NULL;
    void *resolver = NULL;
    if (!first || first("cuGetProcAddress", &resolver, 12000, 0, NULL) || !resolver)
        return (CUresult)cudaErrorInsufficientDriver;
    for (size_t i = 0; i < LENGTH(drivers); i++) {
        drivers[i].cuGetProcAddress = resolver;
        drivers[i].per_thread = i;
        look_up_all(&drivers[i]);
    }
    return drivers->cuInit(0);
}

static void start(void)
{
    start_result = load_driver();
    started = !start_result;
}

static inline CUresult enter(enum needs needs)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (!atomic_load_explicit(&started, memory_order_acquire)) {
        pthread_once(&once, start);
        TRY(start_result);
    }
    return needs == CONTEXT ? da_sim_bind_context(drivers) : CUDA_SUCCESS;
}

static inline cudaError_t leave(CUresult result)
{
    if (result && result != CUDA_ERROR_NOT_READY)
        last_error = (cudaError_t)result;
    return (cudaError_t)result;
}

#define DEFINE(symbol, twin, needs, call, ...)                                                     \
    EXPORT cudaError_t symbol TYPES(__VA_ARGS__);                                                  \
    cudaError_t symbol PARAMETERS(__VA_ARGS__)                                                     \
    {                                                                                              \
        const struct da_sim_driver *driver = &drivers[twin];                                       \
        CUresult result = enter(needs);                                                            \
        if (!result)                                                                               \
            result = call;                                                                         \
        if (result == CUDA_ERROR_CONTEXT_IS_DESTROYED && da_sim_revive_context(driver))            \
            result = call;                                                                         \
        return leave(result);                                                                      \
    }
#define DEFINE_CALL(symbol, twin, needs, function, ...)                                            \
    DEFINE(symbol, twin, needs, function(driver __VA_OPT__(, ) ARGUMENTS(__VA_ARGS__)), __VA_ARGS__)
/* The two interfaces' types differ in name alone. */
#define DEFINE_PASS(symbol, twin, needs, function, ...)                                            \
    DEFINE(symbol, twin, needs,                                                                    \
           ((CUresult(*) TYPES(__VA_ARGS__))(void *)driver->function)(ARGUMENTS(__VA_ARGS__)),     \
           __VA_ARGS__)
#define CALL(name, ...) DEFINE_CALL(name, 0, __VA_ARGS__)
#define PASS(name, ...) DEFINE_PASS(name, 0, __VA_ARGS__)
#define CALL_TWIN(twin, name, ...) CALL(name, __VA_ARGS__) DEFINE_CALL(name##twin, 1, __VA_ARGS__)
#define PASS_TWIN(twin, name, ...) PASS(name, __VA_ARGS__) DEFINE_PASS(name##twin, 1, __VA_ARGS__)
/* Declared under another name, since the headers give each its own parameters. */
#define UNSUPPORTED(name)                                                                          \
    EXPORT cudaError_t unsupported_##name(void) __asm__(#name);                                    \
    cudaError_t unsupported_##name(void)                                                           \
    {                                                                                              \
        return leave(CUDA_ERROR_NOT_SUPPORTED);                                                    \
    }
#include "sim/runtime/calls.def"

/*
 * cudaGetDevice is kept short: peers call it for every block, and should not lose a benchmark by
 * it.
 */
EXPORT cudaError_t cudaGetDevice(int *out)
{
    CUresult result = enter(DRIVER_ONLY);
    if (!result)
        result = drivers->cuCtxGetDevice(out);
    return result ? leave(da_sim_device_by_default(result, out)) : cudaSuccess;
}

EXPORT cudaError_t cudaPeekAtLastError(void)
{
    return last_error;
}

EXPORT cudaError_t cudaGetLastError(void)
{
    cudaError_t error = last_error;
    last_error = cudaSuccess;
    return error;
}

EXPORT cudaError_t cudaRuntimeGetVersion(int *out)
{
    if (out)
        *out = CUDART_VERSION;
    return leave(out ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE);
}

static const char *describe(cudaError_t error, bool by_name)
{
    static const struct {
        cudaError_t error;
        const char *name, *text;
    } errors[] = {
#define ERROR(driver, runtime, text) {runtime, #runtime, text},
#define RUNTIME_ERROR(runtime, text) ERROR(, runtime, text)
#include "sim/errors.def"
    };
    for (size_t i = 0; i < LENGTH(errors); i++)
        if (errors[i].error == error)
            return by_name ? errors[i].name : errors[i].text;
    return "unrecognized error code";
}

EXPORT const char *cudaGetErrorName(cudaError_t error)
{
    return describe(error, true);
}

EXPORT const char *cudaGetErrorString(cudaError_t error)
{
    return describe(error, false);
}
