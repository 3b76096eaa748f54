/* What the devices say of themselves. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sim/driver/driver.h"

/* Any other attribute is 0. */
static const int attributes[CU_DEVICE_ATTRIBUTE_MAX] = {
    [CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR] = 8,
    [CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT] = DA_SIM_MULTIPROCESSORS,
    [CU_DEVICE_ATTRIBUTE_WARP_SIZE] = 32,
    [CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK] = DA_SIM_BLOCK_THREADS,
    [CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR] = DA_SIM_MULTIPROCESSOR_THREADS,
    [CU_DEVICE_ATTRIBUTE_MAX_BLOCKS_PER_MULTIPROCESSOR] = 32,
    [CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_X] = DA_SIM_BLOCK_THREADS,
    [CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Y] = DA_SIM_BLOCK_THREADS,
    [CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Z] = 64,
    [CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X] = INT_MAX,
    [CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Y] = 65535,
    [CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Z] = 65535,
    [CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK] = DA_SIM_BLOCK_SHARED_BYTES,
    [CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN] = 163 << 10,
    [CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_MULTIPROCESSOR] = 164 << 10,
    [CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_BLOCK] = 65536,
    [CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_MULTIPROCESSOR] = 65536,
    [CU_DEVICE_ATTRIBUTE_TOTAL_CONSTANT_MEMORY] = 65536,
    [CU_DEVICE_ATTRIBUTE_MAX_PITCH] = INT_MAX,
    [CU_DEVICE_ATTRIBUTE_TEXTURE_PITCH_ALIGNMENT] = 32,
    [CU_DEVICE_ATTRIBUTE_CONCURRENT_KERNELS] = 1,
    [CU_DEVICE_ATTRIBUTE_ASYNC_ENGINE_COUNT] = 2,
    [CU_DEVICE_ATTRIBUTE_CAN_MAP_HOST_MEMORY] = 1,
    [CU_DEVICE_ATTRIBUTE_HOST_REGISTER_SUPPORTED] = 1,
    [CU_DEVICE_ATTRIBUTE_UNIFIED_ADDRESSING] = 1,
    [CU_DEVICE_ATTRIBUTE_MANAGED_MEMORY] = 1,
    [CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED] = 1,
    [CU_DEVICE_ATTRIBUTE_GPU_DIRECT_RDMA_SUPPORTED] = 1,
};

CUresult da_sim_device_check(CUdevice device)
{
    return (uint64_t)device < da_sim_settings.devices ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
}

bool da_sim_device_is_concurrent(CUdevice device)
{
    return !da_sim_device_check(device) && (uint64_t)device < da_sim_settings.concurrent_devices;
}

CUresult da_sim_device_get(CUdevice *out, int ordinal)
{
    TRY(da_sim_device_check(ordinal));
    return ANSWER(out, ordinal);
}

CUresult da_sim_device_count(int *out)
{
    return ANSWER(out, (int)da_sim_settings.devices);
}

static CUresult check_text(const char *out, int size, CUdevice device)
{
    return out && size > 0 ? da_sim_device_check(device) : CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_device_name(char *out, int size, CUdevice device)
{
    TRY(check_text(out, size, device));
    snprintf(out, (size_t)size, "devalloc simulated device%s",
             da_sim_settings.mig ? " MIG 1g.10gb" : "");
    return CUDA_SUCCESS;
}

CUresult da_sim_device_bus(char *out, int size, CUdevice device)
{
    TRY(check_text(out, size, device));
    snprintf(out, (size_t)size, "0000:%02x:00.0", device + 1);
    return CUDA_SUCCESS;
}

/* CUDA_VISIBLE_DEVICES gives each device the identity of its entry in the list. It hides none. */
static int physical_number(CUdevice device)
{
    const char *list = getenv("CUDA_VISIBLE_DEVICES");
    for (int i = 0; list && i < device; i++)
        list = strchr(list, ',') ? strchr(list, ',') + 1 : NULL;
    return list && *list >= '0' && *list <= '9' ? (int)strtol(list, NULL, 10) : device;
}

CUresult da_sim_card_uuid(CUuuid *out, CUdevice device)
{
    TRY(da_sim_device_check(device));
    CUuuid uuid = {"0simulated"};
    uuid.bytes[0] = (char)physical_number(device);
    return ANSWER(out, uuid);
}

/* A MIG instance has a UUID of its own, which only the second variant of the call gives. */
CUresult da_sim_device_uuid(CUuuid *out, CUdevice device)
{
    TRY(da_sim_card_uuid(out, device));
    out->bytes[sizeof(out->bytes) - 1] = (char)da_sim_settings.mig;
    return CUDA_SUCCESS;
}

CUresult da_sim_device_memory(size_t *out, CUdevice device)
{
    TRY(da_sim_device_check(device));
    return ANSWER(out, da_sim_settings.memory);
}

CUresult da_sim_device_attribute(int *out, CUdevice_attribute attribute, CUdevice device)
{
    TRY(da_sim_device_check(device));
    switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_TEXTURE_ALIGNMENT:
        return ANSWER(out, (int)da_sim_settings.texture_alignment);
    case CU_DEVICE_ATTRIBUTE_CONCURRENT_MANAGED_ACCESS:
        return ANSWER(out, da_sim_device_is_concurrent(device));
    case CU_DEVICE_ATTRIBUTE_INTEGRATED:
        return ANSWER(out, (int)da_sim_settings.integrated);
    case CU_DEVICE_ATTRIBUTE_MPS_ENABLED:
        return ANSWER(out, (int)da_sim_settings.mps);
    case CU_DEVICE_ATTRIBUTE_PCI_BUS_ID:
        return ANSWER(out, device + 1);
    case CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED:
    case CU_DEVICE_ATTRIBUTE_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR_SUPPORTED:
    case CU_DEVICE_ATTRIBUTE_GPU_DIRECT_RDMA_WITH_CUDA_VMM_SUPPORTED:
        return ANSWER(out, (int)da_sim_settings.vmm);
    default:
        if (attribute < 1 || attribute >= CU_DEVICE_ATTRIBUTE_MAX)
            return CUDA_ERROR_INVALID_VALUE;
        return ANSWER(out, attributes[attribute]);
    }
}

CUresult da_sim_device_capability(int *major, int *minor, CUdevice device)
{
    TRY(da_sim_device_attribute(major, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, device));
    return da_sim_device_attribute(minor, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, device);
}

CUresult da_sim_device_can_access(int *out, CUdevice device, CUdevice peer)
{
    TRY(da_sim_device_check(device));
    TRY(da_sim_device_check(peer));
    return ANSWER(out, da_sim_settings.peer_access && device != peer);
}
