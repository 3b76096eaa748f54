/* The driver's calls that change a context's life, its peers or its captures. */
#include "compat/compat.h"
#include "pool/pressure.h"
#include "shim/hooks.h"
#include "tracking/capture.h"
#include "tracking/lifetime.h"

CUresult da_hook_cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice device)
{
    return DA_WITH_DRIVER(DA_RETRIED(da_primary_retain(context, device), device, 0));
}

CUresult da_hook_cuDevicePrimaryCtxRelease(CUdevice device)
{
    return DA_WITH_DRIVER(da_primary_release(da_driver.cuDevicePrimaryCtxRelease, device));
}

CUresult da_hook_cuDevicePrimaryCtxRelease_v2(CUdevice device)
{
    return DA_WITH_DRIVER(da_primary_release(da_driver.cuDevicePrimaryCtxRelease_v2, device));
}

CUresult da_hook_cuDevicePrimaryCtxReset(CUdevice device)
{
    return DA_WITH_DRIVER(da_primary_reset(da_driver.cuDevicePrimaryCtxReset, device));
}

CUresult da_hook_cuDevicePrimaryCtxReset_v2(CUdevice device)
{
    return DA_WITH_DRIVER(da_primary_reset(da_driver.cuDevicePrimaryCtxReset_v2, device));
}

CUresult da_hook_cuCtxDestroy(CUcontext context)
{
    return DA_WITH_DRIVER(da_context_destroy(da_driver.cuCtxDestroy, context));
}

CUresult da_hook_cuCtxDestroy_v2(CUcontext context)
{
    return DA_WITH_DRIVER(da_context_destroy(da_driver.cuCtxDestroy_v2, context));
}

CUresult da_hook_cuCtxAttach(CUcontext *context, unsigned flags)
{
    return DA_WITH_DRIVER(da_context_attach(context, flags));
}

CUresult da_hook_cuCtxDetach(CUcontext context)
{
    return DA_WITH_DRIVER(da_context_detach(context));
}

CUresult da_hook_cuGreenCtxCreate(CUgreenCtx *green, void *resources, CUdevice device,
                                  unsigned flags)
{
    return DA_WITH_DRIVER(DA_RETRIED(da_green_create(green, resources, device, flags), device, 0));
}

CUresult da_hook_cuGreenCtxDestroy(CUgreenCtx green)
{
    return DA_WITH_DRIVER(da_green_destroy(green));
}

CUresult da_hook_cuCtxEnablePeerAccess(CUcontext peer, unsigned flags)
{
    return DA_WITH_DRIVER(da_enable_peer_access(peer, flags));
}

CUresult da_hook_cuCtxDisablePeerAccess(CUcontext peer)
{
    return DA_WITH_DRIVER(da_disable_peer_access(peer));
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define CREATOR(symbol, name, since, per_thread, parameters, arguments)                            \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        CUresult result = DA_WITH_DRIVER(DA_RETRIED(da_driver.symbol arguments, device, 0));       \
        if (result == CUDA_SUCCESS)                                                                \
            da_context_created(*context, device);                                                  \
        return result;                                                                             \
    }
#define OPENER(symbol, name, since, per_thread, parameters, arguments, its_mode)                   \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        if (!da_driver_ready())                                                                    \
            return CUDA_ERROR_NOT_INITIALIZED;                                                     \
        da_capture_id capture =                                                                    \
            da_capture_beginning(da_stream_meant(stream, per_thread), its_mode);                   \
        CUresult result = capture ? da_driver.symbol arguments : CUDA_ERROR_OUT_OF_MEMORY;         \
        if (result != CUDA_SUCCESS)                                                                \
            da_capture_forget(capture);                                                            \
        return result;                                                                             \
    }
#define JOINER(symbol, name, since, per_thread, parameters, arguments)                             \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        if (!da_driver_ready())                                                                    \
            return CUDA_ERROR_NOT_INITIALIZED;                                                     \
        da_capture_id capture = da_capture_may_spread(da_stream_meant(stream, per_thread));        \
        CUresult result = da_driver.symbol arguments;                                              \
        da_capture_maybe_spread(capture, da_stream_meant(stream, per_thread));                     \
        return result;                                                                             \
    }
#define CLOSER(symbol, name, since, per_thread, parameters, arguments)                             \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        if (!da_driver_ready())                                                                    \
            return CUDA_ERROR_NOT_INITIALIZED;                                                     \
        da_capture_id capture = da_capture_of(da_stream_meant(stream, per_thread));                \
        CUresult result = da_driver.symbol arguments;                                              \
        da_capture_maybe_ended(capture, da_stream_meant(stream, per_thread), result);              \
        return result;                                                                             \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_CONTEXT_CREATORS(CREATOR)
DA_CAPTURE_OPENERS(OPENER)
DA_CAPTURE_JOINERS(JOINER)
DA_CAPTURE_CLOSERS(CLOSER)
