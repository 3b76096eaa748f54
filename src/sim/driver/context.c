/* The life of primary and created contexts, their settings, and peer access. */
#include <string.h>

#include "sim/driver/memory.h"
#include "sim/driver/work.h"

struct CUctx_st da_sim_contexts[DA_SIM_MAX_CONTEXTS];
size_t da_sim_contexts_used;

static size_t slot(CUcontext context)
{
    return (size_t)(context - da_sim_contexts);
}

static bool is_created(CUcontext context)
{
    return slot(context) >= da_sim_settings.devices && context->root == context;
}

/* A primary context keeps its id over a reset: the documentation does not promise a new one. */
void da_sim_contexts_start(void)
{
    for (; da_sim_contexts_used < da_sim_settings.devices; da_sim_contexts_used++) {
        CUcontext context = &da_sim_contexts[da_sim_contexts_used];
        context->device = (CUdevice)da_sim_contexts_used;
        context->id = da_sim_next_id();
        context->root = context;
    }
}

/* A green context lives in its primary's memory. */
static CUresult activate(CUcontext context)
{
    if (context->active)
        return CUDA_SUCCESS;
    uint64_t charge = context->root == context ? da_sim_settings.context_size : 0;
    TRY(da_sim_device_charge(context->device, charge));
    context->charge = charge;
    context->active = true;
    return CUDA_SUCCESS;
}

CUcontext da_sim_context_new(CUdevice device, CUcontext root)
{
    size_t i = da_sim_settings.devices;
    while (i < DA_SIM_MAX_CONTEXTS && da_sim_contexts[i].references)
        i++;
    if (i == DA_SIM_MAX_CONTEXTS)
        return NULL;
    if (i == da_sim_contexts_used)
        da_sim_contexts_used++;
    CUcontext context = &da_sim_contexts[i];
    context->device = device;
    context->id = da_sim_next_id();
    context->root = root ? root : context;
    if (activate(context))
        return NULL;
    context->green.context = root ? context : NULL;
    context->references = 1;
    return context;
}

void da_sim_context_end(CUcontext context)
{
    da_sim_work_finish_context(context, true);
    context->active = false;
    for (CUcontext other = da_sim_contexts; other < da_sim_contexts + da_sim_contexts_used;
         other++) {
        other->peers[slot(context)] = false;
        if (da_sim_context_covers(context, other)) {
            da_sim_streams_close(other);
            da_sim_objects_drop(other);
        }
    }
    da_sim_memory_drop(context);
    da_sim_device_refund(context->device, context->charge);
    context->charge = 0;
    memset(context->peers, 0, sizeof(context->peers));
    memset(context->limits, 0, sizeof(context->limits));
    context->fault = CUDA_SUCCESS;
    context->flags = 0;
}

CUresult da_sim_primary_retain(CUcontext *out, CUdevice device)
{
    TRY(da_sim_device_check(device));
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(activate(&da_sim_contexts[device]));
    da_sim_contexts[device].references++;
    return ANSWER(out, &da_sim_contexts[device]);
}

CUresult da_sim_primary_release(CUdevice device)
{
    TRY(da_sim_device_check(device));
    if (!da_sim_contexts[device].references)
        return CUDA_ERROR_INVALID_CONTEXT;
    return --da_sim_contexts[device].references ? CUDA_SUCCESS : da_sim_primary_reset(device);
}

CUresult da_sim_primary_reset(CUdevice device)
{
    TRY(da_sim_device_check(device));
    da_sim_context_end(&da_sim_contexts[device]);
    return CUDA_SUCCESS;
}

static CUresult set_flags(CUcontext context, unsigned flags)
{
    if (flags & ~(unsigned)CU_CTX_FLAGS_MASK)
        return CUDA_ERROR_INVALID_VALUE;
    context->flags = flags;
    return CUDA_SUCCESS;
}

CUresult da_sim_primary_set_flags(CUdevice device, unsigned flags)
{
    TRY(da_sim_device_check(device));
    return set_flags(&da_sim_contexts[device], flags);
}

CUresult da_sim_primary_state(CUdevice device, unsigned *flags, int *active)
{
    TRY(da_sim_device_check(device));
    TRY(ANSWER(flags, da_sim_contexts[device].flags));
    return ANSWER(active, da_sim_contexts[device].active);
}

CUresult da_sim_context_create(CUcontext *out, unsigned flags, CUdevice device)
{
    TRY(da_sim_device_check(device));
    if (!out || flags & ~(unsigned)CU_CTX_FLAGS_MASK)
        return CUDA_ERROR_INVALID_VALUE;
    CUcontext context =
        da_sim_thread.depth < DA_SIM_STACK_DEPTH ? da_sim_context_new(device, NULL) : NULL;
    if (!context)
        return CUDA_ERROR_OUT_OF_MEMORY;
    context->flags = flags;
    *out = context;
    return da_sim_context_push(context);
}

