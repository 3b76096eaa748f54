/*
 * A slow free looks its block up, waits if its mode says so, ends the block's life, and lets the
 * arena give memory back.
 */
#include "pool/free.h"

#include "pool/fast_free.h"
#include "pool/forward.h"
#include "stats/shared.h"
#include "tracking/capture.h"
#include "tracking/context.h"

struct freed {
    CUdeviceptr pointer;
    struct da_pool *pool; /* NULL if the driver has to free it */
    enum da_address_status status;
    struct da_found found;
};

static struct freed look_up(CUdeviceptr pointer)
{
    da_note_call();
    struct freed block = {.pointer = pointer};
    block.pool = da_find_block(pointer, &block.status, &block.found);
    return block;
}

/* Whether it is the start of a live block, and the free for `kind` is the right one. */
static bool may_be_freed_as(const struct freed *block, enum da_kind kind)
{
    return block->status == DA_FOUND && block->pool->owner.kind->freed_as == kind;
}

/* Answers a bad free without the driver, to which a region's first block is the whole region. */
static CUresult reject(const struct freed *block)
{
    da_tally_add(DA_REJECTED_FREES);
    if (block->pool->checked)
        da_checks_bad_free(block->pointer);
    return CUDA_ERROR_INVALID_VALUE;
}

static CUresult forward_free(const struct da_memory_kind *kind, CUdeviceptr pointer)
{
    struct da_record block = da_forwarded_free_begin(pointer, kind->freed_as);
    return da_forwarded_free_end(kind->free(pointer), &block);
}

static void inspect(const struct freed *block)
{
    struct da_description description;
    struct da_checked_block checked =
        da_block_to_check(block->pool, block->pointer, block->found.size);
    bool is_guarded =
        checked.before &&
        da_arena_describe(&block->pool->arena, block->pointer, &description) == DA_FOUND &&
        description.marks & DA_GUARDED_MARK;
    da_checks_inspect(&checked, is_guarded);
}

static void prepare_free(const struct freed *block)
{
    struct da_pool *pool = block->pool;
    void (*before_free)(struct da_pool *, CUdeviceptr) = pool->before_free;
    if (before_free)
        before_free(pool, block->pointer);
}

/*
 * Ends a block with da_arena_free or da_arena_retire. It rejects one that another thread has freed
 * since the look-up.
 */
static CUresult end_block(const struct freed *block,
                          enum da_address_status (*end)(struct da_arena *, uint64_t))
{
    prepare_free(block);
    return end(&block->pool->arena, block->pointer) == DA_FOUND ? CUDA_SUCCESS : reject(block);
}

/* As end_block(), but hands the block and the events to da_fences_add or da_fences_settle. */
static CUresult fence_block(const struct freed *block, struct da_event *events,
                            void (*place)(struct da_fences *, struct da_batch, struct da_event *))
{
    struct da_batch batch;
    prepare_free(block);
    if (da_arena_retire_alone(&block->pool->arena, block->pointer, &batch) != DA_FOUND) {
        da_events_release(events);
        return reject(block);
    }
    place(&block->pool->fences, batch, events);
    return CUDA_SUCCESS;
}

CUresult da_follow_free(struct da_pool *pool)
{
    da_arena_after_plain_free(&pool->arena);
    return CUDA_SUCCESS;
}

CUresult da_free_after_wait(struct da_pool *pool, CUdeviceptr pointer, CUresult waited,
                            uint64_t ticks)
{
    CUresult result = waited;
    da_arena_cancel_free(&pool->arena);
    da_tally_ticks(DA_WAITING_TICKS, ticks);
    if (result == CUDA_SUCCESS)
        result = end_block(&(struct freed){.pointer = pointer, .pool = pool}, da_arena_free);
    return result == CUDA_SUCCESS ? da_follow_free(pool) : result;
}

/* The callers of da_free_shared_fast() go on to the slow path themselves. */
static CUresult finish_free(CUdeviceptr pointer, CUresult result, const void *caller)
{
    (void)pointer, (void)caller;
    return result;
}

CUresult da_free_shared_fast(CUdeviceptr pointer, enum da_kind kind)
{
    return free_fast(pointer, da_recent_pool(kind), NULL);
}

