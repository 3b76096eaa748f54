#include "pool/free.h"

#include "pool/checked.h"
#include "pool/device.h"
#include "pool/freed.h"
#include "pool/wait.h"
#include "tracking/capture.h"
#include "tracking/discover.h"

CUresult da_follow_free(struct da_pool *pool)
{
    return da_after_free(pool, CUDA_SUCCESS, pool->free_mode == DA_FREE_WAIT);
}

CUresult da_free_after_wait(struct da_pool *pool, CUdeviceptr pointer)
{
    struct da_freed block = {.pointer = pointer, .pool = pool};
    return da_after_free(pool, da_end_block(&block, da_arena_free), true);
}

#define AS_IT_IS(pointer, result, caller) ((void)(caller), result)
DA_DEFINE_FAST_FREE(free_fast, AS_IT_IS)

CUresult da_free_shared_fast(CUdeviceptr pointer, enum da_kind kind)
{
    return free_fast(pointer, kind, NULL);
}

/*
 * The current context can copy to the block without peer access. The driver's free does not wait
 * for that, so this event is optional: it is dropped when memory is short.
 */
static struct da_event *event_of_other_context(struct da_pool *pool)
{
    struct da_event *event = NULL;
    if (pool->owner.kind->shared || da_fences_are_crowded(&pool->fences))
        return NULL;
    struct da_context *current = da_context_root(da_context_current());
    if (current && !da_free_waits_for(&pool->owner, current) &&
        da_event_after_context(current, &event) && event)
        event->optional = true;
    return event;
}

static CUresult free_without_waiting(const struct da_freed *block)
{
    struct da_pool *pool = block->pool;
    struct da_event *events = event_of_other_context(pool);
    if (events && da_owner_record_users(&pool->owner, false, &events)) {
        CUresult result = da_fence_block(block, events, da_fences_add);
        da_fences_poll(&pool->fences);
        return da_after_free(pool, result, false);
    }
    da_events_release(events);
    return da_after_free(pool, da_end_block(block, da_arena_retire), false);
}

/* Blocks that were retired before the wait are covered by it too. */
static CUresult wait_and_reclaim(struct da_pool *pool)
{
    struct da_batch earlier = da_arena_take_retired(&pool->arena);
    if (earlier.blocks)
        da_owner_begin_return(&pool->owner);
    CUresult result = da_wait_for_owner_and_peers(pool->owner.context);
    if (!earlier.blocks)
        return result;
    if (result == CUDA_SUCCESS)
        da_fences_settle(&pool->fences, earlier, NULL);
    else
        da_arena_put_back(&pool->arena, earlier);
    da_owner_end_return(&pool->owner);
    return result;
}

/*
 * Only the driver's own free may wait now. What that waits for is undocumented, so the block is
 * still retired, and the wait is trusted only when much has piled up. A fixed arena promises no
 * driver allocation, and goes without.
 */
static CUresult free_in_capture(const struct da_freed *block)
{
    struct da_pool *pool = block->pool;
    if (!pool->arena.config.grow)
        return da_end_block(block, da_arena_retire);
    CUresult result = da_wait_by_freeing(pool->owner.context);
    if (result != CUDA_SUCCESS && da_work_is_over(result))
        return result;
    result = da_end_block(block, da_arena_retire);
    if (da_arena_peek_retired(&pool->arena).bytes >= DA_BATCH_BYTES)
        da_fences_drain(&pool->fences);
    return result;
}

/* When the owner's earlier work has failed the block stays live, as with the driver. */
static CUresult free_after_waiting(const struct da_freed *block)
{
    struct da_pool *pool = block->pool;
    CUresult result = wait_and_reclaim(pool);
    if (result == DA_CONTEXT_IS_BUSY)
        return free_in_capture(block);
    if (result != CUDA_SUCCESS)
        return result;
    if (pool->checked)
        da_run_check(da_checks_inspect, pool, block->pointer, block->size);
    return da_after_free(
        pool, da_fence_block(block, event_of_other_context(pool), da_fences_settle), true);
}

/* What the driver would say to this thread, which may be to refuse and to invalidate a capture. */
static CUresult ask_permission(const struct da_memory_kind *kind)
{
    CUresult result = da_capture_forbids_thread() ? kind->free(DA_NOWHERE) : CUDA_SUCCESS;
    bool is_about_capture = result >= CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED &&
                            result <= CUDA_ERROR_STREAM_CAPTURE_WRONG_THREAD;
    return is_about_capture ? result : CUDA_SUCCESS;
}

/* Idle pinned memory starves the host with no error, so its cap binds `immediate` too. */
static CUresult free_at_once(const struct da_freed *block)
{
    CUresult result = da_end_block(block, da_arena_free);
    return block->pool->arena.config.idle_cap ? da_after_free(block->pool, result, false) : result;
}

static CUresult forward_free(const struct da_memory_kind *kind, struct da_freed *block)
{
    struct da_forwarding forwarding = da_forwarding_begin(block, kind->freed_as);
    return da_forwarding_end(&forwarding, kind->free(block->pointer));
}

CUresult da_free(const struct da_memory_kind *kind, CUdeviceptr pointer)
{
    struct da_freed block = da_look_up_freed(pointer);
    if (!da_is_pooled(&block))
        return forward_free(kind, &block);
    if (!da_may_be_freed_as(&block, kind->freed_as))
        return da_reject_free(&block);
    if (block.pool->free_mode == DA_FREE_IMMEDIATE)
        return free_at_once(&block);
    CUresult result = ask_permission(kind);
    if (result != CUDA_SUCCESS)
        return result;
    return block.pool->free_mode == DA_FREE_WAIT ? free_after_waiting(&block)
                                                 : free_without_waiting(&block);
}

CUresult da_free_later(CUdeviceptr pointer, bool capturing)
{
    struct da_freed block = da_look_up_freed(pointer);
    if (!da_is_pooled(&block))
        return forward_free(&da_device_memory, &block);
    if (!da_may_be_freed_as(&block, DA_KIND_DEVICE))
        return da_reject_free(&block);
    if (capturing)
        return da_end_block(&block, da_arena_retire);
    if (da_checks_touch_memory())
        return free_after_waiting(&block);
    CUresult result = da_end_block(&block, da_arena_retire);
    /* With no event to tell when the work is done, only a wait stops the arena from growing. */
    if (!da_have_context_events() && da_arena_pending_bytes(&block.pool->arena) >= DA_BATCH_BYTES)
        da_fences_drain(&block.pool->fences);
    return da_after_free(block.pool, result, false);
}