CUresult da_sim_context_create_v3(CUcontext *out, UNUSED CUexecAffinityParam *affinities,
                                  UNUSED int count, unsigned flags, CUdevice device)
{
    return da_sim_context_create(out, flags, device);
}

CUresult da_sim_context_create_v4(CUcontext *out, UNUSED CUctxCreateParams *parameters,
                                  unsigned flags, CUdevice device)
{
    return da_sim_context_create(out, flags, device);
}

CUresult da_sim_context_destroy(CUcontext context)
{
    if (!context)
        return CUDA_ERROR_INVALID_VALUE;
    if (da_sim_context_check(context) || !is_created(context))
        return CUDA_ERROR_INVALID_CONTEXT;
    da_sim_context_end(context);
    context->references = 0;
    return da_sim_thread.current == context ? da_sim_context_pop(NULL) : CUDA_SUCCESS;
}

CUresult da_sim_context_attach(CUcontext *out, unsigned flags)
{
    if (flags || !out)
        return CUDA_ERROR_INVALID_VALUE;
    *out = da_sim_thread.current;
    da_sim_thread.current->references += is_created(da_sim_thread.current);
    return CUDA_SUCCESS;
}

CUresult da_sim_context_detach(CUcontext context)
{
    if (context != da_sim_thread.current || da_sim_context_check(context))
        return CUDA_ERROR_INVALID_CONTEXT;
    if (!is_created(context))
        return CUDA_SUCCESS;
    if (context->references == 1)
        return da_sim_context_destroy(context);
    context->references--;
    return CUDA_SUCCESS;
}

CUresult da_sim_context_flags(unsigned *out)
{
    return ANSWER(out, da_sim_thread.current->flags);
}

CUresult da_sim_context_set_flags(unsigned flags)
{
    return set_flags(da_sim_thread.current, flags);
}

CUresult da_sim_context_limit(size_t *out, CUlimit limit)
{
    if (limit >= CU_LIMIT_MAX)
        return CUDA_ERROR_UNSUPPORTED_LIMIT;
    return ANSWER(out, da_sim_thread.current->limits[limit]);
}

/* The device memory that one unit of a limit takes. */
static uint64_t limit_cost(CUlimit limit)
{
    if (limit == CU_LIMIT_STACK_SIZE)
        return (uint64_t)DA_SIM_MULTIPROCESSORS * DA_SIM_MULTIPROCESSOR_THREADS;
    return limit == CU_LIMIT_MALLOC_HEAP_SIZE || limit == CU_LIMIT_PRINTF_FIFO_SIZE;
}

CUresult da_sim_context_set_limit(CUlimit limit, size_t value)
{
    if (limit >= CU_LIMIT_MAX)
        return CUDA_ERROR_UNSUPPORTED_LIMIT;
    CUcontext context = da_sim_thread.current;
    uint64_t before = context->limits[limit] * limit_cost(limit);
    uint64_t after;
    if (__builtin_mul_overflow(value, limit_cost(limit), &after))
        return CUDA_ERROR_OUT_OF_MEMORY;
    if (after > before)
        TRY(da_sim_device_charge(context->device, after - before));
    else
        da_sim_device_refund(context->device, before - after);
    context->charge += after - before;
    context->limits[limit] = value;
    return CUDA_SUCCESS;
}

bool da_sim_context_reaches(CUcontext context, CUcontext owner)
{
    return context->root == owner || context->root->peers[slot(owner)];
}

CUresult da_sim_peer_enable(CUcontext peer, unsigned flags)
{
    CUcontext context = da_sim_thread.current->root;
    if (flags)
        return CUDA_ERROR_INVALID_VALUE;
    if (da_sim_context_check(peer) || peer->root == context)
        return CUDA_ERROR_INVALID_CONTEXT;
    if (!da_sim_settings.peer_access || peer->device == context->device)
        return CUDA_ERROR_PEER_ACCESS_UNSUPPORTED;
    if (da_sim_context_reaches(context, peer->root))
        return CUDA_ERROR_PEER_ACCESS_ALREADY_ENABLED;
    context->peers[slot(peer->root)] = true;
    return CUDA_SUCCESS;
}

CUresult da_sim_peer_disable(CUcontext peer)
{
    CUcontext context = da_sim_thread.current->root;
    if (da_sim_context_check(peer))
        return CUDA_ERROR_INVALID_CONTEXT;
    if (!context->peers[slot(peer->root)])
        return CUDA_ERROR_PEER_ACCESS_NOT_ENABLED;
    context->peers[slot(peer->root)] = false;
    return CUDA_SUCCESS;
}
