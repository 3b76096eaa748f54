/* cuMemFree and cuMemFreeAsync. */
#ifndef DEVALLOC_POOL_FREE_H
#define DEVALLOC_POOL_FREE_H

#include "arena/fast.h"
#include "pool/context.h"

/* The usual `immediate` free. False, with nothing changed or counted, for any other. */
DA_INLINE bool da_free_fast(CUdeviceptr pointer)
{
    struct da_context *context = da_thread.plain;
    return DA_LIKELY(context && atomic_load_explicit(&context->free_mode, memory_order_relaxed) ==
                                    DA_FREE_IMMEDIATE) &&
           da_arena_free_fast(&context->arena, pointer);
}

/* Needs the driver loaded. */
CUresult da_free(CUdeviceptr pointer);

/*
 * For cudaFree: true if it freed a block of an arena. If not, the call goes to the real runtime,
 * so that it learns of any failure, and comes back to da_free() from there.
 */
bool da_free_if_ours(CUdeviceptr pointer);

/* `forward` is the real variant that the program asked for, and `per_thread` says which. */
CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread);

/*
 * Frees behind all the work so far without waiting for it, whatever DEVALLOC_FREE says. With
 * `capturing`, a capture is open that no hook may have seen.
 */
CUresult da_free_later(CUdeviceptr pointer, bool capturing);

#endif
