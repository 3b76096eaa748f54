#include "pool/checked.h"

/* Two threads may each make one at first. The spare goes with the context. */
static CUstream find_stream(struct da_pool *pool)
{
    CUstream stream = pool->check_stream;
    if (!stream && da_driver.cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING) == CUDA_SUCCESS)
        pool->check_stream = stream;
    return pool->check_stream;
}

void da_run_check(void (*check)(const struct da_checked_block *), struct da_pool *pool,
                  CUdeviceptr pointer, uint64_t size)
{
    const struct da_arena_config *config = &pool->arena.config;
    uint64_t margin = config->margin;
    struct da_checked_block block = {
        .address = pointer,
        .size = size,
        .kind = pool->owner.kind->id,
        .device = pool->owner.device,
        .owner = pool,
        .before = margin,
        .after = margin ? margin + (-size & (config->alignment - 1)) : 0,
    };
    struct da_visit visit;
    bool visiting = da_checks_touch_memory() && pool->owner.kind->on_device &&
                    da_visit_begin(&visit, pool->owner.context) == CUDA_SUCCESS;
    if (visiting)
        block.stream = find_stream(pool);
    check(&block);
    if (visiting)
        da_visit_end(&visit);
}
