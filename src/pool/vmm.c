/* Reserving addresses, and creating, mapping and opening the memory under them. */
#include "pool/vmm.h"

#include "base/message.h"
#include "pool/owner.h"
#include "stats/shared.h"

/* The most devices that one call grants access to. */
#define GRANTS_AT_ONCE 16
/* Older headers lack these. */
#define SYNC_MEMOPS_FLAG 0x80
#define DECOMPRESS_ATTRIBUTE ((CUdevice_attribute)136)
#define DECOMPRESS_USAGE 0x2

static struct da_vmm *vmm_of(struct da_pager *pager)
{
    return DA_CONTAINER(pager, struct da_vmm, pager);
}

static int reserve(struct da_pager *pager, uint64_t size, uint64_t alignment, uint64_t *base)
{
    (void)pager;
    CUdeviceptr pointer = 0;
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = da_driver.cuMemAddressReserve(&pointer, size, alignment, 0, 0);
    da_own_calls_end(&calls);
    *base = pointer;
    return (int)result;
}

static void release(struct da_pager *pager, uint64_t base, uint64_t size)
{
    (void)pager;
    struct da_own_calls calls = da_own_calls_begin();
    da_driver.cuMemAddressFree(base, size);
    da_own_calls_end(&calls);
}

static CUmemAccessDesc grant_for(CUdevice device)
{
    return (CUmemAccessDesc){.location = {.type = CU_MEM_LOCATION_TYPE_DEVICE, .id = device},
                             .flags = CU_MEM_ACCESS_FLAGS_PROT_READWRITE};
}

/* Grants mapped memory to its own device and to every visitor. */
static CUresult open_to_all(const struct da_vmm *vmm, uint64_t start, uint64_t size)
{
    CUmemAccessDesc grants[GRANTS_AT_ONCE] = {grant_for(vmm->owner->device)};
    size_t count = 1;
    for (unsigned word = 0; word < DA_COUNT(vmm->visitors); word++) {
        for (uint64_t bits = vmm->visitors[word]; bits; bits &= bits - 1) {
            if (count == GRANTS_AT_ONCE) {
                CUresult result =
                    DA_IN_DRIVER(da_driver.cuMemSetAccess(start, size, grants, count));
                if (result != CUDA_SUCCESS)
                    return result;
                count = 0;
            }
            grants[count++] = grant_for((CUdevice)(64 * word + da_lowest_bit(bits)));
        }
    }
    return DA_IN_DRIVER(da_driver.cuMemSetAccess(start, size, grants, count));
}

/* The mapping alone keeps the memory alive, so there is no handle to remember. */
static CUresult create_and_map(const struct da_vmm *vmm, uint64_t start, uint64_t size)
{
    CUmemGenericAllocationHandle memory;
    CUresult result = DA_IN_DRIVER(da_driver.cuMemCreate(&memory, size, &vmm->properties, 0));
    if (result != CUDA_SUCCESS)
        return result;
    result = DA_IN_DRIVER(da_driver.cuMemMap(start, size, 0, memory, 0));
    DA_IN_DRIVER(da_driver.cuMemRelease(memory));
    return result;
}

static int map(struct da_pager *pager, uint64_t start, uint64_t size)
{
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = create_and_map(vmm_of(pager), start, size);
    da_own_calls_end(&calls);
    return (int)result;
}

static int open_run(struct da_pager *pager, uint64_t start, uint64_t size)
{
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = open_to_all(vmm_of(pager), start, size);
    da_own_calls_end(&calls);
    return (int)result;
}

/* Waits as a free would. Unmapping does not wait, and with `immediate` no free has either. */
static int wait_for_device(struct da_pager *pager)
{
    struct da_owner *owner = vmm_of(pager)->owner;
    CUresult result = da_wait_for_owner_and_peers(owner->context);
    if (result == DA_CONTEXT_IS_BUSY)
        result = da_wait_by_freeing(owner->context);
    return (int)result;
}

