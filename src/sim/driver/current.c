/*
 * Each thread's stack of contexts. Allocators call these on their fast paths, so they take no lock
 * and write nothing that another thread reads.
 */
#include "sim/driver/work.h"

static bool is_context(CUcontext context)
{
    uintptr_t offset = (uintptr_t)context - (uintptr_t)da_sim_contexts;
    return offset < sizeof(da_sim_contexts) && offset % sizeof(*context) == 0;
}

static CUresult check_active(CUcontext context)
{
    return context->active && context->root->active ? CUDA_SUCCESS
                                                    : CUDA_ERROR_CONTEXT_IS_DESTROYED;
}

CUresult da_sim_context_check(CUcontext context)
{
    return is_context(context) ? check_active(context) : CUDA_ERROR_INVALID_CONTEXT;
}

CUresult da_sim_context_usable(CUcontext context)
{
    TRY(da_sim_context_check(context));
    return context->root->fault;
}

/* A primary context may be made current while it is reset. */
static CUresult check_bindable(CUcontext context)
{
    if (is_context(context) &&
        (context < da_sim_contexts + da_sim_settings.devices || context->active))
        return CUDA_SUCCESS;
    return CUDA_ERROR_INVALID_CONTEXT;
}

CUresult da_sim_context_push(CUcontext context)
{
    if (!context)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(check_bindable(context));
    if (da_sim_thread.depth == DA_SIM_STACK_DEPTH)
        return CUDA_ERROR_OUT_OF_MEMORY;
    if (da_sim_thread.current)
        da_sim_thread.below[da_sim_thread.depth++] =
            (unsigned char)(da_sim_thread.current - da_sim_contexts);
    da_sim_thread.current = context;
    return CUDA_SUCCESS;
}

CUresult da_sim_context_pop(CUcontext *out)
{
    if (!da_sim_thread.current)
        return CUDA_ERROR_INVALID_CONTEXT;
    if (out)
        *out = da_sim_thread.current;
    da_sim_thread.current =
        da_sim_thread.depth ? &da_sim_contexts[da_sim_thread.below[--da_sim_thread.depth]] : NULL;
    return CUDA_SUCCESS;
}

CUresult da_sim_context_set_current(CUcontext context)
{
    if (!context)
        return da_sim_thread.current ? da_sim_context_pop(NULL) : CUDA_SUCCESS;
    TRY(check_bindable(context));
    da_sim_thread.current = context;
    return CUDA_SUCCESS;
}

CUresult da_sim_context_get_current(CUcontext *out)
{
    return ANSWER(out, da_sim_thread.current);
}

static CUresult named_or_current(CUcontext *context)
{
    if (!*context)
        *context = da_sim_thread.current;
    return da_sim_context_check(*context);
}

CUresult da_sim_context_device(CUdevice *out, CUcontext context)
{
    TRY(named_or_current(&context));
    return ANSWER(out, context->device);
}

CUresult da_sim_current_device(CUdevice *out)
{
    CUcontext context = da_sim_thread.current;
    if (!context)
        return CUDA_ERROR_INVALID_CONTEXT;
    TRY(check_active(context));
    return ANSWER(out, context->device);
}

CUresult da_sim_context_id(CUcontext context, unsigned long long *out)
{
    TRY(named_or_current(&context));
    return ANSWER(out, context->id);
}

CUresult da_sim_context_api_version(CUcontext context, unsigned *out)
{
    TRY(named_or_current(&context));
    return ANSWER(out, 3020);
}

/* Takes the lock only if there is something to wait for or to refuse. */
CUresult da_sim_context_synchronize(CUcontext context)
{
    TRY(named_or_current(&context));
    if (!context->root->queued && da_sim_capture_idle())
        return context->root->fault;
    pthread_mutex_lock(&da_sim_lock);
    CUresult result = da_sim_capture_allow_context(context);
    if (!result)
        result = da_sim_work_finish_context(context, false);
    pthread_mutex_unlock(&da_sim_lock);
    return result;
}

CUresult da_sim_current_synchronize(void)
{
    return da_sim_context_synchronize(NULL);
}
