/*
 * cudaMalloc and cudaFree, for programs that link the runtime dynamically. These are a short cut
 * only. Anything unusual goes to the caller's real runtime, which keeps its lazy start and its last
 * error right, and which comes back to us through the driver's hooks, where the call is counted.
 * So does every call once UCX has patched the driver's export, or a wrapper has been loaded.
 */

#include "pool/fast_free.h"
#include "shim/memory.h"
#include "shim/wrappers.h"

#define INITIALIZATION_ERROR 3

DA_EXPORT int cudaMalloc(void **pointer, size_t size);
DA_EXPORT int cudaFree(void *pointer);

_Static_assert(offsetof(struct da_wiped_page, short_cut) == 8, "as dlsym_entry.S has it");

/* This thread's pool while the short cut is open, and otherwise NULL. */
DA_INLINE struct da_pool *pool_if_open(void)
{
    return (void *)((uintptr_t)da_recent_pools[DA_KIND_DEVICE] &
                    atomic_load_explicit(&da_wiped_page.short_cut, memory_order_relaxed));
}

/*
 * Opens the short cut, unless there is a wrapper: one of the runtime must see every call, and so
 * must one of the driver beneath it.
 */
static bool open_short_cut(void)
{
    if (da_wiped_page.short_cut)
        return true;
    if (!da_state_is_own() || da_has_wrappers())
        return false;
    da_wiped_page.short_cut = UINTPTR_MAX;
    if (da_wrappers != DA_NO_WRAPPERS)
        da_wiped_page.short_cut = 0;
    return true;
}

/* This thread's pool, if the runtime would do no more than pass a call on to it. */
static struct da_pool *usual_pool(enum da_kind kind)
{
    struct da_pool *pool = da_recent_pool(kind);
    return pool && !da_nested && da_is_fast_and_current(pool) ? pool : NULL;
}

/*
 * Leaves a failure for the driver's hook. The recent pool is cleared, so that the hook leaves its
 * fast path and finds it.
 */
static void hand_over(CUresult result)
{
    if (result == DA_DECLINED)
        return;
    da_short_cut_failure = result;
    da_recent_pools[DA_KIND_DEVICE] = NULL;
}

DA_NOINLINE static int allocate_slowly(void **pointer, size_t size, const void *caller)
{
    struct da_pool *pool =
        DA_IS_PATCHED(cuMemAlloc_v2) || !open_short_cut() ? NULL : usual_pool(DA_KIND_DEVICE);
    CUresult result =
        pool && pointer && size ? da_allocate(pool, (CUdeviceptr *)pointer, size) : DA_DECLINED;
    if (result == CUDA_SUCCESS)
        return 0;
    int (*real)(void **, size_t) = da_linked_function("cudaMalloc", caller);
    hand_over(result);
    int error = real ? real(pointer, size) : INITIALIZATION_ERROR;
    da_take_short_cut_failure();
    return error;
}

static bool is_live_in(struct da_pool *pool, CUdeviceptr pointer)
{
    struct da_found found;
    return pool && da_arena_may_hold(&pool->arena, pointer) &&
           da_arena_find(&pool->arena, pointer, &found) == DA_FOUND;
}

static CUresult free_if_usual(CUdeviceptr pointer)
{
    CUresult result = da_free_shared_fast(pointer, DA_KIND_MANAGED);
    if (result == DA_DECLINED && is_live_in(usual_pool(DA_KIND_DEVICE), pointer))
        return da_free(&da_device_memory, pointer);
    return result;
}

DA_NOINLINE static CUresult finish_free(CUdeviceptr pointer, CUresult result, const void *caller)
{
    if (result == DA_DECLINED && !DA_IS_PATCHED(cuMemFree_v2) && open_short_cut())
        result = free_if_usual(pointer);
    if (result == CUDA_SUCCESS)
        return result;
    int (*real)(void *) = da_linked_function("cudaFree", caller);
    hand_over(result);
    int error = real ? real((void *)pointer) : INITIALIZATION_ERROR;
    da_take_short_cut_failure();
    return (CUresult)error;
}

int cudaMalloc(void **pointer, size_t size)
{
    if (!DA_IS_PATCHED(cuMemAlloc_v2) &&
        da_allocate_fast(pool_if_open(), (CUdeviceptr *)pointer, size))
        return 0;
    return allocate_slowly(pointer, size, __builtin_return_address(0));
}

int cudaFree(void *pointer)
{
    const void *caller = __builtin_return_address(0);
    if (DA_IS_PATCHED(cuMemFree_v2))
        return (int)finish_free((CUdeviceptr)pointer, DA_DECLINED, caller);
    return (int)free_fast((CUdeviceptr)pointer, pool_if_open(), caller);
}
