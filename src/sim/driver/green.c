/* Green contexts: their own streams and events, over the primary context's memory. */
#include "sim/driver/work.h"

/* Kernels do not run, so one description serves for every share of a device. */
static struct CUdevResourceDesc_st {
    char unused;
} description;

static CUdevResource multiprocessors(unsigned count)
{
    return (CUdevResource){.type = CU_DEV_RESOURCE_TYPE_SM, .sm.smCount = count};
}

CUresult da_sim_device_resource(CUdevice device, CUdevResource *out, CUdevResourceType type)
{
    TRY(da_sim_device_check(device));
    if (type != CU_DEV_RESOURCE_TYPE_SM)
        return CUDA_ERROR_INVALID_RESOURCE_TYPE;
    return ANSWER(out, multiprocessors(DA_SIM_MULTIPROCESSORS));
}

CUresult da_sim_resource_split(CUdevResource *groups, unsigned *count, const CUdevResource *whole,
                               CUdevResource *rest, UNUSED unsigned flags, unsigned least)
{
    if (!count || !whole || least > whole->sm.smCount)
        return CUDA_ERROR_INVALID_VALUE;
    unsigned total = whole->sm.smCount;
    unsigned each = least ? least : 1;
    if (!groups || *count > total / each)
        *count = total / each;
    for (unsigned i = 0; groups && i < *count; i++)
        groups[i] = multiprocessors(each);
    if (rest)
        *rest = multiprocessors(total - *count * each);
    return CUDA_SUCCESS;
}

CUresult da_sim_resource_describe(CUdevResourceDesc *out, CUdevResource *resources, unsigned count)
{
    return resources && count ? ANSWER(out, &description) : CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_green_create(CUgreenCtx *out, CUdevResourceDesc share, CUdevice device,
                             unsigned flags)
{
    TRY(da_sim_device_check(device));
    if (!out || share != &description || flags != CU_GREEN_CTX_DEFAULT_STREAM)
        return CUDA_ERROR_INVALID_VALUE;
    CUcontext primary;
    TRY(da_sim_primary_retain(&primary, device));
    CUcontext context = da_sim_context_new(device, primary);
    if (context)
        return ANSWER(out, &context->green);
    da_sim_primary_release(device);
    return CUDA_ERROR_OUT_OF_MEMORY;
}

static CUresult check(CUgreenCtx green)
{
    for (CUcontext context = da_sim_contexts; context < da_sim_contexts + da_sim_contexts_used;
         context++)
        if (green == &context->green && green->context)
            return CUDA_SUCCESS;
    return CUDA_ERROR_INVALID_CONTEXT;
}

CUresult da_sim_green_destroy(CUgreenCtx green)
{
    TRY(check(green));
    CUcontext context = green->context;
    da_sim_context_end(context);
    context->references = 0;
    green->context = NULL;
    return da_sim_primary_release(context->device);
}

CUresult da_sim_green_convert(CUcontext *out, CUgreenCtx green)
{
    TRY(check(green));
    return ANSWER(out, green->context);
}

CUresult da_sim_green_id(CUgreenCtx green, unsigned long long *out)
{
    if (!green)
        return da_sim_context_id(NULL, out);
    TRY(check(green));
    return ANSWER(out, green->context->id);
}

CUresult da_sim_green_wait(CUgreenCtx green, CUevent event)
{
    TRY(check(green));
    return da_sim_context_wait(green->context, event);
}

CUresult da_sim_green_record(CUgreenCtx green, CUevent event)
{
    TRY(check(green));
    TRY(da_sim_object_check(event, DA_SIM_EVENT));
    if (event->context->root != green->context->root)
        return CUDA_ERROR_INVALID_HANDLE;
    return da_sim_event_record_context(event, green->context);
}

CUresult da_sim_green_stream(CUstream *out, CUgreenCtx green, unsigned flags, UNUSED int priority)
{
    TRY(check(green));
    if (flags != CU_STREAM_NON_BLOCKING)
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_stream_open(out, green->context, flags);
}

CUresult da_sim_stream_green(CUstream stream, CUgreenCtx *out)
{
    TRY(da_sim_stream_find(&stream));
    CUgreenCtx green = &stream->context->green;
    return ANSWER(out, green->context ? green : NULL);
}
