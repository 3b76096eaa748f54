/*
 * The whole fast path of a free, compiled into each file that has a hook for one. That file defines
 * finish_free(), which gets every free that has not succeeded: `result` is DA_DECLINED or an error.
 *
 * Each mode is a function of its own, reached by a jump, so that none saves registers for another.
 */
#pragma once

#include "pool/free.h"

static CUresult finish_free(CUdeviceptr pointer, CUresult result, const void *caller);

DA_NOINLINE static CUresult free_fast_wait(CUdeviceptr pointer, struct da_pool *pool,
                                           const void *caller)
{
    CUresult result = da_free_wait(pool, pointer);
    return DA_LIKELY(result == CUDA_SUCCESS) ? result : finish_free(pointer, result, caller);
}

DA_NOINLINE static CUresult free_fast_deferred(CUdeviceptr pointer, struct da_pool *pool,
                                               const void *caller)
{
    CUresult result = da_free_deferred(pool, pointer);
    return DA_LIKELY(result == CUDA_SUCCESS) ? result : finish_free(pointer, result, caller);
}

DA_NOINLINE static CUresult free_fast_immediate(CUdeviceptr pointer, struct da_pool *pool,
                                                const void *caller)
{
    CUresult result = da_free_immediate(pool, pointer);
    return DA_LIKELY(result == CUDA_SUCCESS) ? result : finish_free(pointer, result, caller);
}

/* `pool` is this thread's recent one, and may be NULL. */
DA_INLINE CUresult free_fast(CUdeviceptr pointer, struct da_pool *pool, const void *caller)
{
    if (DA_UNLIKELY(!pool))
        return finish_free(pointer, DA_DECLINED, caller);
    int mode = atomic_load_explicit(&pool->fast_free, memory_order_relaxed);
    if (DA_LIKELY(mode == DA_FREE_WAIT))
        return free_fast_wait(pointer, pool, caller);
    if (mode == DA_FREE_DEFERRED)
        return free_fast_deferred(pointer, pool, caller);
    return mode == DA_FREE_IMMEDIATE ? free_fast_immediate(pointer, pool, caller)
                                     : finish_free(pointer, DA_DECLINED, caller);
}
