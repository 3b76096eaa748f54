/* The slow path of an allocation: choosing the pool for each kind, and failing. */
#include "pool/allocate.h"

#include <assert.h>

#include "base/message.h"
#include "ledger/ledger.h"
#include "pool/backing.h"
#include "pool/explain.h"
#include "pool/forward.h"
#include "stats/shared.h"
#include "tracking/capture.h"

#define MOST_PENDING (256 * DA_MIB)
/* Write-combined memory is left out: it has a device address of its own. */
#define POOLED_HOST_FLAGS (CU_MEMHOSTALLOC_PORTABLE | CU_MEMHOSTALLOC_DEVICEMAP)

/* Whether a shared kind is pooled, and the driver has the events that it needs. */
static bool may_pool(const struct da_memory_kind *kind)
{
    static atomic_bool has_spoken;
    if (!da_kind_is_pooled(da_process_settings(), kind->id))
        return false;
    if (da_have_context_events())
        return true;
    if (!atomic_exchange(&has_spoken, true))
        da_message("pooling pinned or managed memory needs %s, so the driver serves it",
                   da_context_events_need());
    return false;
}

/*
 * Whether so much shared memory awaits its events that the driver should serve new requests. Work
 * that never ends, in any context, would keep every freed block and so exhaust the host.
 */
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
    da_note_call();
    struct da_pool *pool = da_capture_forbids_thread() ? NULL : da_current_pool(kind, flavour);
    return pool && !has_too_much_pending(pool) ? pool : NULL;
}

struct da_checked_block da_block_to_check(const struct da_pool *pool, CUdeviceptr pointer,
                                          uint64_t size)
{
    const struct da_arena_config *config = &pool->arena.config;
    uint64_t margin = config->margin;
    return (struct da_checked_block){pointer,
                                     size,
                                     pool->owner.kind->id,
                                     pool->owner.device,
                                     pool->owner.context,
                                     .before = margin,
                                     .after =
                                         margin ? margin + (-size & (config->alignment - 1)) : 0};
}

static void check_new_block(struct da_pool *pool, CUdeviceptr pointer, size_t size)
{
    struct da_checked_block block = da_block_to_check(pool, pointer, size);
    if (da_checks_allocated(&block))
        da_arena_mark(&pool->arena, pointer, 0, DA_GUARDED_MARK);
}

static void fail(struct da_pool *pool, size_t size, enum da_outcome cause)
{
    const struct da_arena_config *config = &pool->arena.config;
    da_arena_count_failure(&pool->arena);
    da_ledger_fail(&(struct da_record){
        .size = size, .kind = config->kind, .device = pool->owner.device, .is_pooled = true});
    da_explain_failure(
        &(struct da_shortage){config->kind, config->balance, size, cause, .arena = &pool->arena});
}

CUresult da_allocate(struct da_pool *pool, CUdeviceptr *pointer, size_t size)
{
    assert(pointer && size && !da_nested);
    if (pool->checked)
        da_ledger_expect(pool->owner.kind->id);
    struct da_allocation got = da_arena_serve(&pool->arena, size, !pool->checked);
    if (got.outcome == DA_BACKING_FAILED)
        return (CUresult)got.backing_error;
    if (got.outcome != DA_SERVED && got.outcome != DA_FORWARDED) {
        fail(pool, size, got.outcome);
        return CUDA_ERROR_OUT_OF_MEMORY;
    }
    if (got.outcome == DA_SERVED && pool->checked) {
        da_ledger_served(got.grew);
        check_new_block(pool, got.address, size);
    }
    *pointer = got.address;
    return CUDA_SUCCESS;
}

CUresult da_allocate_on_device(CUdeviceptr *pointer, size_t size)
{
    struct da_pool *pool = da_serving_pool(&da_device_memory, 0);
    if (!pool || !pointer || !size)
        return da_forward_allocation(pointer, size);
    /* A fixed arena promises no driver allocation after its first, so it learns the pitch now. */
    if (!pool->arena.config.grow)
        da_pitch_unit(pool);
    return da_allocate(pool, pointer, size);
}

CUresult da_allocate_pinned(void **pointer, size_t size, const unsigned *flags)
{
    unsigned given = flags ? *flags : 0;
    /* A block larger than the cap on pinned memory is left to the driver. */
    bool suits = pointer && size && size <= DA_PINNED_CAP && !(given & ~POOLED_HOST_FLAGS) &&
                 may_pool(&da_pinned_memory);
    struct da_pool *pool =
        suits ? da_serving_pool(&da_pinned_memory, da_pinned_flavour(given)) : NULL;
    if (pool)
        return da_allocate(pool, (CUdeviceptr *)pointer, size);
    struct da_record block = da_request_for(DA_KIND_PINNED, da_current_device(), size);
    return DA_FORWARDED(&block, NULL,
                        flags ? da_driver.cuMemHostAlloc(pointer, size, given)
                              : da_driver.cuMemAllocHost_v2(pointer, size),
                        pointer);
}

/*
 * Managed memory can be pooled only then. Without concurrent access, attaching decides who may
 * touch the memory, and it acts on whole regions.
 */
static bool every_device_has_concurrent_access(void)
{
    enum {
        UNKNOWN,
        YES,
        NO
    };
    static atomic_int answer;
    int count = 0;
    if (answer != UNKNOWN || da_driver.cuDeviceGetCount(&count) != CUDA_SUCCESS)
        return answer == YES;
    for (CUdevice device = 0; device < count; device++) {
        if (da_device_attribute(device, CU_DEVICE_ATTRIBUTE_CONCURRENT_MANAGED_ACCESS))
            continue;
        if (atomic_exchange(&answer, NO) != NO)
            da_message("device %d lacks concurrent managed access, so the driver serves managed "
                       "memory in spite of DEVALLOC_POOL",
                       device);
        return false;
    }
    answer = YES;
    return true;
}

static struct da_pool *managed_pool(unsigned flags)
{
    static atomic_bool has_spoken;
    if (!may_pool(&da_managed_memory) || !every_device_has_concurrent_access())
        return NULL;
    if (flags == CU_MEM_ATTACH_HOST && !atomic_exchange(&has_spoken, true))
        da_message("the driver serves managed memory with CU_MEM_ATTACH_HOST; DEVALLOC_POOL covers "
                   "CU_MEM_ATTACH_GLOBAL");
    return flags == CU_MEM_ATTACH_GLOBAL ? da_serving_pool(&da_managed_memory, 0) : NULL;
}

CUresult da_allocate_managed(CUdeviceptr *pointer, size_t size, unsigned flags)
{
    struct da_pool *pool = pointer && size ? managed_pool(flags) : NULL;
    if (pool)
        return da_allocate(pool, pointer, size);
    struct da_record block = da_request_for(DA_KIND_MANAGED, da_current_device(), size);
    return DA_FORWARDED(&block, NULL, da_driver.cuMemAllocManaged(pointer, size, flags), pointer);
}
