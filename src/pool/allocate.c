#include "pool/allocate.h"

#include "checks/report.h"
#include "pool/checked.h"
#include "pool/pressure.h"
#include "tracking/capture.h"

/* During a capture only the driver knows whether this thread may allocate, so it is asked. */
static struct da_context *serving_context(void)
{
    da_process_note_call();
    if (da_process.detours && strcmp(da_process_settings()->strategy, DA_NATIVE) != 0)
        return NULL;
    return da_context_current();
}

bool da_allocate_held(CUdeviceptr *pointer, size_t size)
{
    struct da_context *context = da_thread.plain;
    if (!context || !pointer || !size || da_process.detours || da_thread.nested ||
        da_current_handle() != context->handle)
        return false;
    struct da_allocation got = da_arena_allocate(&context->arena, size, DA_REUSE);
    if (got.outcome == DA_SERVED)
        *pointer = got.address;
    return got.outcome == DA_SERVED;
}

static CUresult forward_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                                unsigned element)
{
    CUresult result = da_driver.cuMemAllocPitch_v2(pointer, pitch, width, height, element);
    if (da_worth_retrying(result))
        result = da_driver.cuMemAllocPitch_v2(pointer, pitch, width, height, element);
    return result;
}

/* No formula is documented, so we see what the driver makes of the narrowest row. 0 if unknown. */
static size_t pitch_unit(struct da_context *context)
{
    if (context->pitch_unit || !da_capture_hold_off())
        return context->pitch_unit;
    CUdeviceptr probe;
    size_t unit = 0;
    if (da_driver.cuMemAllocPitch_v2(&probe, &unit, 1, 1, 4) == CUDA_SUCCESS) {
        da_driver.cuMemFree_v2(probe);
        context->pitch_unit = unit;
    }
    da_capture_allow();
    return context->pitch_unit;
}

static struct da_allocation from_arena(struct da_context *context, uint64_t size)
{
    struct da_arena *arena = &context->arena;
    struct da_allocation got = da_arena_allocate(arena, size, DA_REUSE);
    if (got.outcome == DA_SERVED || da_order_make_room(context, size, &got.address))
        return (struct da_allocation){.outcome = DA_SERVED, .address = got.address};
    /* A fixed arena promises no driver allocation after its reservation, and the probe is one. */
    if (!arena->config.grow && !arena->native)
        pitch_unit(context);
    got = da_arena_allocate(arena, size, DA_GROW);
    if (!da_lacks_room(got.outcome))
        return got;
    da_order_drain(context);
    got = da_arena_allocate(arena, size, DA_REUSE);
    if (got.outcome == DA_SERVED)
        return got;
    da_relieve(context->device);
    return da_arena_allocate(arena, size, DA_LAST_RESORT);
}

/*
 * A strategy's rounding, or our own lack of host memory, must not fail what the driver could
 * serve. But a limit and a fixed arena are promises about what we take.
 */
static bool driver_may_serve(const struct da_arena *arena, enum da_outcome outcome)
{
    return (outcome == DA_HOST_FULL || (outcome == DA_DEVICE_FULL && !arena->native)) &&
           arena->config.grow && !arena->config.budget->limit;
}

static CUresult serve(struct da_context *context, CUdeviceptr *pointer, size_t size)
{
    struct da_allocation got = from_arena(context, size);
    if (got.outcome == DA_SERVED) {
        if (context->checks)
            da_run_check(da_checks_allocated, context, got.address, size);
        *pointer = got.address;
        return CUDA_SUCCESS;
    }
    if (got.outcome == DA_BACKING_FAILED)
        return (CUresult)got.backing_error;
    if (driver_may_serve(&context->arena, got.outcome) &&
        da_driver.cuMemAlloc_v2(pointer, size) == CUDA_SUCCESS) {
        da_process.forwarded_allocations++;
        return CUDA_SUCCESS;
    }
    da_arena_count_failure(&context->arena, size);
    da_explain_failure(context, size, got.outcome);
    da_report_out_of_memory();
    return CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_allocate(CUdeviceptr *pointer, size_t size)
{
    struct da_context *context = serving_context();
    if (context && pointer && size)
        return serve(context, pointer, size);
    da_process.forwarded_allocations++;
    CUresult result = da_driver.cuMemAlloc_v2(pointer, size);
    return da_worth_retrying(result) ? da_driver.cuMemAlloc_v2(pointer, size) : result;
}

/* The rows' length and their sum, unless the request is one for the driver to judge. */
static bool measure(struct da_context *context, size_t width, size_t height, unsigned element,
                    size_t *pitch, size_t *size)
{
    if (!width || !height || width > INT32_MAX || (element != 4 && element != 8 && element != 16))
        return false;
    size_t unit = pitch_unit(context);
    if (!unit || unit % element)
        return false;
    *pitch = (width + unit - 1) / unit * unit;
    return *pitch <= INT32_MAX && !__builtin_mul_overflow(*pitch, height, size);
}

CUresult da_allocate_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                             unsigned element)
{
    struct da_context *context = serving_context();
    bool native = context && context->arena.native;
    size_t row;
    size_t size;
    if (context && !native && pointer && pitch &&
        measure(context, width, height, element, &row, &size)) {
        CUresult result = serve(context, pointer, size);
        if (result == CUDA_SUCCESS)
            *pitch = row;
        return result;
    }
    CUresult result = forward_pitched(pointer, pitch, width, height, element);
    if (result != CUDA_SUCCESS || !native || !pointer || !pitch ||
        !da_arena_adopt(&context->arena, *pointer, *pitch * height))
        da_process.forwarded_allocations++;
    else if (context->checks)
        da_run_check(da_checks_allocated, context, *pointer, *pitch * height);
    return result;
}