/* Enters no context: this memory belongs to none, and so can go after its owner has ended. */
static int unmap(struct da_pager *pager, uint64_t start, uint64_t size)
{
    (void)pager;
    struct da_own_calls calls = da_own_calls_begin();
    CUresult result = DA_IN_DRIVER(da_driver.cuMemUnmap(start, size));
    da_own_calls_end(&calls);
    return (int)result;
}

static bool has(CUdevice device, CUdevice_attribute attribute)
{
    return da_device_attribute(device, attribute) != 0;
}

struct da_pager *da_vmm_start(struct da_vmm *vmm, struct da_owner *owner, uint64_t device_bytes)
{
    CUdevice device = owner->device;
    /* Memory from cuMemAlloc allows RDMA and decompression wherever the device does. */
    vmm->properties = (CUmemAllocationProp){
        .type = CU_MEM_ALLOCATION_TYPE_PINNED,
        .location = {.type = CU_MEM_LOCATION_TYPE_DEVICE, .id = device},
        .allocFlags.gpuDirectRDMACapable =
            has(device, CU_DEVICE_ATTRIBUTE_GPU_DIRECT_RDMA_WITH_CUDA_VMM_SUPPORTED),
        .allocFlags.usage = has(device, DECOMPRESS_ATTRIBUTE) ? DECOMPRESS_USAGE : 0,
    };
    size_t granularity = 0;
    if (!has(device, CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED) ||
        da_driver.cuMemGetAllocationGranularity(&granularity, &vmm->properties,
                                                CU_MEM_ALLOC_GRANULARITY_MINIMUM) ||
        !da_is_power_of_two(granularity)) {
        da_message("device %d does not support DEVALLOC_BACKING=vmm; using regions", device);
        return NULL;
    }
    vmm->owner = owner;
    vmm->pager = (struct da_pager){granularity,        device_bytes,    .reserve = reserve,
                                   .release = release, .map = map,      .wait = wait_for_device,
                                   .unmap = unmap,     .open = open_run};
    return &vmm->pager;
}

static int open_mapping(void *grant, uint64_t start, uint64_t size)
{
    return (int)DA_IN_DRIVER(da_driver.cuMemSetAccess(start, size, grant, 1));
}

CUresult da_vmm_grant(struct da_vmm *vmm, struct da_arena *arena, CUdevice visitor)
{
    if (!vmm->owner || visitor == vmm->owner->device || visitor < 0 || visitor >= DA_MOST_DEVICES)
        return CUDA_SUCCESS;
    _Atomic uint64_t *word = &vmm->visitors[visitor / 64];
    uint64_t bit = UINT64_C(1) << visitor % 64;
    if (*word & bit)
        return CUDA_SUCCESS;
    int reachable = 0;
    CUresult result = da_driver.cuDeviceCanAccessPeer(&reachable, visitor, vmm->owner->device);
    if (result != CUDA_SUCCESS || !reachable)
        return result;
    /* The bit comes first: a chunk that is being mapped now either sees it or is visited after. */
    *word |= bit;
    CUmemAccessDesc grant = grant_for(visitor);
    struct da_own_calls calls = da_own_calls_begin();
    result = (CUresult)da_arena_each_mapping(arena, open_mapping, &grant);
    da_own_calls_end(&calls);
    if (result != CUDA_SUCCESS)
        *word &= ~bit;
    return result;
}

CUresult da_vmm_sync_memops(const struct da_vmm *vmm)
{
    struct da_entered entered;
    unsigned flags;
    CUresult result = da_context_enter(&entered, vmm->owner->context);
    if (result != CUDA_SUCCESS)
        return result;
    result = da_driver.cuCtxGetFlags(&flags);
    if (result == CUDA_SUCCESS && !(flags & SYNC_MEMOPS_FLAG))
        result = da_driver.cuCtxSetFlags(flags | SYNC_MEMOPS_FLAG);
    da_context_leave(&entered);
    return result;
}
