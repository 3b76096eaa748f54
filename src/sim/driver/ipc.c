/* Legacy IPC. A handle names the shared store of an allocation, and is that store's label. */
#include <time.h>
#include <unistd.h>

#include "sim/driver/memory.h"

/* Every byte counts, so a handle has no room for anyone else's data. */
union handle {
    struct {
        uint64_t pid, time, segment, address, size, device, id, sum;
    };
    uint64_t words[8];
    CUipcMemHandle opaque;
};
_Static_assert(sizeof(union handle) == DA_SIM_LABEL_BYTES, "the handle is also the store's label");

static uint64_t checksum(const union handle *handle)
{
    uint64_t sum = 1;
    for (size_t i = 0; i + 1 < LENGTH(handle->words); i++)
        sum = da_sim_scramble(sum + handle->words[i]);
    return sum;
}

static CUresult share(struct da_sim_allocation *allocation)
{
    struct da_sim_store *store = &allocation->store;
    TRY(da_sim_store_share(store, allocation->range.size));
    union handle handle = {{(uint64_t)getpid(), (uint64_t)time(NULL), (uint64_t)store->segment,
                            allocation->range.start, allocation->range.size,
                            (uint64_t)allocation->device, allocation->id, 0}};
    handle.sum = checksum(&handle);
    return da_sim_store_set_label(store, &handle) ? CUDA_SUCCESS : CUDA_ERROR_OPERATING_SYSTEM;
}

/* Small allocations share the host's pages when kernels run there, so none can be shared alone. */
static CUresult check_supported(void)
{
    return da_sim_settings.host_kernels ? CUDA_ERROR_NOT_SUPPORTED : CUDA_SUCCESS;
}

/* As on hardware, an address inside an allocation exports all of it. */
CUresult da_sim_ipc_export(CUipcMemHandle *out, CUdeviceptr address)
{
    struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    if (!out || !allocation || allocation->kind != DA_SIM_PLAIN)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(check_supported());
    if (!allocation->store.attached)
        TRY(share(allocation));
    return da_sim_store_label(&allocation->store, out) ? CUDA_SUCCESS : CUDA_ERROR_OPERATING_SYSTEM;
}

static bool has_label(const struct da_sim_store *store, const union handle *handle)
{
    union handle label;
    return store->attached && da_sim_store_label(store, &label) && label.sum == handle->sum;
}

/*
 * Whether this process made the handle. The process id cannot tell: it repeats across namespaces.
 */
static bool is_own(const union handle *handle)
{
    const struct da_sim_allocation *allocation =
        da_sim_allocation_from(handle->address, DA_SIM_PLAIN);
    return allocation && has_label(&allocation->store, handle);
}

/* Fails if the exporter has gone, or has freed the allocation. */
static CUresult open_store(const union handle *handle, struct da_sim_store *store)
{
    *store = da_sim_store_attach((int)handle->segment);
    if (has_label(store, handle))
        return CUDA_SUCCESS;
    da_sim_store_release(store, handle->size);
    return CUDA_ERROR_INVALID_VALUE;
}

static struct da_sim_allocation *already_open(uint64_t origin, CUdevice device)
{
    struct da_sim_allocation *allocation;
    for (uint64_t next = da_sim_shared_addresses();
         (allocation = da_sim_tree_from(da_sim_allocations, next));
         next = da_sim_range_end(&allocation->range))
        if (allocation->origin == origin && allocation->context->device == device)
            break;
    return allocation;
}

CUresult da_sim_ipc_open(CUdeviceptr *out, CUipcMemHandle opaque, unsigned flags)
{
    union handle handle = {.opaque = opaque};
    CUcontext context = da_sim_thread.current->root;
    if (!out || flags > CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS || handle.sum != checksum(&handle))
        return CUDA_ERROR_INVALID_VALUE;
    TRY(check_supported());
    if (is_own(&handle))
        return CUDA_ERROR_INVALID_CONTEXT;
    if (handle.device != (uint64_t)context->device &&
        (!flags || !da_sim_settings.peer_access || handle.device >= da_sim_settings.devices))
        return CUDA_ERROR_PEER_ACCESS_UNSUPPORTED;

    struct da_sim_allocation *open = already_open(handle.sum, context->device);
    if (open) {
        if (open->context != context)
            return CUDA_ERROR_INVALID_CONTEXT;
        open->opens++;
        return ANSWER(out, open->range.start);
    }
    struct da_sim_allocation model = {.range.size = handle.size,
                                      .kind = DA_SIM_IMPORTED,
                                      .context = context,
                                      .device = (CUdevice)handle.device,
                                      .opens = 1,
                                      .origin = handle.sum};
    TRY(open_store(&handle, &model.store));
    CUresult result = da_sim_allocation_new(model, 0, out);
    if (result)
        da_sim_store_release(&model.store, handle.size);
    else if (model.device != context->device && da_sim_contexts[model.device].active)
        context->peers[model.device] = true;
    return result;
}

CUresult da_sim_ipc_close(CUdeviceptr address)
{
    struct da_sim_allocation *allocation = da_sim_allocation_from(address, DA_SIM_IMPORTED);
    if (!allocation || allocation->opens == 1)
        return da_sim_free_after_work(address, DA_SIM_IMPORTED);
    allocation->opens--;
    return CUDA_SUCCESS;
}