/*
 * An event on the current context, if a free does not wait for it: it can still copy to the block
 * without peer access. The driver's free ignores such copies, so the event is optional.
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

static CUresult free_without_waiting(const struct freed *block)
{
    struct da_pool *pool = block->pool;
    struct da_event *events = event_of_other_context(pool);
    if (!events || !da_owner_record_users(&pool->owner, false, &events)) {
        da_events_release(events);
        return end_block(block, da_arena_retire);
    }
    CUresult result = fence_block(block, events, da_fences_add);
    da_fences_poll(&pool->fences);
    return result;
}

/*
 * Waits for the owner and its peers. The wait also covers the blocks that were retired before it.
 */
static CUresult wait_for_device(const struct freed *block)
{
    struct da_pool *pool = block->pool;
    if (!block->found.has_retired)
        return da_wait_for_owner_and_peers(pool->owner.context);
    struct da_batch earlier = da_arena_take_retired(&pool->arena);
    CUresult result = da_wait_for_owner_and_peers(pool->owner.context);
    if (result == CUDA_SUCCESS)
        da_fences_settle(&pool->fences, earlier, NULL);
    else
        da_arena_put_back(&pool->arena, earlier);
    return result;
}

/*
 * Frees during a capture, when only the driver's own free may wait. What that waits for is
 * undocumented, so the block is still retired, and the wait is trusted only when much has piled up.
 * A fixed arena promises no driver allocation, so it skips the wait.
 */
static CUresult free_in_capture(const struct freed *block)
{
    struct da_pool *pool = block->pool;
    if (!pool->arena.config.grow)
        return end_block(block, da_arena_retire);
    CUresult result = da_wait_by_freeing(pool->owner.context);
    if (result != CUDA_SUCCESS && da_work_is_over(result))
        return result;
    result = end_block(block, da_arena_retire);
    if (da_arena_peek_retired(&pool->arena).bytes >= DA_BATCH_BYTES)
        da_fences_drain(&pool->fences);
    return result;
}

/*
 * A `wait` free. If the owner's earlier work has failed, the block stays live, as with the driver.
 */
static CUresult free_after_waiting(const struct freed *block)
{
    struct da_pool *pool = block->pool;
    CUresult result = wait_for_device(block);
    if (result != CUDA_SUCCESS)
        return result == DA_CONTEXT_IS_BUSY ? free_in_capture(block) : result;
    if (pool->checked)
        inspect(block);
    struct da_event *event = event_of_other_context(pool);
    bool others_may_use_it = pool->owner.kind->shared && !da_owner_is_alone(&pool->owner);
    if (event || others_may_use_it || pool->fences.has_barrier || pool->fences.count)
        return fence_block(block, event, da_fences_settle);
    return end_block(block, da_arena_free);
}

/*
 * If a capture forbids this thread to free, has the driver refuse, which invalidates the capture
 * just as it would without devalloc.
 */
static CUresult ask_permission(const struct da_memory_kind *kind)
{
    CUresult result = da_capture_forbids_thread() ? kind->free(DA_NOWHERE) : CUDA_SUCCESS;
    bool is_about_capture = result >= CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED &&
                            result <= CUDA_ERROR_STREAM_CAPTURE_WRONG_THREAD;
    return is_about_capture ? result : CUDA_SUCCESS;
}

/*
 * What the driver says when this thread frees a real block of the pool's context. A block that it
 * refuses to free is left to end with the context, since freeing it there would wait.
 */
static CUresult try_dummy_free(const struct da_owner *owner, CUresult otherwise)
{
    struct da_entered entered;
    CUdeviceptr dummy;
    if (da_context_enter(&entered, owner->context) != CUDA_SUCCESS)
        return otherwise;
    CUresult allocated = owner->kind->allocate(&dummy, 1, owner->flavour);
    da_context_leave(&entered);
    return allocated == CUDA_SUCCESS ? owner->kind->free(dummy) : otherwise;
}

/*
 * The driver's error if it would refuse this thread any free. CUDA does not say whether a free
 * needs a context, and a driver may find one from a real address. So a real free confirms that it
 * does.
 */
static CUresult refusal_of_thread(const struct da_owner *owner)
{
    static _Atomic(CUresult) confirmed[DA_KINDS];
    CUresult refusal = da_thread_refusal();
    if (!refusal || owner->kind->free(DA_NOWHERE) != refusal)
        return CUDA_SUCCESS;
    if (refusal == CUDA_ERROR_NOT_PERMITTED || confirmed[owner->kind->id] == refusal)
        return refusal;
    if (try_dummy_free(owner, refusal) != refusal)
        return CUDA_SUCCESS;
    confirmed[owner->kind->id] = refusal;
    return refusal;
}

