#include "compat/available.h"

#include "pool/device.h"
#include "pool/managed.h"
#include "pool/pressure.h"
#include "pool/registry.h"

#define NOTICEABLE (64 * DA_MIB)

/*
 * Programs size one allocation from this answer, so it is what one allocation could get: the
 * driver's free memory and what a trim would add to it, or else our largest hole. Holes are not
 * added up.
 */
static uint64_t obtainable(struct da_pool *current, uint64_t driver_free)
{
    uint64_t idle = 0;
    DA_EACH_POOL (pool) {
        if (pool->owner.device != current->owner.device || pool->owner.kind != &da_device_memory)
            continue;
        da_fences_collect(&pool->fences);
        idle += da_arena_supply(&pool->arena).idle_bytes;
    }
    const struct da_arena_config *config = &current->arena.config;
    struct da_supply own = da_arena_supply(&current->arena);
    uint64_t fresh = own.can_grow ? driver_free + idle : 0;
    uint64_t limit = config->budget->limit;
    if (limit)
        fresh = da_min(fresh, da_less_or_zero(limit, config->budget->held - idle));
    if (!config->grow && config->reservation && !current->arena.native)
        fresh = da_min(fresh, config->reservation);
    /* Otherwise the driver would serve what a strategy's rounding made too large. */
    if (limit || !config->grow)
        fresh = da_arena_largest_request(&current->arena, fresh);
    return da_max(fresh, own.largest_fit);
}

CUresult da_memory_info(size_t *available, size_t *total)
{
    /* Only the driver knows how much of the idle managed memory is on the device. */
    DA_EACH_POOL (pool)
        if (pool->owner.kind == &da_managed_memory && !da_nested)
            da_trim_if_idle(pool, NOTICEABLE);
    CUresult result = da_driver.cuMemGetInfo_v2(available, total);
    struct da_pool *pool = result == CUDA_SUCCESS ? da_current_pool(&da_device_memory, 0) : NULL;
    if (!pool)
        return result;
    uint64_t limit = pool->arena.config.budget->limit;
    if (available)
        *available = obtainable(pool, *available);
    if (total && limit)
        *total = da_min(*total, limit);
    return result;
}
