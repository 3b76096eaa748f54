/* The driver's calls that make a context, or change its captures. */
#include "pool/forward.h"
#include "shim/hooks.h"
#include "tracking/capture.h"
#include "tracking/lifetime.h"

CUresult da_hook_cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice device)
{
    return DA_WITH_DRIVER(DA_RETRIED(da_primary_retain(context, device), device));
}

CUresult da_hook_cuGreenCtxCreate(CUgreenCtx *green, void *resources, CUdevice device,
                                  unsigned flags)
{
    da_note_stream(CU_STREAM_NON_BLOCKING); /* as all of its streams are */
    return DA_WITH_DRIVER(DA_RETRIED(da_green_create(green, resources, device, flags), device));
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define CREATOR(symbol, name, since, per_thread, parameters, arguments)                            \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        CUresult result = DA_WITH_DRIVER(DA_RETRIED(da_driver.symbol arguments, device));          \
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
