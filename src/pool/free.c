#include "pool/free.h"

#include "checks/ledger.h"
#include "pool/checked.h"
#include "pool/process.h"
#include "tracking/capture.h"
#include "tracking/peers.h"

struct block {
    CUdeviceptr pointer;
    struct da_context *context; /* NULL for a foreign pointer */
    enum da_standing standing;
    uint64_t size;
};

/* A failure that cudaFree met, on its way round through the runtime. It may not happen twice. */
static DA_THREAD_LOCAL struct failure {
    CUdeviceptr pointer;
    CUresult result;
} failed;

static struct block look_up(CUdeviceptr pointer)
{
    struct block block = {.pointer = pointer};
    block.context = da_context_find(pointer, &block.standing, &block.size);
    return block;
}

static bool in_arena(const struct block *block)
{
    return block->context && !block->context->arena.native;
}

/* The driver never sees it: to the driver, the first block of a region is the whole region. */
static CUresult reject(const struct block *block)
{
    da_process.rejected_frees++;
    if (block->context->checks)
        da_checks_bad_free(block->pointer);
    return CUDA_ERROR_INVALID_VALUE;
}

/* Another thread may have freed the block since it was looked up. */
static CUresult finish(const struct block *block,
                       enum da_standing (*end_life)(struct da_arena *, uint64_t))
{
    if (block->context->checks)
        da_checks_freed(block->pointer);
    return end_life(&block->context->arena, block->pointer) == DA_FOUND ? CUDA_SUCCESS
                                                                        : reject(block);
}

static CUresult free_behind_event(const struct block *block)
{
    CUresult result = finish(block, da_arena_retire);
    if (da_batch_is_due(da_arena_peek_retired(&block->context->arena)))
        da_order_advance(block->context);
    return result;
}

/*
 * The owner's event or wait does not cover what the freeing context has queued. If that cannot be
 * waited for now, it counts as a peer, and whoever reclaims the block will wait for it.
 */
static CUresult cover(const struct block *block, CUcontext user)
{
    CUcontext owner = block->context->handle;
    if (!user || user == owner || da_order_wait_for(user) == CUDA_SUCCESS)
        return CUDA_SUCCESS;
    return da_peer_assume(owner, user);
}

static CUresult park(const struct block *block)
{
    CUresult result = cover(block, da_current_handle());
    return result == CUDA_SUCCESS ? finish(block, da_arena_retire) : result;
}

/* When earlier work has failed the block stays live, as with the driver. */
static CUresult free_after_waiting(const struct block *block)
{
    CUresult result = da_order_wait(block->context);
    if (result == DA_CAPTURE_OPEN)
        return park(block);
    if (result != CUDA_SUCCESS)
        return result;
    if (block->context->checks)
        da_run_check(da_checks_inspect, block->context, block->pointer, block->size);
    result = finish(block, da_arena_free);
    struct da_arena *arena = &block->context->arena;
    if (da_arena_review_is_due(arena) && da_arena_review(arena))
        da_arena_give_back(arena);
    return result;
}

static CUresult free_in_order_of(const struct block *block, CUcontext user)
{
    CUresult result = cover(block, user);
    if (result != CUDA_SUCCESS)
        return result;
    if (block->context->checks && da_checks_touch_memory())
        return free_after_waiting(block);
    return free_behind_event(block);
}

static CUresult free_from_arena(const struct block *block)
{
    if (block->standing != DA_FOUND)
        return reject(block);
    switch (atomic_load(&block->context->free_mode)) {
    case DA_FREE_IMMEDIATE:
        return finish(block, da_arena_free);
    case DA_FREE_DEFERRED:
        return free_in_order_of(block, da_current_handle());
    default:
        return free_after_waiting(block);
    }
}

/*
 * A native block leaves our books before the driver has it back, since another thread could be
 * given its address at once, and returns to them if the driver refuses.
 */
static CUresult forward_free(struct block *block, CUresult (*in_stream)(CUdeviceptr, CUstream),
                             CUstream stream)
{
    struct da_context *context = block->context;
    bool counted =
        context && da_arena_disown(&context->arena, block->pointer, &block->size) == DA_FOUND;
    if (!counted)
        da_process.forwarded_frees++;
    else if (context->checks)
        da_checks_freed(block->pointer);
    struct da_ledger_free pending = da_ledger_freeing(block->pointer);
    CUresult result =
        in_stream ? in_stream(block->pointer, stream) : da_driver.cuMemFree_v2(block->pointer);
    if (result != CUDA_SUCCESS && counted)
        da_arena_adopt(&context->arena, block->pointer, block->size);
    return da_ledger_freed(result, &pending);
}

/* The usual `deferred` free. */
static bool retire_fast(CUdeviceptr pointer)
{
    struct da_context *context = da_thread.plain;
    struct da_batch waiting;
    if (!context || context->free_mode != DA_FREE_DEFERRED ||
        da_current_handle() != context->handle ||
        !da_arena_retire_fast(&context->arena, pointer, &waiting))
        return false;
    if (da_batch_is_due(waiting))
        da_order_advance(context);
    return true;
}

CUresult da_free(CUdeviceptr pointer)
{
    if (DA_UNLIKELY(failed.result)) {
        struct failure earlier = failed;
        failed.result = CUDA_SUCCESS;
        if (earlier.pointer == pointer)
            return earlier.result;
    }
    if (retire_fast(pointer))
        return CUDA_SUCCESS;
    da_process_note_call();
    struct block block = look_up(pointer);
    return in_arena(&block) ? free_from_arena(&block) : forward_free(&block, NULL, NULL);
}

bool da_free_if_ours(CUdeviceptr pointer)
{
    if (retire_fast(pointer))
        return true;
    struct block block = look_up(pointer);
    /* With no context current, the runtime's cudaFree would make one so. */
    if (!in_arena(&block) || block.standing != DA_FOUND || !da_current_handle())
        return false;
    failed = (struct failure){pointer, free_from_arena(&block)};
    return failed.result == CUDA_SUCCESS;
}

CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread)
{
    da_process_note_call();
    struct block block = look_up(pointer);
    if (!in_arena(&block))
        return forward_free(&block, forward, stream);
    if (block.standing != DA_FOUND)
        return reject(&block);

    stream = da_stream_meant(stream, per_thread);
    CUcontext user;
    CUresult result = da_driver.cuStreamGetCtx(stream, &user);
    if (result != CUDA_SUCCESS)
        return result;
    /* A graph can free only what a graph allocated. */
    if (da_process.detours && da_stream_is_capturing(stream))
        return CUDA_ERROR_INVALID_VALUE;
    return free_in_order_of(&block, user);
}

CUresult da_free_later(CUdeviceptr pointer, bool capturing)
{
    struct block block = look_up(pointer);
    if (!in_arena(&block))
        return forward_free(&block, NULL, NULL);
    if (block.standing != DA_FOUND)
        return reject(&block);
    return capturing ? finish(&block, da_arena_retire) : free_in_order_of(&block, NULL);
}
