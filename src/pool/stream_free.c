#include "pool/stream_free.h"

#include "pool/checked.h"
#include "pool/freed.h"
#include "tracking/capture.h"
#include "tracking/discover.h"

/* Stream order is all that the program is owed, so no other work holds the block back. */
static CUresult free_in_stream(const struct da_freed *block, CUstream stream, CUcontext handle)
{
    struct da_pool *pool = block->pool;
    struct da_context *user = da_context_for(handle);
    struct da_event *event = NULL;
    CUresult result = CUDA_ERROR_OUT_OF_MEMORY;
    if (user && da_event_after_stream(user, stream, &event))
        result = da_fence_block(block, event, da_fences_add);
    else if (da_free_waits_for(&pool->owner, user))
        result = da_end_block(block, da_arena_retire);
    da_fences_poll(&pool->fences);
    return pool->free_mode == DA_FREE_IMMEDIATE ? result : da_after_free(pool, result, false);
}

CUresult da_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                       CUstream stream, bool per_thread)
{
    struct da_freed block = da_look_up_freed(pointer);
    if (!da_is_pooled(&block)) {
        struct da_forwarding forwarding = da_forwarding_begin(&block, DA_KIND_DEVICE);
        return da_forwarding_end(&forwarding, forward(pointer, stream));
    }
    if (!da_may_be_freed_as(&block, DA_KIND_DEVICE))
        return da_reject_free(&block);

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
    return da_end_block(&block, da_arena_free);
}
