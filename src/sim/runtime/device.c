/* The runtime's notion of a current device, over the driver's primary contexts. */
#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>
#include <string.h>

#include "sim/runtime/runtime.h"

enum {
    MAX_DEVICES = 64
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
/* Each device's primary context, to which the runtime keeps one reference for good. */
static _Atomic(CUcontext) primaries[MAX_DEVICES];
static atomic_ullong reset_devices;
static THREAD_LOCAL int thread_device;

static CUresult activate(const struct da_sim_driver *driver, int device)
{
    CUcontext context;
    TRY(driver->cuDevicePrimaryCtxRetain(&context, device));
    if (primaries[device])
        TRY(driver->cuDevicePrimaryCtxRelease(device));
    primaries[device] = context;
    reset_devices &= ~(1ULL << device);
    return CUDA_SUCCESS;
}

CUresult da_sim_primary_context(const struct da_sim_driver *driver, int device, CUcontext *out)
{
    if (device < 0 || device >= MAX_DEVICES)
        return CUDA_ERROR_INVALID_DEVICE;
    CUresult result = CUDA_SUCCESS;
    if (!primaries[device] || reset_devices >> device & 1) {
        pthread_mutex_lock(&lock);
        result = activate(driver, device);
        pthread_mutex_unlock(&lock);
    }
    *out = primaries[device];
    return result;
}

/* Returns the device of a primary context that the runtime holds, or -1. */
static int device_of(CUcontext context)
{
    for (int device = 0; context && device < MAX_DEVICES; device++)
        if (primaries[device] == context)
            return device;
    return -1;
}

CUresult da_sim_set_device(const struct da_sim_driver *driver, int device)
{
    CUcontext context;
    TRY(da_sim_primary_context(driver, device, &context));
    thread_device = device;
    return driver->cuCtxSetCurrent(context);
}

CUresult da_sim_bind_context(const struct da_sim_driver *driver)
{
    CUcontext context;
    TRY(driver->cuCtxGetCurrent(&context));
    if (!context)
        return da_sim_set_device(driver, thread_device);
    int device = reset_devices ? device_of(context) : -1;
    return device < 0 ? CUDA_SUCCESS : da_sim_primary_context(driver, device, &context);
}

bool da_sim_revive_context(const struct da_sim_driver *driver)
{
    CUcontext context;
    int device = driver->cuCtxGetCurrent(&context) ? -1 : device_of(context);
    if (device < 0)
        return false;
    reset_devices |= 1ULL << device;
    return !da_sim_primary_context(driver, device, &context);
}

CUresult da_sim_device_by_default(CUresult result, int *out)
{
    if (!out || (result != CUDA_ERROR_INVALID_CONTEXT && result != CUDA_ERROR_CONTEXT_IS_DESTROYED))
        return result;
    *out = thread_device;
    return CUDA_SUCCESS;
}

/* cudaDeviceReset. It leaves a context that the program created alone. */
CUresult da_sim_reset_device(const struct da_sim_driver *driver)
{
    int device;
    int active;
    unsigned flags;
    CUcontext current;
    CUcontext primary;
    TRY(da_sim_device_by_default(driver->cuCtxGetDevice(&device), &device));
    TRY(driver->cuDevicePrimaryCtxGetState(device, &flags, &active));
    if (!active)
        return CUDA_SUCCESS;
    TRY(driver->cuCtxGetCurrent(&current));
    TRY(da_sim_primary_context(driver, device, &primary));
    if (current && current != primary)
        return CUDA_SUCCESS;
    TRY(driver->cuDevicePrimaryCtxReset(device));
    reset_devices |= 1ULL << device;
    return CUDA_SUCCESS;
}

CUresult da_sim_set_device_flags(const struct da_sim_driver *driver, unsigned flags)
{
    int device;
    TRY(da_sim_device_by_default(driver->cuCtxGetDevice(&device), &device));
    return driver->cuDevicePrimaryCtxSetFlags(device, flags);
}

CUresult da_sim_enable_peer(const struct da_sim_driver *driver, int device, unsigned flags)
{
    CUcontext peer;
    TRY(da_sim_primary_context(driver, device, &peer));
    return driver->cuCtxEnablePeerAccess(peer, flags);
}

CUresult da_sim_disable_peer(const struct da_sim_driver *driver, int device)
{
    CUcontext peer;
    TRY(da_sim_primary_context(driver, device, &peer));
    return driver->cuCtxDisablePeerAccess(peer);
}

static const struct property {
    CUdevice_attribute attribute;
    size_t offset, size;
} properties[] = {
#define PROPERTY(attribute, member)                                                                \
    {                                                                                              \
        CU_DEVICE_ATTRIBUTE_##attribute, offsetof(struct cudaDeviceProp, member),                  \
            sizeof(((struct cudaDeviceProp *)0)->member)                                           \
    }
    PROPERTY(COMPUTE_CAPABILITY_MAJOR, major),
    PROPERTY(COMPUTE_CAPABILITY_MINOR, minor),
    PROPERTY(MULTIPROCESSOR_COUNT, multiProcessorCount),
    PROPERTY(WARP_SIZE, warpSize),
    PROPERTY(MAX_THREADS_PER_BLOCK, maxThreadsPerBlock),
    PROPERTY(MAX_THREADS_PER_MULTIPROCESSOR, maxThreadsPerMultiProcessor),
    PROPERTY(MAX_BLOCKS_PER_MULTIPROCESSOR, maxBlocksPerMultiProcessor),
    PROPERTY(MAX_BLOCK_DIM_X, maxThreadsDim[0]),
    PROPERTY(MAX_BLOCK_DIM_Y, maxThreadsDim[1]),
    PROPERTY(MAX_BLOCK_DIM_Z, maxThreadsDim[2]),
    PROPERTY(MAX_GRID_DIM_X, maxGridSize[0]),
    PROPERTY(MAX_GRID_DIM_Y, maxGridSize[1]),
    PROPERTY(MAX_GRID_DIM_Z, maxGridSize[2]),
    PROPERTY(MAX_SHARED_MEMORY_PER_BLOCK, sharedMemPerBlock),
    PROPERTY(MAX_SHARED_MEMORY_PER_BLOCK_OPTIN, sharedMemPerBlockOptin),
    PROPERTY(MAX_SHARED_MEMORY_PER_MULTIPROCESSOR, sharedMemPerMultiprocessor),
    PROPERTY(MAX_REGISTERS_PER_BLOCK, regsPerBlock),
    PROPERTY(MAX_REGISTERS_PER_MULTIPROCESSOR, regsPerMultiprocessor),
    PROPERTY(TOTAL_CONSTANT_MEMORY, totalConstMem),
    PROPERTY(MAX_PITCH, memPitch),
    PROPERTY(TEXTURE_ALIGNMENT, textureAlignment),
    PROPERTY(TEXTURE_PITCH_ALIGNMENT, texturePitchAlignment),
    PROPERTY(CONCURRENT_KERNELS, concurrentKernels),
    PROPERTY(ASYNC_ENGINE_COUNT, asyncEngineCount),
    PROPERTY(CAN_MAP_HOST_MEMORY, canMapHostMemory),
    PROPERTY(UNIFIED_ADDRESSING, unifiedAddressing),
    PROPERTY(MANAGED_MEMORY, managedMemory),
    PROPERTY(CONCURRENT_MANAGED_ACCESS, concurrentManagedAccess),
    PROPERTY(MEMORY_POOLS_SUPPORTED, memoryPoolsSupported),
    PROPERTY(PCI_BUS_ID, pciBusID),
};

CUresult da_sim_device_properties(const struct da_sim_driver *driver, struct cudaDeviceProp *out,
                                  int device)
{
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    memset(out, 0, sizeof(*out));
    for (const struct property *row = properties; row < properties + LENGTH(properties); row++) {
        int value;
        TRY(driver->cuDeviceGetAttribute(&value, row->attribute, device));
        size_t wide = (size_t)value;
        memcpy((char *)out + row->offset, row->size == sizeof(value) ? (void *)&value : &wide,
               row->size);
    }
    TRY(driver->cuDeviceGetName(out->name, sizeof(out->name), device));
    TRY(driver->cuDeviceGetUuid(&out->uuid, device));
    return driver->cuDeviceTotalMem(&out->totalGlobalMem, device);
}

CUresult da_sim_entry_point(const struct da_sim_driver *driver, const char *name, void **function,
                            unsigned version, unsigned long long flags,
                            enum cudaDriverEntryPointQueryResult *status)
{
    if (!flags && driver->per_thread)
        flags = CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM;
    return driver->cuGetProcAddress(name, function, (int)version, flags,
                                    (CUdriverProcAddressQueryResult *)status);
}

CUresult da_sim_stream_create_with_flags(const struct da_sim_driver *driver, cudaStream_t *out,
                                         unsigned flags)
{
    return driver->cuStreamCreateWithPriority(out, flags, 0);
}

CUresult da_sim_stream_create(const struct da_sim_driver *driver, cudaStream_t *out)
{
    return da_sim_stream_create_with_flags(driver, out, 0);
}

CUresult da_sim_event_create(const struct da_sim_driver *driver, cudaEvent_t *out)
{
    return driver->cuEventCreate(out, 0);
}
