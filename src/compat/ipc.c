/* Exporting blocks, and the table of those that this process has imported. */
#include "compat/ipc.h"

#include "base/message.h"
#include "base/pages.h"
#include "compat/compat.h"
#include "compat/ipc_handles.h"
#include "pool/owner.h"
#include "pool/registry.h"
#include "tracking/context.h"

struct import {
    struct da_range range;
    CUdeviceptr region; /* what the driver mapped, and counts a reference to for each open */
    struct da_context *context;
    uint64_t id;
    uint64_t opens;
};

static struct {
    struct da_lock lock;
    struct da_tree tree;

    struct da_slabs records;
} imports DA_PER_PROCESS;

/* An error of ours, unless the driver would have refused the thread before it got that far. */
static CUresult refuse(CUresult error)
{
    CUresult refusal = da_thread_refusal();
    return refusal ? refusal : error;
}

CUresult da_ipc_export(CUipcMemHandle *handle, CUdeviceptr pointer)
{
    da_note_sharing();
    enum da_address_status status;
    struct da_description block;
    struct da_pool *pool = da_describe_block(pointer, &status, &block);
    if (status == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    if (status != DA_FOUND || !handle || pool->owner.kind->shared)
        return da_driver.cuIpcGetMemHandle(handle, status == DA_NOT_LIVE ? DA_NOWHERE : pointer);

    if (block.paged) {
        da_message("memory from DEVALLOC_BACKING=vmm cannot be shared by IPC; use "
                   "DEVALLOC_BACKING=regions");
        return refuse(CUDA_ERROR_NOT_SUPPORTED);
    }

    if (da_arena_export(&pool->arena, block.address))
        return da_driver.cuIpcGetMemHandle(handle, block.region_base);

    struct da_shared_block shared = {.offset = block.address - block.region_base,
                                     .size = block.size};
    CUresult result = da_driver.cuIpcGetMemHandle(&shared.region, block.region_base);
    if (result != CUDA_SUCCESS)
        return result;
    return da_block_handle_make(handle, &shared, block.region_base, block.id);
}

static void remove_import(struct import *import)
{
    da_tree_remove(&imports.tree, &import->range);
    da_slabs_give(&imports.records, import);
}

static void forget_imports(struct da_context *context)
{
    da_lock(&imports.lock);
    DA_TREE_EACH (range, &imports.tree)
        if (((struct import *)range)->context == context)
            remove_import((struct import *)range);
    da_unlock(&imports.lock);
}

/* Counts one more open of a block. `first` is its record if it is not open yet. */
static bool add_open(struct import first)
{
    da_lock(&imports.lock);
    struct import *import = (struct import *)da_tree_at(&imports.tree, first.range.base);
    if (!import && (import = da_pages_record(&imports.records, sizeof *import))) {
        *import =
            (struct import){{.base = first.range.base}, first.region, first.context, first.id, 0};
        da_tree_insert(&imports.tree, &import->range);
    }
    if (import) {
        import->range.size = first.range.size;
        import->opens++;
    }
    da_unlock(&imports.lock);
    return import != NULL;
}

static bool note_import(CUdeviceptr region, const struct da_shared_block *shared)
{
    static struct da_listener listener = {.ended = forget_imports};
    da_listen(&listener);
    return add_open(
        (struct import){.range = {.base = region + shared->offset, .size = shared->size},
                        .region = region,
                        .context = da_context_root(da_context_current()),
                        .id = da_new_block_id()});
}

static CUresult open_handle(CUresult (*open)(CUdeviceptr *, CUipcMemHandle, unsigned),
                            CUdeviceptr *pointer, CUipcMemHandle handle, unsigned flags)
{
    if (!pointer || !da_is_block_handle(&handle))
        return open(pointer, handle, flags);
    struct da_shared_block shared;
    CUdeviceptr region;
    CUresult result = da_block_handle_read(&handle, &shared);
    if (result != CUDA_SUCCESS)
        return refuse(result);
    /* The first variant may refuse a second open, and two blocks may share a region. */
    if (da_driver_has((const void *)da_driver.cuIpcOpenMemHandle_v2))
        open = da_driver.cuIpcOpenMemHandle_v2;
    result = open(&region, shared.region, flags);
    if (result != CUDA_SUCCESS)
        return result;
    if (!note_import(region, &shared)) {
        da_driver.cuIpcCloseMemHandle(region);
        return CUDA_ERROR_OUT_OF_MEMORY;
    }
    *pointer = region + shared.offset;
    return CUDA_SUCCESS;
}

CUresult da_ipc_open(CUresult (*open)(CUdeviceptr *, CUipcMemHandle, unsigned),
                     CUdeviceptr *pointer, CUipcMemHandle handle, unsigned flags)
{
    da_note_call();
    CUresult result = open_handle(open, pointer, handle, flags);
    if (result == CUDA_SUCCESS && flags & CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS)
        da_note_lazy_peer_access(*pointer);
    return result;
}

static bool maps_region(CUdeviceptr region)
{
    const struct da_range *first = da_tree_from(&imports.tree, region);
    return first && ((const struct import *)first)->region == region;
}

/*
 * Gives up one open of the block at `pointer`, and returns the import as it was. Its `opens` is 0
 * if there was none.
 */
static struct import take_open(CUdeviceptr pointer, bool *is_region)
{
    da_lock(&imports.lock);
    struct import *import = (struct import *)da_tree_at(&imports.tree, pointer);
    struct import found = import ? *import : (struct import){0};
    *is_region = maps_region(pointer);
    if (import && !--import->opens)
        remove_import(import);
    da_unlock(&imports.lock);
    return found;
}

CUresult da_ipc_close(CUdeviceptr pointer)
{
    bool is_region;
    struct import import = take_open(pointer, &is_region);
    /* A second close of a region's first block must not unmap its neighbours. */
    if (!import.opens)
        return da_driver.cuIpcCloseMemHandle(is_region ? DA_NOWHERE : pointer);
    /*
     * The driver's unmapping of a block would wait for our work on it. Dropping a reference to its
     * region does not, so we wait.
     */
    if (import.opens == 1)
        da_wait_for(import.context);
    CUresult result = da_driver.cuIpcCloseMemHandle(import.region);
    if (result != CUDA_SUCCESS)
        add_open(import);
    return result;
}

bool da_ipc_describe(CUdeviceptr pointer, struct da_description *description)
{
    da_lock(&imports.lock);
    const struct import *import = (struct import *)da_tree_containing(&imports.tree, pointer);
    if (import)
        *description = (struct da_description){.address = import->range.base,
                                               .size = import->range.size,
                                               .id = import->id,
                                               .region_base = import->region};
    da_unlock(&imports.lock);
    return import != NULL;
}
