#include "pool/checked.h"

#include "tracking/capture.h"

/* Two threads may each make one at first. The spare goes with the context. */
static CUstream find_stream(struct da_context *context)
{
    CUstream stream = context->check_stream;
    if (!stream && da_driver.cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING) == CUDA_SUCCESS)
        context->check_stream = stream;
    return context->check_stream;
}

void da_run_check(void (*check)(const struct da_checked_block *), struct da_context *context,
                  CUdeviceptr pointer, uint64_t size)
{
    uint64_t margin = context->arena.config.margin;
    struct da_checked_block block = {
        .address = pointer,
        .size = size,
        .kind = DA_KIND_DEVICE,
        .device = context->device,
        .owner = context,
        .before = margin,
        .after = margin ? margin + (-size & (context->arena.config.alignment - 1)) : 0,
    };
    bool held_off = da_checks_touch_memory() && da_capture_hold_off();
    bool pushed;
    bool entered = held_off && da_enter(context->handle, &pushed) == CUDA_SUCCESS;
    if (entered)
        block.stream = find_stream(context);
    check(&block);
    if (entered)
        da_leave(pushed);
    if (held_off)
        da_capture_allow();
}
