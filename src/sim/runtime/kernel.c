/* The calls that nvcc writes into a program, and launches. A binary loads at its first use. */
#include <pthread.h>
#include <stdlib.h>

#include "sim/runtime/runtime.h"

struct binary {
    const void *code;
    CUlibrary library;
};

struct kernel {
    struct kernel *next;
    struct binary *binary;
    const void *stub; /* the host function that stands for it */
    const char *name;
    CUkernel loaded;
};

struct configuration {
    dim3 grid, block;
    size_t shared;
    cudaStream_t stream;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct kernel *kernels;
/*
 * The <<<...>>> settings of launches under way. They nest, since a kernel's arguments may launch
 * kernels.
 */
static _Thread_local struct configuration configurations[8];
static _Thread_local unsigned configured;

#define FOR_NVCC(type, name, ...)                                                                  \
    EXPORT type name(__VA_ARGS__);                                                                 \
    type name(__VA_ARGS__)

struct wrapper {
    int magic, version;
    const void *code;
};

FOR_NVCC(struct binary *, __cudaRegisterFatBinary, const struct wrapper *wrapper)
{
    struct binary *binary = calloc(1, sizeof(*binary));
    if (binary)
        binary->code = wrapper->code;
    return binary;
}

FOR_NVCC(void, __cudaRegisterFatBinaryEnd, void)
{
}

FOR_NVCC(void, __cudaRegisterVar, void)
{
}

FOR_NVCC(char, __cudaInitModule, void)
{
    return 1;
}

FOR_NVCC(void, __cudaRegisterFunction, struct binary *binary, const void *stub,
         UNUSED const char *symbol, const char *name)
{
    struct kernel *kernel = binary ? malloc(sizeof(*kernel)) : NULL;
    if (!kernel)
        return;
    pthread_mutex_lock(&lock);
    *kernel = (struct kernel){kernels, binary, stub, name, NULL};
    kernels = kernel;
    pthread_mutex_unlock(&lock);
}

FOR_NVCC(void, __cudaUnregisterFatBinary, struct binary *binary)
{
    pthread_mutex_lock(&lock);
    for (struct kernel **link = &kernels, *kernel; (kernel = *link);) {
        if (kernel->binary == binary) {
            *link = kernel->next;
            free(kernel);
        } else {
            link = &kernel->next;
        }
    }
    pthread_mutex_unlock(&lock);
    free(binary);
}

FOR_NVCC(cudaError_t, __cudaGetKernel, const void **out, const void *stub)
{
    *out = stub;
    return cudaSuccess;
}

FOR_NVCC(unsigned, __cudaPushCallConfiguration, dim3 grid, dim3 block, size_t shared,
         cudaStream_t stream)
{
    if (configured == LENGTH(configurations))
        return cudaErrorInvalidConfiguration;
    configurations[configured++] = (struct configuration){grid, block, shared, stream};
    return cudaSuccess;
}

FOR_NVCC(cudaError_t, __cudaPopCallConfiguration, dim3 *grid, dim3 *block, size_t *shared,
         cudaStream_t *stream)
{
    if (!configured)
        return cudaErrorInvalidConfiguration;
    const struct configuration *top = &configurations[--configured];
    *grid = top->grid;
    *block = top->block;
    *shared = top->shared;
    *stream = top->stream;
    return cudaSuccess;
}

static CUresult load(const struct da_sim_driver *driver, CUfunction *out, const void *stub)
{
    struct kernel *kernel = kernels;
    while (kernel && kernel->stub != stub)
        kernel = kernel->next;
    if (!kernel)
        return (CUresult)cudaErrorInvalidDeviceFunction;
    struct binary *binary = kernel->binary;
    if (!binary->library)
        TRY(driver->cuLibraryLoadData(&binary->library, binary->code, NULL, NULL, 0, NULL, NULL,
                                      0));
    if (!kernel->loaded)
        TRY(driver->cuLibraryGetKernel(&kernel->loaded, binary->library, kernel->name));
    *out = (CUfunction)kernel->loaded;
    return CUDA_SUCCESS;
}

CUresult da_sim_function_of(const struct da_sim_driver *driver, cudaFunction_t *out,
                            const void *stub)
{
    pthread_mutex_lock(&lock);
    CUresult result = out ? load(driver, out, stub) : CUDA_ERROR_INVALID_VALUE;
    pthread_mutex_unlock(&lock);
    return result;
}

CUresult da_sim_launch(const struct da_sim_driver *driver, const void *stub, dim3 grid, dim3 block,
                       void **arguments, size_t shared, cudaStream_t stream)
{
    CUfunction function;
    TRY(da_sim_function_of(driver, &function, stub));
    CUresult result = driver->cuLaunchKernel(function, grid.x, grid.y, grid.z, block.x, block.y,
                                             block.z, (unsigned)shared, stream, arguments, NULL);
    return result == CUDA_ERROR_INVALID_VALUE ? (CUresult)cudaErrorInvalidConfiguration : result;
}

CUresult da_sim_launch_ex(const struct da_sim_driver *driver, const cudaLaunchConfig_t *launch,
                          const void *stub, void **arguments)
{
    if (!launch)
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_launch(driver, stub, launch->gridDim, launch->blockDim, arguments,
                         launch->dynamicSmemBytes, launch->stream);
}

CUresult da_sim_function_attributes(const struct da_sim_driver *driver,
                                    struct cudaFuncAttributes *out, const void *stub)
{
    CUfunction function;
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_function_of(driver, &function, stub));
    *out = (struct cudaFuncAttributes){0};
    const struct {
        int *value;
        CUfunction_attribute attribute;
    } fields[] = {
        {&out->maxThreadsPerBlock, CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK},
        {&out->maxDynamicSharedSizeBytes, CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES},
        {&out->ptxVersion, CU_FUNC_ATTRIBUTE_PTX_VERSION},
        {&out->binaryVersion, CU_FUNC_ATTRIBUTE_BINARY_VERSION},
    };
    for (size_t i = 0; i < LENGTH(fields); i++)
        TRY(driver->cuFuncGetAttribute(fields[i].value, fields[i].attribute, function));
    return CUDA_SUCCESS;
}

CUresult da_sim_function_set_attribute(const struct da_sim_driver *driver, const void *stub,
                                       enum cudaFuncAttribute attribute, int value)
{
    CUfunction function;
    TRY(da_sim_function_of(driver, &function, stub));
    return driver->cuFuncSetAttribute(function, (CUfunction_attribute)attribute, value);
}

CUresult da_sim_occupancy(const struct da_sim_driver *driver, int *out, const void *stub,
                          int threads, size_t shared)
{
    CUfunction function;
    TRY(da_sim_function_of(driver, &function, stub));
    return driver->cuOccupancyMaxActiveBlocksPerMultiprocessor(out, function, threads, shared);
}

CUresult da_sim_occupancy_with_flags(const struct da_sim_driver *driver, int *out, const void *stub,
                                     int threads, size_t shared, UNUSED unsigned flags)
{
    return da_sim_occupancy(driver, out, stub, threads, shared);
}
