/* The doctor's checks of the driver, its devices and its features. */
#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/doctor/doctor.h"
#include "driver/entry_points.h"

#define OLDEST_VERSION 11000
#define WITHOUT_A_GPU "Without a GPU, replay and report still work, and so does --simulate."

static const char *remedy_for(CUresult result)
{
    switch (result) {
    case CUDA_ERROR_STUB_LIBRARY:
        return "This is the toolkit's stub, which is only for linking. Take its folder out of "
               "LD_LIBRARY_PATH.";
    case CUDA_ERROR_NO_DEVICE:
        return "Check CUDA_VISIBLE_DEVICES, and that the job or container was given a "
               "GPU. " WITHOUT_A_GPU;
    default:
        return "No CUDA program can start here. See whether nvidia-smi works.";
    }
}

/* Returns the version, or 0 if it is too old. */
static int examine_version(const struct da_driver_calls *driver, bool simulated)
{
    int version = 0;
    struct link_map *object = NULL;
    driver->cuDriverGetVersion(&version);
    dlinfo(driver->handle, RTLD_DI_LINKMAP, &object);
    da_for_summary();
    da_finding(version < OLDEST_VERSION ? DA_PROBLEM : DA_FINE, "%sdriver for CUDA %d.%d: %s",
               simulated ? "simulated " : "", version / 1000, version % 1000 / 10,
               object ? object->l_name : DA_DRIVER_NAME);
    if (version < OLDEST_VERSION)
        da_remedy("Install a driver for CUDA 11 or later.");
    if (version > DA_KNOWN_VERSION) {
        da_finding(DA_NOTE, "it is newer than any that this devalloc knows");
        da_remedy("If a call has changed, devalloc says so and leaves allocation to the driver; "
                  "update devalloc then.");
    }
    return version >= OLDEST_VERSION ? version : 0;
}

static void examine_size(const char *variable, struct da_amount amount, uint64_t device_bytes)
{
    if (amount.bytes <= device_bytes)
        return;
    da_finding(DA_PROBLEM, "%s is more than this device has", variable);
    da_remedy("Give a smaller size, or a share of the device such as 50%.");
}

static int devices_with(const struct da_driver_calls *driver, int count,
                        CUdevice_attribute attribute)
{
    int found = 0;
    for (int i = 0; i < count; i++) {
        CUdevice device = 0;
        int value = 0;
        driver->cuDeviceGet(&device, i);
        driver->cuDeviceGetAttribute(&value, attribute, device);
        found += value != 0;
    }
    return found;
}

/* Under MIG, the first variant of the call names the whole GPU, and the second the instance. */
static bool has_two_uuids(const struct da_driver_calls *driver, CUdevice device)
{
    __typeof__(&cuDeviceGetUuid) first = dlsym(driver->handle, "cuDeviceGetUuid");
    __typeof__(&cuDeviceGetUuid) second = dlsym(driver->handle, "cuDeviceGetUuid_v2");
    CUuuid gpu;
    CUuuid instance;
    return first && second && first(&gpu, device) == CUDA_SUCCESS &&
           second(&instance, device) == CUDA_SUCCESS && memcmp(&gpu, &instance, sizeof gpu) != 0;
}

static void examine_device(const struct da_driver_calls *driver, int number,
                           const struct da_settings *settings)
{
    CUdevice device = 0;
    char name[256] = "";
    size_t bytes = 0;
    driver->cuDeviceGet(&device, number);
    driver->cuDeviceGetName(name, sizeof name - 1, device);
    driver->cuDeviceTotalMem_v2(&bytes, device);
    da_for_summary();
    bool is_instance = strstr(name, " MIG ") || has_two_uuids(driver, device);
    da_finding(DA_FINE, "device %d: %s, %s%s", number, name, da_size_text(bytes).text,
               is_instance ? "; a MIG instance, which is a fixed part of a GPU" : "");
    examine_size("DEVALLOC_ARENA_SIZE", settings->arena_size, bytes);
}

static void examine_feature(const char *name, bool available, bool wanted, const char *remedy)
{
    da_finding(available ? DA_FINE
               : wanted  ? DA_PROBLEM
                         : DA_NOTE,
               "%s is %savailable", name, available ? "" : "not ");
    if (!available)
        da_remedy(remedy);
}

