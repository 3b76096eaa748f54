#include "pool/free.h"

#include "checks/ledger.h"
#include "pool/checked.h"
#include "pool/process.h"
#include "pool/wait.h"
#include "tracking/capture.h"
#include "tracking/discover.h"

struct block {
    CUdeviceptr pointer;
    struct da_context_pool *pool; /* NULL for a foreign pointer */
    enum da_standing standing;
    uint64_t size;
};

static struct block look_up(CUdeviceptr pointer)
{
    da_process_note_call();
    struct block block = {.pointer = pointer};
    block.pool = da_find_block(pointer, &block.standing, &block.size);
    return block;
}

static bool is_pooled(const struct block *block)
{
    return block->pool && !block->pool->arena.native;
}

static bool may_be_freed_as(const struct block *block, enum da_kind kind)
{
    return block->standing == DA_FOUND && block->pool->owner.kind->freed_as == kind;
}

/* The driver never sees it: to the driver, the first block of a region is the whole region. */
static CUresult reject(const struct block *block)
{
    da_record_count(DA_REJECTED_FREES);
    if (block->pool->checked)
        da_checks_bad_free(block->pointer);
    return CUDA_ERROR_INVALID_VALUE;
}

static void take_leave_of(const struct block *block)
{
    struct da_context_pool *pool = block->pool;
    void (*before_free)(struct da_context_pool *, CUdeviceptr) = pool->before_free;
    if (before_free)
        before_free(pool, block->pointer);
    if (pool->checked)
        da_checks_freed(block->pointer);
}

/* Another thread may have freed the block since it was looked up. */
static CUresult end_life(const struct block *block,
                         enum da_standing (*end)(struct da_arena *, uint64_t))
{
    take_leave_of(block);
    return end(&block->pool->arena, block->pointer) == DA_FOUND ? CUDA_SUCCESS : reject(block);
}

/* `place` is da_fences_add or da_fences_settle. */
static CUresult fence_alone(const struct block *block, struct da_event *events,
                            void (*place)(struct da_fences *, struct da_batch, struct da_event *))
{
    struct da_batch batch;
    take_leave_of(block);
    if (da_arena_retire_alone(&block->pool->arena, block->pointer, &batch) != DA_FOUND) {
        da_events_release(events);
        return reject(block);
    }
    place(&block->pool->fences, batch, events);
    return CUDA_SUCCESS;
}

static CUresult follow(struct da_context_pool *pool, CUresult result, bool may_wait)
{
    if (!may_wait && da_batch_is_due(da_arena_peek_retired(&pool->arena)))
        da_fences_advance(&pool->fences);
    if (result == CUDA_SUCCESS && da_arena_review_is_due(&pool->arena))
        da_give_back(pool, may_wait);
    return result;
}

CUresult da_follow_free(struct da_context_pool *pool)
{
    return follow(pool, CUDA_SUCCESS, pool->free_mode == DA_FREE_WAIT);
}

CUresult da_free_after_wait(struct da_context_pool *pool, CUdeviceptr pointer)
{
    struct block block = {.pointer = pointer, .pool = pool};
    return follow(pool, end_life(&block, da_arena_free), true);
}

#define AS_IT_IS(pointer, result, caller) ((void)(caller), result)
DA_DEFINE_FAST_FREE(free_fast, AS_IT_IS)

CUresult da_free_shared_fast(CUdeviceptr pointer, enum da_kind kind)
{
    return free_fast(pointer, kind, NULL);
}

/*
 * The current context can copy to the block without peer access. The driver's free does not wait
 * for that, so this event is a kindness, and is forgotten when memory is short.
 */
static struct da_event *event_of_stranger(struct da_context_pool *pool)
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

static CUresult free_without_waiting(const struct block *block)
{
    struct da_context_pool *pool = block->pool;
    struct da_event *events = event_of_stranger(pool);
    if (events && da_owner_record_users(&pool->owner, false, &events)) {
        CUresult result = fence_alone(block, events, da_fences_add);
        da_fences_poll(&pool->fences);
        return follow(pool, result, false);
    }
    da_events_release(events);
    return follow(pool, end_life(block, da_arena_retire), false);
}

/* Blocks that were retired before the wait are covered by it too. */
static CUresult wait_and_reclaim(struct da_context_pool *pool)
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
static CUresult free_in_capture(const struct block *block)
{
    struct da_context_pool *pool = block->pool;
    if (!pool->arena.config.grow)
        return end_life(block, da_arena_retire);
    CUresult result = da_wait_by_freeing(pool->owner.context);
    if (result != CUDA_SUCCESS && da_work_is_over(result))
        return result;
    result = end_life(block, da_arena_retire);
    if (da_arena_peek_retired(&pool->arena).bytes >= DA_BATCH_BYTES)
        da_fences_drain(&pool->fences);
    return result;
}