static CUresult free_block(const struct da_memory_kind *kind, struct freed block)
{
    /*
     * An importer may have the driver's handle for a sealed region, so its free waits in any mode.
     */
    enum da_free_mode mode =
        block.found.is_sealed ? DA_FREE_WAIT : block.pool->arena.config.free_mode;
    CUresult result =
        mode == DA_FREE_IMMEDIATE ? end_block(&block, da_arena_free) : ask_permission(kind);
    if (result == CUDA_SUCCESS && mode != DA_FREE_IMMEDIATE)
        result = mode == DA_FREE_WAIT ? free_after_waiting(&block) : free_without_waiting(&block);
    if (result == CUDA_SUCCESS && block.found.is_sealed)
        da_arena_after_free(&block.pool->arena, true);
    return result == CUDA_SUCCESS ? da_follow_free(block.pool) : result;
}

CUresult da_free(const struct da_memory_kind *kind, CUdeviceptr pointer)
{
    struct freed block = look_up(pointer);
    if (!block.pool)
        return forward_free(kind, pointer);
    /* An `immediate` free promises to make no driver call. */
    bool may_ask = block.pool->arena.config.free_mode != DA_FREE_IMMEDIATE;
    CUresult refusal = may_ask ? refusal_of_thread(&block.pool->owner) : CUDA_SUCCESS;
    if (refusal)
        return refusal;
    /* Only now, so that no fast path opens for a thread that runs callbacks. */
    da_recent_pools[block.pool->owner.kind->id] = block.pool;
    return may_be_freed_as(&block, kind->freed_as) ? free_block(kind, block) : reject(&block);
}

CUresult da_free_later(CUdeviceptr pointer)
{
    struct freed block = look_up(pointer);
    if (!block.pool || !may_be_freed_as(&block, DA_KIND_DEVICE))
        return block.pool ? reject(&block) : forward_free(&da_device_memory, pointer);
    struct da_arena *arena = &block.pool->arena;
    if (da_context_is_capturing(block.pool->owner.context))
        return end_block(&block, da_arena_retire);
    if (da_checks_touch_memory())
        return free_block(&da_device_memory, block);
    CUresult result = end_block(&block, da_arena_retire);
    /* With no event to tell when the work is done, only a wait stops the arena from growing. */
    bool must_wait = !da_have_context_events() && da_arena_pending_bytes(arena) >= DA_BATCH_BYTES;
    if (must_wait)
        da_fences_drain(&block.pool->fences);
    da_arena_after_free(arena, must_wait);
    return result;
}

/*
 * Frees behind one stream's work alone, which is all that cuMemFreeAsync promises. If no event can
 * be recorded, and no later wait would cover that stream, the driver's error is the answer.
 */
static CUresult free_in_stream(const struct freed *block, CUstream stream, CUcontext handle)
{
    struct da_pool *pool = block->pool;
    struct da_context *user = da_context_for(handle);
    struct da_event *event = NULL;
    CUresult result = user ? da_event_after_stream(user, stream, &event) : CUDA_ERROR_OUT_OF_MEMORY;
    if (da_work_is_over(result))
        result = fence_block(block, event, da_fences_add);
    else if (da_free_waits_for(&pool->owner, user))
        result = end_block(block, da_arena_retire);
    da_fences_poll(&pool->fences);
    if (pool->arena.config.frees_give_back)
        da_arena_after_free(&pool->arena, false);
    return result;
}

CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread)
{
    struct freed block = look_up(pointer);
    if (!block.pool)
        return da_forward_free_async(forward, pointer, stream, per_thread);
    stream = da_stream_meant(stream, per_thread);
    CUcontext user;
    CUresult result = da_driver.cuStreamGetCtx(stream, &user);
    if (result != CUDA_SUCCESS)
        return result;
    if (!may_be_freed_as(&block, DA_KIND_DEVICE))
        return reject(&block);
    /* A graph can free only what a graph allocated. */
    if (da_any_capture_is_open() && da_stream_is_capturing(stream))
        return CUDA_ERROR_INVALID_VALUE;
    /* `poison` and `guard` read and fill the block now, so they cannot leave its work pending. */
    if (!da_checks_touch_memory())
        return free_in_stream(&block, stream, user);
    struct da_own_calls calls = da_own_calls_begin();
    result = DA_WAITING(da_driver.cuStreamSynchronize(stream));
    da_own_calls_end(&calls);
    if (result != CUDA_SUCCESS)
        return result;
    inspect(&block);
    return end_block(&block, da_arena_free);
}
