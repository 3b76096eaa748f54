/* The driver's calls for pinned, managed, stream-ordered and cuMemCreate memory. */
#include "checks/ledger.h"
#include "checks/mapped.h"
#include "pool/pressure.h"
#include "pool/process.h"
#include "shim/hooks.h"
#include "tracking/capture.h"

/* The body of each hook. */
#define INTERCEPTED(call) DA_WITH_DRIVER((da_process_note_call(), call))

/* A call that the driver serves. If it runs out of memory we trim, and it is tried again. */
#define RETRIED(call)                                                                              \
    ({                                                                                             \
        CUresult first = (call);                                                                   \
        da_worth_retrying(first) ? (call) : first;                                                 \
    })

#define ALLOCATED(kind, call, pointer, size)                                                       \
    INTERCEPTED(da_ledger_allocated(RETRIED(call), kind, (CUdeviceptr *)(pointer), size))

CUresult da_hook_cuMemAllocHost_v2(void **pointer, size_t size)
{
    return ALLOCATED(DA_KIND_PINNED, da_driver.cuMemAllocHost_v2(pointer, size), pointer, size);
}

CUresult da_hook_cuMemHostAlloc(void **pointer, size_t size, unsigned flags)
{
    return ALLOCATED(DA_KIND_PINNED, da_driver.cuMemHostAlloc(pointer, size, flags), pointer, size);
}

static CUresult free_pinned(void *pointer)
{
    struct da_ledger_free pending = da_ledger_freeing((CUdeviceptr)pointer);
    return da_ledger_freed(da_driver.cuMemFreeHost(pointer), &pending);
}

CUresult da_hook_cuMemFreeHost(void *pointer)
{
    return INTERCEPTED(free_pinned(pointer));
}

static CUresult allocate_managed(CUdeviceptr *pointer, size_t size, unsigned flags)
{
    da_record_count(DA_FORWARDED_MANAGED);
    CUresult result = RETRIED(da_driver.cuMemAllocManaged(pointer, size, flags));
    return da_ledger_allocated(result, DA_KIND_MANAGED, pointer, size);
}

CUresult da_hook_cuMemAllocManaged(CUdeviceptr *pointer, size_t size, unsigned flags)
{
    return INTERCEPTED(allocate_managed(pointer, size, flags));
}

/* In a capture the call only adds a node to a graph, so it is counted and its bytes are not. */
static CUresult allocated_in_stream(CUresult result, const CUdeviceptr *pointer, size_t size,
                                    CUstream stream)
{
    da_record_count(DA_FORWARDED_STREAM_ORDERED);
    bool in_graph = result == CUDA_SUCCESS && da_stream_is_capturing(stream);
    return da_ledger_allocated(result, DA_KIND_STREAM_ORDERED, pointer, in_graph ? 0 : size);
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define STREAM_ORDERED(symbol, name, since, per_thread, parameters, arguments)                     \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return INTERCEPTED(allocated_in_stream(RETRIED(da_driver.symbol arguments), pointer, size, \
                                               da_stream_meant(stream, per_thread)));              \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_STREAM_ORDERED_HOOKS(STREAM_ORDERED)

CUresult da_hook_cuMemCreate(CUmemGenericAllocationHandle *handle, size_t size,
                             const CUmemAllocationProp *properties, unsigned long long flags)
{
    return INTERCEPTED(da_mapped_created(
        RETRIED(da_driver.cuMemCreate(handle, size, properties, flags)), handle, size, properties));
}

CUresult da_hook_cuMemRetainAllocationHandle(CUmemGenericAllocationHandle *handle, void *pointer)
{
    return INTERCEPTED(da_mapped_retain(handle, pointer));
}

CUresult da_hook_cuMemRelease(CUmemGenericAllocationHandle handle)
{
    return INTERCEPTED(da_mapped_release(handle));
}

CUresult da_hook_cuMemMap(CUdeviceptr pointer, size_t size, size_t offset,
                          CUmemGenericAllocationHandle handle, unsigned long long flags)
{
    return INTERCEPTED(da_mapped_map(pointer, size, offset, handle, flags));
}

CUresult da_hook_cuMemUnmap(CUdeviceptr pointer, size_t size)
{
    return INTERCEPTED(da_mapped_unmap(pointer, size));
}