static void examine_features(const struct da_driver_calls *driver, int count, int version,
                             const struct da_settings *settings)
{
    bool mapping = devices_with(driver, count,
                                CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED) == count;
    bool context_events = version >= 12050 && dlsym(driver->handle, "cuCtxRecordEvent");
    const char *need = version < 12050 ? "a driver for CUDA 12.5 or later"
                                       : "cuCtxRecordEvent, which this driver does not export";
    char remedy[128];
    snprintf(remedy, sizeof remedy, "It needs %s; frees wait instead.", need);
    examine_feature("DEVALLOC_FREE=deferred", context_events, settings->free == DA_FREE_DEFERRED,
                    remedy);
    examine_feature("DEVALLOC_BACKING=vmm", mapping, settings->backing == DA_BACKING_VMM,
                    "A device lacks virtual memory management; it gets regions instead.");
    snprintf(remedy, sizeof remedy, "It needs %s; the driver serves both instead.", need);
    if (settings->pooled & (1U << DA_KIND_PINNED | 1U << DA_KIND_MANAGED) && !context_events)
        examine_feature("pooling pinned or managed memory", false, true, remedy);
    else if (settings->pooled & 1U << DA_KIND_MANAGED)
        examine_feature(
            "DEVALLOC_POOL=managed",
            devices_with(driver, count, CU_DEVICE_ATTRIBUTE_CONCURRENT_MANAGED_ACCESS) == count,
            true,
            "A device lacks concurrent managed access; the driver serves managed memory instead.");
}

/* A driver before CUDA 12.3 cannot be asked, so the daemon's pipe counts too. */
static bool may_use_mps(const struct da_driver_calls *driver, int count)
{
    return devices_with(driver, count, CU_DEVICE_ATTRIBUTE_MPS_ENABLED) ||
           getenv("CUDA_MPS_PIPE_DIRECTORY") || access("/tmp/nvidia-mps/control", F_OK) == 0;
}

static void find_risks(struct da_platform *platform, const struct da_driver_calls *driver,
                       int count)
{
    if (devices_with(driver, count, CU_DEVICE_ATTRIBUTE_INTEGRATED))
        platform->why_not_fill =
            "an integrated GPU shares the host's memory, and the host can freeze";
    else if (access("/dev/dxg", F_OK) == 0)
        platform->why_not_fill =
            "under WSL it spills into the host's memory, which can crash Windows";
    if (may_use_mps(driver, count))
        platform->why_not_fault = "MPS is set up here, and one client's fault can end the others";
}

struct da_platform da_examine_driver(const char *path, const struct da_settings *settings)
{
    da_heading("Driver and devices");
    struct da_platform platform = {0};
    struct da_driver_calls driver;
    const char *error = da_driver_calls_load(&driver, path);
    if (error) {
        da_finding(DA_PROBLEM, "no CUDA driver: %s", error);
        da_remedy("Install NVIDIA's driver, go to a GPU node, or start the container with --gpus "
                  "or --nv. " WITHOUT_A_GPU);
        return platform;
    }
    int count = 0;
    CUresult result = driver.cuInit(0);
    if (result == CUDA_SUCCESS)
        result = driver.cuDeviceGetCount(&count);
    if (!count) {
        result = result == CUDA_SUCCESS ? CUDA_ERROR_NO_DEVICE : result;
        da_finding(DA_PROBLEM, "the driver does not start: %s (%d)",
                   da_driver_error_name(&driver, result), result);
        da_remedy(remedy_for(result));
        return platform;
    }

    platform.simulated = dlsym(driver.handle, "devalloc_sim_device");
    platform.driver_version = examine_version(&driver, platform.simulated);
    if (!platform.driver_version)
        return platform;
    for (int i = 0; i < count; i++)
        examine_device(&driver, i, settings);
    examine_features(&driver, count, platform.driver_version, settings);
    find_risks(&platform, &driver, count);
    return platform;
}

const char *da_driver_calls_load(struct da_driver_calls *driver, const char *path)
{
    driver->handle = dlopen(path, RTLD_NOW);
    const char *error = driver->handle ? NULL : dlerror();
    if (!driver->handle)
        return error ? error : "it cannot be loaded";
#define LOAD(symbol)                                                                               \
    if (!(driver->symbol = (__typeof__(driver->symbol))dlsym(driver->handle, #symbol)))            \
        return DA_DRIVER_NAME " has no " #symbol;
    DA_COMMAND_CALLS(LOAD)
    return NULL;
}

const char *da_driver_error_name(const struct da_driver_calls *driver, CUresult result)
{
    const char *name = NULL;
    driver->cuGetErrorName(result, &name);
    return name ? name : "an unknown error";
}
