#include "pool/allocate.h"

#include <assert.h>

#include "base/message.h"
#include "checks/report.h"
#include "pool/checked.h"
#include "pool/device.h"
#include "pool/explain.h"
#include "pool/forward.h"
#include "pool/pressure.h"
#include "pool/process.h"
#include "tracking/capture.h"

#define MOST_PENDING (256 * DA_MIB)

bool da_may_pool(const struct da_memory_kind *kind)
{
    static atomic_bool has_spoken;
    if (!(da_process_settings()->pooled & 1U << kind->id))
        return false;
    if (da_have_context_events())
        return true;
    if (!atomic_exchange(&has_spoken, true))
        da_message("pooling pinned or managed memory needs a driver for CUDA 12.5 or later, so the "
                   "driver serves it");
    return false;
}

/* Work that never ends, in any context, would keep every freed block and so exhaust the host. */
static bool has_too_much_pending(struct da_pool *pool)
{
    if (!pool->owner.kind->shared || da_arena_pending_bytes(&pool->arena) <= MOST_PENDING)
        return false;
    da_fences_collect(&pool->fences);
    return da_arena_pending_bytes(&pool->arena) > MOST_PENDING;
}

struct da_pool *da_serving_pool(const struct da_memory_kind *kind, uint64_t flavour)
{
    struct da_pool *recent = da_recent_pool(kind->id);
    if (recent && !kind->shared && !da_nested && da_is_fast_and_current(recent))
        return recent;
    da_process_note_call();
    struct da_pool *pool = da_capture_forbids_thread() ? NULL : da_current_pool(kind, flavour);
    return pool && !has_too_much_pending(pool) ? pool : NULL;
}

/*
 * An event that has just been recorded has seldom passed, and costs microseconds. So `deferred`
 * lets a few freed blocks wait for the next batch, and grows meanwhile.
 */
static void reclaim(struct da_pool *pool, uint64_t pending)
{
    if (pool->free_mode == DA_FREE_DEFERRED && pending < da_arena_held_bytes(&pool->arena) / 4)
        da_fences_poll(&pool->fences);
    else
        da_fences_collect(&pool->fences);
}

static struct da_allocation from_arena(struct da_pool *pool, uint64_t size)
{
    struct da_arena *arena = &pool->arena;
    struct da_allocation reused = {.outcome = DA_NO_ROOM};
    uint64_t pending = da_arena_pending_bytes(arena);
    /* Without a fast path, every allocation comes here, and most find room. */
    if (pending && (pool->checked || !arena->fast))
        reused = da_arena_allocate(arena, size, DA_REUSE);
    if (reused.outcome != DA_NO_ROOM)
        return reused;
    if (pending)
        reclaim(pool, pending);
    if (da_arena_allocate_fast(arena, size, &reused.address))
        return (struct da_allocation){.outcome = DA_SERVED, .address = reused.address};
    struct da_allocation grown = da_arena_allocate(arena, size, DA_GROW);
    return da_lacks_room(grown.outcome) ? da_relieve(pool, size, grown) : grown;
}

/*
 * A strategy's rounding, or our own lack of host memory, must not fail what the driver could
 * serve. But a limit and a fixed arena are promises about what we take.
 */
static bool driver_may_serve(const struct da_arena *arena, enum da_outcome outcome)
{
    const struct da_budget *budget = arena->config.budget;
    return (outcome == DA_HOST_FULL || (outcome == DA_DEVICE_FULL && !arena->native)) &&
           arena->config.grow && !(budget && budget->limit);
}

static CUresult from_driver(const struct da_owner *owner, CUdeviceptr *pointer, size_t size)
{
    CUresult result = owner->kind->allocate(pointer, size, owner->flavour);
    if (result != CUDA_SUCCESS)
        return result;
    if (owner->kind->on_device)
        da_record_count(owner->kind->shared ? DA_FORWARDED_MANAGED : DA_FORWARDED_ALLOCATIONS);
    return da_ledger_allocated(result, owner->kind->id, pointer, size);
}

CUresult da_allocate(struct da_pool *pool, CUdeviceptr *pointer, size_t size)
{
    assert(pointer && size && !da_nested);
    struct da_allocation got = from_arena(pool, size);
    if (got.outcome == DA_SERVED) {
        if (pool->checked)
            da_run_check(da_checks_allocated, pool, got.address, size);
        *pointer = got.address;
        return CUDA_SUCCESS;
    }
    if (got.outcome == DA_BACKING_FAILED)
        return (CUresult)got.backing_error;
    if (got.outcome == DA_HOST_FULL && size > da_driver_free_bytes())
        da_trim(pool->owner.device);
    if (driver_may_serve(&pool->arena, got.outcome) &&
        from_driver(&pool->owner, pointer, size) == CUDA_SUCCESS)
        return CUDA_SUCCESS;
    da_arena_count_failure(&pool->arena, size);
    da_explain_failure(pool, size, got.outcome);
    da_report_out_of_memory();
    return CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_allocate_on_device(CUdeviceptr *pointer, size_t size)
{
    struct da_pool *pool = da_serving_pool(&da_device_memory, 0);
    if (pool && pointer && size) {
        /* A fixed arena promises no driver allocation after its first, and learning this is one. */
        if (!pool->arena.config.grow && !pool->arena.native && !pool->pitch_unit)
            pool->pitch_unit = da_device_pitch_unit(&pool->owner);
        return da_allocate(pool, pointer, size);
    }
    da_record_count(DA_FORWARDED_ALLOCATIONS);
    CUresult result = DA_RETRIED(da_driver.cuMemAlloc_v2(pointer, size), DA_CURRENT_DEVICE, size);
    return da_ledger_allocated(result, DA_KIND_DEVICE, pointer, size);
}
