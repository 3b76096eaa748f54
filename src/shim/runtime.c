/*
 * cudaMalloc and cudaFree, for programs that link the runtime dynamically. These are a short cut
 * only. Anything unusual goes to the caller's real runtime, which keeps its lazy start and its last
 * error right, and which comes back to us through the driver's hooks, where the call is counted.
 * So does every call once UCX has patched the driver's export, since it must see them all.
 */
#include <dlfcn.h>
#include <errno.h>

#include "base/loader.h"
#include "pool/free.h"
#include "shim/hooks.h"
#include "shim/memory.h"

#define RUNTIME "libcudart"
#define INITIALIZATION_ERROR 3

DA_EXPORT int cudaMalloc(void **pointer, size_t size);
DA_EXPORT int cudaFree(void *pointer);

/* The real function for the object that called last, until anything is loaded or unloaded. */
struct memory {
    uintptr_t start;
    uintptr_t end;
    uint64_t generation;
    void *function;
};

static DA_THREAD_LOCAL struct memory real_malloc, real_free;

static bool is_in_runtime(const void *function)
{
    struct da_object object;
    return da_object_at(function, &object) && da_object_is_named(&object, RUNTIME);
}

/*
 * The next definition may be missing, since Python loads libraries RTLD_LOCAL, or may belong to
 * another runtime than the caller's. After a tail call we do not know the caller, and take any.
 */
static void *search(const char *name, const struct da_object *caller)
{
    void *next = da_symbol(RTLD_NEXT, name);
    if (next && !is_in_runtime(next))
        return next;
    void *found = da_object_symbol(caller, name);
    if (!found)
        found = next;
    struct da_object object;
    for (size_t i = 0; !found && da_object_named(RUNTIME, i, &object); i++)
        found = da_object_symbol(&object, name);
    for (size_t i = 0; !found && da_object_named("", i, &object); i++)
        found = da_object_symbol(&object, name);
    return found;
}

static void *real_function(struct memory *memory, const char *name, const void *caller)
{
    uint64_t generation = da_loader_generation();
    if (memory->generation == generation && (uintptr_t)caller >= memory->start &&
        (uintptr_t)caller < memory->end)
        return memory->function;
    int saved = errno;
    struct da_object object;
    if (!da_object_at(caller, &object))
        object = (struct da_object){.path = ""};
    *memory = (struct memory){object.start, object.end, generation, search(name, &object)};
    errno = saved;
    return memory->function;
}

/* This thread's pool, if the runtime would do no more than pass a call on to it. */
static struct da_pool *usual_pool(enum da_kind kind)
{
    struct da_pool *pool = da_recent_pool(kind);
    return pool && !da_nested && da_is_fast_and_current(pool) ? pool : NULL;
}

/* With no recent pool, the hook leaves its fast path and finds the failure. */
static void hand_over(CUresult result)
{
    if (result == DA_DECLINED)
        return;
    da_short_cut_failure = result;
    da_recent_pools[DA_KIND_DEVICE] = NULL;
}

DA_NOINLINE static int allocate_slowly(void **pointer, size_t size, const void *caller)
{
    struct da_pool *pool = DA_IS_PATCHED(cuMemAlloc_v2) ? NULL : usual_pool(DA_KIND_DEVICE);
    CUresult result =
        pool && pointer && size ? da_allocate(pool, (CUdeviceptr *)pointer, size) : DA_DECLINED;
    if (result == CUDA_SUCCESS)
        return 0;
    int (*real)(void **, size_t) = real_function(&real_malloc, "cudaMalloc", caller);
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

DA_NOINLINE static CUresult free_slowly(CUdeviceptr pointer, CUresult result, const void *caller)
{
    if (result == DA_DECLINED && !DA_IS_PATCHED(cuMemFree_v2))
        result = free_if_usual(pointer);
    if (result == CUDA_SUCCESS)
        return result;
    int (*real)(void *) = real_function(&real_free, "cudaFree", caller);
    hand_over(result);
    int error = real ? real((void *)pointer) : INITIALIZATION_ERROR;
    da_take_short_cut_failure();
    return (CUresult)error;
}

DA_DEFINE_FAST_FREE(free_fast, free_slowly)

int cudaMalloc(void **pointer, size_t size)
{
    if (!DA_IS_PATCHED(cuMemAlloc_v2) &&
        da_allocate_fast(da_recent_pool(DA_KIND_DEVICE), (CUdeviceptr *)pointer, size))
        return 0;
    return allocate_slowly(pointer, size, __builtin_return_address(0));
}

int cudaFree(void *pointer)
{
    const void *caller = __builtin_return_address(0);
    if (DA_IS_PATCHED(cuMemFree_v2))
        return (int)free_slowly((CUdeviceptr)pointer, DA_DECLINED, caller);
    return (int)free_fast((CUdeviceptr)pointer, DA_KIND_DEVICE, caller);
}
