/* The driver's calls that change a context's life, its peers or its captures. */
#include "shim/hooks.h"
#include "tracking/capture.h"
#include "tracking/lifetime.h"
#include "tracking/peers.h"

CUresult da_hook_cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice device)
{
    return DA_WITH_DRIVER(da_primary_retain(context, device));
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
    return DA_WITH_DRIVER(da_lifetime_destroy(da_driver.cuCtxDestroy, context));
}

CUresult da_hook_cuCtxDestroy_v2(CUcontext context)
{
    return DA_WITH_DRIVER(da_lifetime_destroy(da_driver.cuCtxDestroy_v2, context));
}

CUresult da_hook_cuCtxAttach(CUcontext *context, unsigned flags)
{
    return DA_WITH_DRIVER(da_lifetime_attach(context, flags));
}

CUresult da_hook_cuCtxDetach(CUcontext context)
{
    return DA_WITH_DRIVER(da_lifetime_detach(context));
}

CUresult da_hook_cuCtxFromGreenCtx(CUcontext *context, void *green)
{
    return DA_WITH_DRIVER(da_green_convert(context, green));
}

CUresult da_hook_cuGreenCtxDestroy(void *green)
{
    return DA_WITH_DRIVER(da_green_destroy(green));
}

CUresult da_hook_cuCtxEnablePeerAccess(CUcontext peer, unsigned flags)
{
    return DA_WITH_DRIVER(da_peer_enable(peer, flags));
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define OPENER(symbol, name, since, per_thread, parameters, arguments)                             \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        CUstream meant = da_stream_meant(stream, per_thread);                                      \
        if (!da_driver_ready())                                                                    \
            return CUDA_ERROR_NOT_INITIALIZED;                                                     \
        if (!da_capture_opening(meant))                                                            \
            return CUDA_ERROR_OUT_OF_MEMORY;                                                       \
        CUresult result = da_driver.symbol arguments;                                              \
        if (result != CUDA_SUCCESS)                                                                \
            da_capture_not_opened(meant);                                                          \
        return result;                                                                             \
    }
#define CLOSER(symbol, name, since, per_thread, parameters, arguments)                             \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        CUstream meant = da_stream_meant(stream, per_thread);                                      \
        bool was_open = da_capture_is_open(meant);                                                 \
        CUresult result = DA_WITH_DRIVER(da_driver.symbol arguments);                              \
        if (was_open)                                                                              \
            da_capture_closed(meant, result);                                                      \
        return result;                                                                             \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_CAPTURE_OPENERS(OPENER)
DA_CAPTURE_CLOSERS(CLOSER)
