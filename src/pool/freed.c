#include "pool/freed.h"

#include "arena/fast.h"
#include "pool/checked.h"
#include "pool/lookup.h"
#include "pool/pressure.h"
#include "pool/process.h"

struct da_freed da_look_up_freed(CUdeviceptr pointer)
{
    da_process_note_call();
    struct da_freed block = {.pointer = pointer};
    block.pool = da_find_block(pointer, &block.standing, &block.size);
    return block;
}

bool da_is_pooled(const struct da_freed *block)
{
    return block->pool && !block->pool->arena.native;
}

bool da_may_be_freed_as(const struct da_freed *block, enum da_kind kind)
{
    return block->standing == DA_FOUND && block->pool->owner.kind->freed_as == kind;
}

CUresult da_reject_free(const struct da_freed *block)
{
    da_record_count(DA_REJECTED_FREES);
    if (block->pool->checked)
        da_checks_bad_free(block->pointer);
    return CUDA_ERROR_INVALID_VALUE;
}

static void tell_observers(const struct da_freed *block)
{
    struct da_pool *pool = block->pool;
    void (*before_free)(struct da_pool *, CUdeviceptr) = pool->before_free;
    if (before_free)
        before_free(pool, block->pointer);
    if (pool->checked)
        da_checks_freed(block->pointer);
}

CUresult da_end_block(const struct da_freed *block,
                      enum da_standing (*end)(struct da_arena *, uint64_t))
{
    tell_observers(block);
    return end(&block->pool->arena, block->pointer) == DA_FOUND ? CUDA_SUCCESS
                                                                : da_reject_free(block);
}

CUresult da_fence_block(const struct da_freed *block, struct da_event *events,
                        void (*place)(struct da_fences *, struct da_batch, struct da_event *))
{
    struct da_batch batch;
    tell_observers(block);
    if (da_arena_retire_alone(&block->pool->arena, block->pointer, &batch) != DA_FOUND) {
        da_events_release(events);
        return da_reject_free(block);
    }
    place(&block->pool->fences, batch, events);
    return CUDA_SUCCESS;
}

CUresult da_after_free(struct da_pool *pool, CUresult result, bool may_wait)
{
    if (!may_wait && da_batch_is_due(da_arena_peek_retired(&pool->arena)))
        da_fences_advance(&pool->fences);
    if (result == CUDA_SUCCESS && da_arena_review_is_due(&pool->arena))
        da_give_back(pool, may_wait);
    return result;
}

struct da_forwarding da_forwarding_begin(struct da_freed *block, enum da_kind as)
{
    struct da_forwarding forwarding = {.block = block};
    struct da_pool *pool = block->pool;
    forwarding.was_native = pool && da_may_be_freed_as(block, as) &&
                            da_arena_disown(&pool->arena, block->pointer, &block->size) == DA_FOUND;
    if (forwarding.was_native) {
        tell_observers(block);
        return forwarding;
    }
    if (as == DA_KIND_DEVICE)
        da_record_count(DA_FORWARDED_FREES);
    forwarding.ledger = da_ledger_freeing(block->pointer);
    return forwarding;
}

CUresult da_forwarding_end(const struct da_forwarding *forwarding, CUresult result)
{
    const struct da_freed *block = forwarding->block;
    if (!forwarding->was_native)
        return da_ledger_freed(result, &forwarding->ledger);
    if (result != CUDA_SUCCESS &&
        da_arena_adopt(&block->pool->arena, block->pointer, block->size) && block->pool->checked &&
        !da_checks_touch_memory())
        da_run_check(da_checks_allocated, block->pool, block->pointer, block->size);
    return result;
}
