/* Freeing: one inline fast path, and one slow path for all that it declines. */
#pragma once

#include "base/ticks.h"
#include "pool/allocate.h"

/* What the fast path answers when it has changed nothing. No call of the driver's gives it. */
#define DA_DECLINED ((CUresult)-1)

/* Private: the rarer endings of the fast path. */
CUresult da_free_after_wait(struct da_pool *pool, CUdeviceptr pointer, CUresult waited,
                            uint64_t ticks);
CUresult da_follow_free(struct da_pool *pool);

/* The usual free in each mode, for a da_recent_pool() whose `fast_free` is that mode. */

DA_INLINE CUresult da_free_immediate(struct da_pool *pool, CUdeviceptr pointer)
{
    return DA_LIKELY(da_arena_free_fast(&pool->arena, pointer)) ? CUDA_SUCCESS : DA_DECLINED;
}

DA_INLINE CUresult da_free_wait(struct da_pool *pool, CUdeviceptr pointer)
{
    if (DA_UNLIKELY(!da_is_fast_and_current(pool)))
        return DA_DECLINED;
    struct da_waiting_free begun = da_arena_begin_free(&pool->arena, pointer);
    if (DA_UNLIKELY(!begun.link))
        return DA_DECLINED;
    /* A capture that is beginning closes the fast path first, and then awaits the frees begun. */
    if (DA_UNLIKELY(pool->fast_free != DA_FREE_WAIT))
        return da_free_after_wait(pool, pointer, DA_DECLINED, 0);
    uint64_t start = da_ticks();
    CUresult result = da_driver.cuCtxSynchronize();
    if (DA_UNLIKELY(result))
        return da_free_after_wait(pool, pointer, result, 0);
    if (DA_UNLIKELY(!da_arena_end_free(&pool->arena, begun, start)))
        return da_free_after_wait(pool, pointer, CUDA_SUCCESS, da_ticks() - start);
    return da_arena_review_is_due(&pool->arena) ? da_follow_free(pool) : CUDA_SUCCESS;
}

DA_INLINE CUresult da_free_deferred(struct da_pool *pool, CUdeviceptr pointer)
{
    struct da_batch waiting;
    if (DA_UNLIKELY(!da_is_fast_and_current(pool) ||
                    !da_arena_retire_fast(&pool->arena, pointer, &waiting)))
        return DA_DECLINED;
    if (DA_UNLIKELY(da_batch_is_due(waiting) || da_arena_review_is_due(&pool->arena)))
        return da_follow_free(pool);
    return CUDA_SUCCESS;
}

/* The fast path for pinned and managed memory. It may answer DA_DECLINED. */
CUresult da_free_shared_fast(CUdeviceptr pointer, enum da_kind kind);

/* The rest need the driver loaded. */

/* The free that goes with `kind`: cuMemFree or cuMemFreeHost. */
CUresult da_free(const struct da_memory_kind *kind, CUdeviceptr pointer);

/*
 * cuMemFreeAsync. `forward` is the real variant that the program asked for, and `per_thread` says
 * which.
 */
CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread);
/* Frees behind all the work so far without waiting for it, whatever DEVALLOC_FREE says. */
CUresult da_free_later(CUdeviceptr pointer);
