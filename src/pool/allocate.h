/* Allocating from a pool: one inline fast path, and one slow path for all that it declines. */
#pragma once

#include "arena/fast.h"
#include "base/numa.h"
#include "checks/checks.h"
#include "pool/registry.h"

DA_INLINE bool da_is_fast_and_current(const struct da_pool *pool)
{
    CUcontext current = NULL;
    da_driver.cuCtxGetCurrent(&current);
    return DA_LIKELY(current == atomic_load_explicit(&pool->fast_handle, memory_order_relaxed));
}

/* Serves the usual case from a da_recent_pool(). False, with nothing changed, for any other. */
DA_INLINE bool da_allocate_fast(struct da_pool *pool, CUdeviceptr *pointer, size_t size)
{
    uint64_t address;
    if (DA_UNLIKELY(!pool || !pointer || !da_is_fast_and_current(pool) ||
                    !da_arena_allocate_fast(&pool->arena, size, &address)))
        return false;
    *pointer = address;
    return true;
}

/*
 * The pool that is to serve this thread's request. NULL if the driver must, as when a capture
 * forbids the thread to allocate, and the driver's answer is the one to give. Needs the driver.
 */
struct da_pool *da_serving_pool(const struct da_memory_kind *kind, uint64_t flavour);

/*
 * Serves a request from a pool, or fails it and says why. `pointer` is not NULL, and `size` not 0.
 */
CUresult da_allocate(struct da_pool *pool, CUdeviceptr *pointer, size_t size);

/* cuMemAlloc and cuMemAllocManaged, after the fast path. */
CUresult da_allocate_on_device(CUdeviceptr *pointer, size_t size);
CUresult da_allocate_managed(CUdeviceptr *pointer, size_t size, unsigned flags);
/* cuMemHostAlloc after the fast path, or with NULL `flags` cuMemAllocHost. */
CUresult da_allocate_pinned(void **pointer, size_t size, const unsigned *flags);

/*
 * The flavour of a pinned request: its flags and this thread's NUMA node. The driver keeps flags
 * for a whole region, and pins it on the node of the thread that asks.
 */
DA_INLINE uint64_t da_pinned_flavour(unsigned flags)
{
    return (uint64_t)da_numa_node() << 32 | flags;
}

/* Describes one of a pool's blocks to src/checks. */
struct da_checked_block da_block_to_check(const struct da_pool *pool, CUdeviceptr pointer,
                                          uint64_t size);
