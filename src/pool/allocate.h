/* cuMemAlloc and cuMemAllocPitch. All but the fast path need the driver loaded. */
#ifndef DEVALLOC_POOL_ALLOCATE_H
#define DEVALLOC_POOL_ALLOCATE_H

#include "arena/fast.h"
#include "pool/context.h"
#include "pool/process.h"

/* The usual case. False, with nothing changed or counted, for any other. */
DA_INLINE bool da_allocate_fast(CUdeviceptr *pointer, size_t size)
{
    struct da_context *context = da_thread.plain;
    CUcontext current;
    uint64_t address;
    if (DA_UNLIKELY(!context || !pointer || da_driver.cuCtxGetCurrent(&current) ||
                    current != atomic_load_explicit(&context->handle, memory_order_relaxed) ||
                    atomic_load_explicit(&da_process.detours, memory_order_relaxed) ||
                    !da_arena_allocate_fast(&context->arena, size, &address)))
        return false;
    *pointer = address;
    return true;
}

/* The same for any strategy, and waiting for the lock: still only from memory that is held. */
bool da_allocate_held(CUdeviceptr *pointer, size_t size);

CUresult da_allocate(CUdeviceptr *pointer, size_t size);
CUresult da_allocate_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                             unsigned element);

#endif
