#include "pool/vmm.h"

#include "base/message.h"
#include "pool/context.h"
#include "tracking/capture.h"

#define MOST_DEVICES 64
/* Older headers lack these. */
#define SYNC_MEMOPS_FLAG 0x80
#define DECOMPRESS_ATTRIBUTE ((CUdevice_attribute)136)
#define DECOMPRESS_USAGE 0x2

static struct da_context *owner_of(struct da_pager *pager)
{
    return DA_CONTAINER(pager, struct da_context, vmm.pager);
}

static int reserve(struct da_pager *pager, uint64_t size, uint64_t alignment, uint64_t *base)
{
    struct da_context *outer = da_backing_begin(owner_of(pager));
    CUdeviceptr pointer = 0;
    CUresult result = da_driver.cuMemAddressReserve(&pointer, size, alignment, 0, 0);
    *base = pointer;
    return da_backing_end(outer, result);
}

static void release(struct da_pager *pager, uint64_t base, uint64_t size)
{
    (void)pager;
    da_driver.cuMemAddressFree(base, size);
}

static CUresult open_to(uint64_t devices, uint64_t start, uint64_t size)
{
    CUmemAccessDesc grants[MOST_DEVICES];
    size_t count = 0;
    for (; devices; devices &= devices - 1)
        grants[count++] = (CUmemAccessDesc){
            .location = {.type = CU_MEM_LOCATION_TYPE_DEVICE, .id = (int)da_lowest_bit(devices)},
            .flags = CU_MEM_ACCESS_FLAGS_PROT_READWRITE,
        };
    return da_driver.cuMemSetAccess(start, size, grants, count);
}

/* The mapping alone keeps the memory alive, so there is no handle to remember. */
static CUresult create_and_map(struct da_context *context, uint64_t start, uint64_t size)
{
    CUmemGenericAllocationHandle memory;
    CUresult result = da_driver.cuMemCreate(&memory, size, &context->vmm.properties, 0);
    if (result != CUDA_SUCCESS)
        return result;
    result = da_driver.cuMemMap(start, size, 0, memory, 0);
    /* Nothing else could ever give the memory back, so a failure is worth a second try. */
    if (da_driver.cuMemRelease(memory) != CUDA_SUCCESS)
        da_driver.cuMemRelease(memory);
    if (result != CUDA_SUCCESS)
        return result;
    result = open_to(context->vmm.visitors | UINT64_C(1) << context->device, start, size);
    if (result != CUDA_SUCCESS)
        da_driver.cuMemUnmap(start, size);
    return result;
}

static int map(struct da_pager *pager, uint64_t start, uint64_t size)
{
    struct da_context *outer = da_backing_begin(owner_of(pager));
    return da_backing_end(outer, create_and_map(owner_of(pager), start, size));
}

/* Unmapping does not wait, and with `immediate` no free has. */
static int wait_for_device(struct da_pager *pager)
{
    struct da_context *outer = da_backing_begin(owner_of(pager));
    return da_backing_end(outer, da_order_wait_for_users(owner_of(pager)->handle));
}

/* What an ended context leaves behind has no later chance, capture or not. */
static int unmap(struct da_pager *pager, uint64_t start, uint64_t size)
{
    bool held_off = da_capture_hold_off();
    if (!held_off && owner_of(pager)->handle != DA_ENDED)
        return DA_CAPTURE_OPEN;
    struct da_context *outer = da_backing_begin(owner_of(pager));
    CUresult result = da_driver.cuMemUnmap(start, size);
    if (held_off)
        da_capture_allow();
    return da_backing_end(outer, result);
}

static bool has(CUdevice device, CUdevice_attribute attribute)
{
    int value = 0;
    return da_driver.cuDeviceGetAttribute(&value, attribute, device) == CUDA_SUCCESS && value;
}

struct da_pager *da_vmm_start(struct da_context *context)
{
    struct da_vmm *vmm = &context->vmm;
    CUdevice device = context->device;
    /* Memory from cuMemAlloc has both of these abilities wherever the device does. */
    vmm->properties = (CUmemAllocationProp){
        .type = CU_MEM_ALLOCATION_TYPE_PINNED,
        .location = {.type = CU_MEM_LOCATION_TYPE_DEVICE, .id = device},
        .allocFlags.gpuDirectRDMACapable =
            has(device, CU_DEVICE_ATTRIBUTE_GPU_DIRECT_RDMA_WITH_CUDA_VMM_SUPPORTED),
        .allocFlags.usage = has(device, DECOMPRESS_ATTRIBUTE) ? DECOMPRESS_USAGE : 0,
    };
    size_t granularity = 0;
    if (device >= MOST_DEVICES ||
        !has(device, CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED) ||
        da_driver.cuMemGetAllocationGranularity(&granularity, &vmm->properties,
                                                CU_MEM_ALLOC_GRANULARITY_MINIMUM) ||
        !da_is_power_of_two(granularity)) {
        da_message("device %d does not support DEVALLOC_BACKING=vmm; using regions", device);
        return NULL;
    }
    vmm->pager = (struct da_pager){granularity, context->device_bytes, reserve, release,
                                   map,         wait_for_device,       unmap};
    return &vmm->pager;
}

static int open_mapping(void *devices, uint64_t start, uint64_t size)
{
    return (int)open_to(*(uint64_t *)devices, start, size);
}

CUresult da_vmm_grant(struct da_context *owner, CUdevice visitor)
{
    if (!owner->vmm.pager.granularity || visitor == owner->device || visitor >= MOST_DEVICES)
        return CUDA_SUCCESS;
    uint64_t bit = UINT64_C(1) << visitor;
    if (owner->vmm.visitors & bit)
        return CUDA_SUCCESS;
    int reachable = 0;
    CUresult result = da_driver.cuDeviceCanAccessPeer(&reachable, visitor, owner->device);
    if (result != CUDA_SUCCESS || !reachable)
        return result;
    /* The bit comes first: a chunk that is being mapped now either sees it or is visited after. */
    owner->vmm.visitors |= bit;
    result = (CUresult)da_arena_each_mapping(&owner->arena, open_mapping, &bit);
    if (result != CUDA_SUCCESS)
        owner->vmm.visitors &= ~bit;
    return result;
}

CUresult da_vmm_sync_memops(struct da_context *context)
{
    bool pushed;
    unsigned flags;
    CUresult result = da_enter(context->handle, &pushed);
    if (result != CUDA_SUCCESS)
        return result;
    result = da_driver.cuCtxGetFlags(&flags);
    if (result == CUDA_SUCCESS && !(flags & SYNC_MEMOPS_FLAG))
        result = da_driver.cuCtxSetFlags(flags | SYNC_MEMOPS_FLAG);
    da_leave(pushed);
    return result;
}
