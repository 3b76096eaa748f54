/* Freeing: one inline fast path, and one slow path for all that it declines. */
#ifndef DEVALLOC_POOL_FREE_H
#define DEVALLOC_POOL_FREE_H

#include "pool/allocate.h"
#include "pool/pressure.h"

/* What the fast path answers when it has changed nothing. No call of the driver's gives it. */
#define DA_DECLINED ((CUresult)-1)

/* Private: the rarer endings of the fast path. */
CUresult da_free_after_wait(struct da_context_pool *pool, CUdeviceptr pointer);
CUresult da_follow_free(struct da_context_pool *pool);

DA_INLINE CUresult da_wait_and_free_fast(struct da_context_pool *pool, CUdeviceptr pointer)
{
    if (DA_UNLIKELY(!da_arena_find_fast(&pool->arena, pointer, NULL)))
        return DA_DECLINED;
    struct da_context *context = atomic_load_explicit(&pool->owner.context, memory_order_relaxed);
    if (DA_UNLIKELY(!context))
        return DA_DECLINED;
    /* A capture that is beginning closes the fast path first, and then looks at this count. */
    context->synchronising++;
    CUresult result = pool->fast_free == DA_FREE_WAIT ? da_driver.cuCtxSynchronize() : DA_DECLINED;
    context->synchronising--;
    if (DA_UNLIKELY(result))
        return result;
    if (DA_UNLIKELY(!da_arena_free_fast(&pool->arena, pointer)))
        return da_free_after_wait(pool, pointer);
    return da_arena_review_is_due(&pool->arena) ? da_follow_free(pool) : CUDA_SUCCESS;
}

DA_INLINE CUresult da_retire_fast(struct da_context_pool *pool, CUdeviceptr pointer)
{
    struct da_batch waiting;
    if (DA_UNLIKELY(!da_arena_retire_fast(&pool->arena, pointer, &waiting)))
        return DA_DECLINED;
    if (DA_UNLIKELY(da_batch_is_due(waiting) || da_arena_review_is_due(&pool->arena)))
        return da_follow_free(pool);
    return CUDA_SUCCESS;
}

/* The usual free in each mode, for one of da_recent_pools. */
DA_INLINE CUresult da_free_fast(struct da_context_pool *pool, CUdeviceptr pointer)
{
    if (DA_UNLIKELY(!pool || !da_state_is_own()))
        return DA_DECLINED;
    int mode = atomic_load_explicit(&pool->fast_free, memory_order_relaxed);
    if (mode == DA_FREE_IMMEDIATE)
        return da_arena_free_fast(&pool->arena, pointer) ? CUDA_SUCCESS : DA_DECLINED;
    if (DA_UNLIKELY(mode == DA_FREE_SLOWLY || !da_is_fast_and_current(pool)))
        return DA_DECLINED;
    return mode == DA_FREE_WAIT ? da_wait_and_free_fast(pool, pointer)
                                : da_retire_fast(pool, pointer);
}

/* The rest need the driver loaded. */

/* The free that goes with `kind`: cuMemFree or cuMemFreeHost. */
CUresult da_free(const struct da_memory_kind *kind, CUdeviceptr pointer);

/* `forward` is the real variant that the program asked for, and `per_thread` says which. */
CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread);

/*
 * Frees behind all the work so far without waiting for it, whatever DEVALLOC_FREE says. With
 * `capturing`, a capture is open that no hook may have seen.
 */
CUresult da_free_later(CUdeviceptr pointer, bool capturing);

#endif
