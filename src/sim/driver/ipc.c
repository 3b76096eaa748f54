/* Legacy IPC. A handle says where in the exporter's file an allocation lies. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "sim/driver/memory.h"

/* Every byte counts, so a handle has no room for anyone else's data. */
union ticket {
    struct {
        uint64_t pid, file, inode, offset, size, device, id, sum;
    };
    uint64_t words[8];
    CUipcMemHandle handle;
};
_Static_assert(sizeof(union ticket) == DA_SIM_LABEL_BYTES, "the handle is also the store's label");

static uint64_t checksum(const union ticket *ticket)
{
    uint64_t sum = 1;
    for (size_t i = 0; i + 1 < LENGTH(ticket->words); i++)
        sum = da_sim_scramble(sum + ticket->words[i]);
    return sum;
}

/* As on hardware, an address inside an allocation exports all of it. */
CUresult da_sim_ipc_export(CUipcMemHandle *out, CUdeviceptr address)
{
    struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    if (!out || !allocation || allocation->kind != DA_SIM_PLAIN)
        return CUDA_ERROR_INVALID_VALUE;
    struct da_sim_store *store = &allocation->store;
    struct stat status;
    TRY(da_sim_store_place(store, allocation->range.size, false));
    if (fstat(store->file, &status) != 0)
        return CUDA_ERROR_OPERATING_SYSTEM;
    union ticket ticket = {{(uint64_t)getpid(), (uint64_t)store->file, status.st_ino, store->offset,
                            allocation->range.size, (uint64_t)allocation->device, allocation->id,
                            0}};
    ticket.sum = checksum(&ticket);
    *out = ticket.handle;
    return da_sim_store_set_label(store, &ticket) ? CUDA_SUCCESS : CUDA_ERROR_OPERATING_SYSTEM;
}

/* Fails if the exporter has gone, or has freed the allocation. */
static CUresult open_store(const union ticket *ticket, struct da_sim_store *store)
{
    char path[64];
    struct stat status;
    union ticket label;
    snprintf(path, sizeof(path), "/proc/%d/fd/%d", (int)ticket->pid, (int)ticket->file);
    if (stat(path, &status) != 0 || status.st_ino != ticket->inode)
        return CUDA_ERROR_INVALID_VALUE;
    *store = (struct da_sim_store){ticket->offset, open(path, O_RDWR | O_CLOEXEC), true};
    if (store->file < 0)
        return CUDA_ERROR_MAP_FAILED;
    if (da_sim_store_label(store, &label) && label.sum == ticket->sum)
        return CUDA_SUCCESS;
    da_sim_store_release(store, ticket->size);
    return CUDA_ERROR_INVALID_VALUE;
}

static struct da_sim_allocation *already_open(uint64_t origin, CUdevice device)
{
    struct da_sim_allocation *allocation;
    for (uint64_t next = DA_SIM_SHARED_ADDRESSES;
         (allocation = da_sim_tree_from(da_sim_allocations, next));
         next = da_sim_range_end(&allocation->range))
        if (allocation->origin == origin && allocation->context->device == device)
            break;
    return allocation;
}

CUresult da_sim_ipc_open(CUdeviceptr *out, CUipcMemHandle handle, unsigned flags)
{
    union ticket ticket = {.handle = handle};
    CUcontext context = da_sim_thread.current->root;
    if (!out || flags > CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS || ticket.sum != checksum(&ticket))
        return CUDA_ERROR_INVALID_VALUE;
    if (ticket.pid == (uint64_t)getpid())
        return CUDA_ERROR_INVALID_CONTEXT;
    if (ticket.device != (uint64_t)context->device &&
        (!flags || !da_sim_settings.peer_access || ticket.device >= da_sim_settings.devices))
        return CUDA_ERROR_PEER_ACCESS_UNSUPPORTED;

    struct da_sim_allocation *open = already_open(ticket.sum, context->device);
    if (open) {
        if (open->context != context)
            return CUDA_ERROR_INVALID_CONTEXT;
        open->opens++;
        return ANSWER(out, open->range.start);
    }
    struct da_sim_allocation model = {.range.size = ticket.size,
                                      .kind = DA_SIM_IMPORTED,
                                      .context = context,
                                      .device = (CUdevice)ticket.device,
                                      .opens = 1,
                                      .origin = ticket.sum};
    TRY(open_store(&ticket, &model.store));
    CUresult result = da_sim_allocation_new(model, 0, out);
    if (result)
        da_sim_store_release(&model.store, ticket.size);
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