/* When the owner's earlier work has failed the block stays live, as with the driver. */
static CUresult free_after_waiting(const struct block *block)
{
    struct da_context_pool *pool = block->pool;
    CUresult result = wait_and_reclaim(pool);
    if (result == DA_CONTEXT_IS_BUSY)
        return free_in_capture(block);
    if (result != CUDA_SUCCESS)
        return result;
    if (pool->checked)
        da_run_check(da_checks_inspect, pool, block->pointer, block->size);
    return follow(pool, fence_alone(block, event_of_stranger(pool), da_fences_settle), true);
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
static CUresult free_at_once(const struct block *block)
{
    CUresult result = end_life(block, da_arena_free);
    return block->pool->arena.config.idle_cap ? follow(block->pool, result, false) : result;
}

/*
 * A native block leaves our books before the driver has it back, since another thread could be
 * given its address at once, and returns to them if the driver refuses.
 */
struct forwarding {
    struct block *block;
    bool was_native;
    struct da_ledger_free ledger;
};

static struct forwarding begin_forwarding(struct block *block, enum da_kind as)
{
    struct forwarding forwarding = {.block = block};
    struct da_context_pool *pool = block->pool;
    forwarding.was_native = pool && may_be_freed_as(block, as) &&
                            da_arena_disown(&pool->arena, block->pointer, &block->size) == DA_FOUND;
    if (forwarding.was_native) {
        take_leave_of(block);
        return forwarding;
    }
    if (as == DA_KIND_DEVICE)
        da_record_count(DA_FORWARDED_FREES);
    forwarding.ledger = da_ledger_freeing(block->pointer);
    return forwarding;
}

static CUresult end_forwarding(const struct forwarding *forwarding, CUresult result)
{
    const struct block *block = forwarding->block;
    if (!forwarding->was_native)
        return da_ledger_freed(result, &forwarding->ledger);
    if (result != CUDA_SUCCESS &&
        da_arena_adopt(&block->pool->arena, block->pointer, block->size) && block->pool->checked &&
        !da_checks_touch_memory())
        da_run_check(da_checks_allocated, block->pool, block->pointer, block->size);
    return result;
}

static CUresult forward_free(const struct da_memory_kind *kind, struct block *block)
{
    struct forwarding forwarding = begin_forwarding(block, kind->freed_as);
    return end_forwarding(&forwarding, kind->free(block->pointer));
}

CUresult da_free(const struct da_memory_kind *kind, CUdeviceptr pointer)
{
    struct block block = look_up(pointer);
    if (!is_pooled(&block))
        return forward_free(kind, &block);
    if (!may_be_freed_as(&block, kind->freed_as))
        return reject(&block);
    if (block.pool->free_mode == DA_FREE_IMMEDIATE)
        return free_at_once(&block);
    CUresult result = ask_permission(kind);
    if (result != CUDA_SUCCESS)
        return result;
    return block.pool->free_mode == DA_FREE_WAIT ? free_after_waiting(&block)
                                                 : free_without_waiting(&block);
}

/* Stream order is all that the program is owed, so no other work holds the block back. */
static CUresult free_in_stream(const struct block *block, CUstream stream, CUcontext handle)
{
    struct da_context_pool *pool = block->pool;
    struct da_context *user = da_context_for(handle);
    struct da_event *event = NULL;
    CUresult result = CUDA_ERROR_OUT_OF_MEMORY;
    if (user && da_event_after_stream(user, stream, &event))
        result = fence_alone(block, event, da_fences_add);
    else if (da_free_waits_for(&pool->owner, user))
        result = end_life(block, da_arena_retire);
    da_fences_poll(&pool->fences);
    return pool->free_mode == DA_FREE_IMMEDIATE ? result : follow(pool, result, false);
}

CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread)
{
    struct block block = look_up(pointer);
    if (!is_pooled(&block)) {
        struct forwarding forwarding = begin_forwarding(&block, DA_KIND_DEVICE);
        return end_forwarding(&forwarding, forward(pointer, stream));
    }
    if (!may_be_freed_as(&block, DA_KIND_DEVICE))
        return reject(&block);

    stream = da_stream_meant(stream, per_thread);
    CUcontext user;
    CUresult result = da_driver.cuStreamGetCtx(stream, &user);
    if (result != CUDA_SUCCESS)
        return result;
    /* A graph can free only what a graph allocated. */
    if (da_any_capture_is_open() && da_stream_is_capturing(stream))
        return CUDA_ERROR_INVALID_VALUE;
    /* `poison` and `guard` read and fill the block now, so they cannot leave its work pending. */
    if (!da_checks_touch_memory())
        return free_in_stream(&block, stream, user);
    struct da_own_calls calls = da_own_calls_begin();
    result = da_driver.cuStreamSynchronize(stream);
    da_own_calls_end(&calls);
    if (result != CUDA_SUCCESS)
        return result;
    da_run_check(da_checks_inspect, block.pool, pointer, block.size);
    return end_life(&block, da_arena_free);
}

CUresult da_free_later(CUdeviceptr pointer, bool capturing)
{
    struct block block = look_up(pointer);
    if (!is_pooled(&block)) {
        struct forwarding forwarding = begin_forwarding(&block, DA_KIND_DEVICE);
        return end_forwarding(&forwarding, da_driver.cuMemFree_v2(pointer));
    }
    if (!may_be_freed_as(&block, DA_KIND_DEVICE))
        return reject(&block);
    if (capturing)
        return end_life(&block, da_arena_retire);
    if (da_checks_touch_memory())
        return free_after_waiting(&block);
    CUresult result = end_life(&block, da_arena_retire);
    /* With no event to tell when the work is done, only a wait stops the arena from growing. */
    if (!da_have_context_events() && da_arena_pending_bytes(&block.pool->arena) >= DA_BATCH_BYTES)
        da_fences_drain(&block.pool->fences);
    return follow(block.pool, result, false);
}
