/* Pushing contexts, and relaxing the capture mode around devalloc's own calls. */
#include "driver/current.h"

#include <assert.h>

DA_THREAD_LOCAL unsigned da_nested;

/* GCC's offload runtime recognises a callback by this same call. */
CUresult da_thread_refusal(void)
{
    CUdevice device;
    CUresult result = da_driver.cuCtxGetDevice(&device);
    bool is_about_the_thread = result == CUDA_ERROR_NOT_PERMITTED ||
                               result == CUDA_ERROR_INVALID_CONTEXT ||
                               result == CUDA_ERROR_CONTEXT_IS_DESTROYED;
    return is_about_the_thread ? result : CUDA_SUCCESS;
}

static CUcontext bound_handle(void)
{
    CUcontext handle = NULL;
    return da_driver.cuCtxGetCurrent(&handle) == CUDA_SUCCESS ? handle : NULL;
}

CUcontext da_current_handle(void)
{
    return da_thread_refusal() == CUDA_ERROR_NOT_PERMITTED ? NULL : bound_handle();
}

CUresult da_push_context(CUcontext handle, bool *pushed)
{
    if (!handle)
        return CUDA_ERROR_CONTEXT_IS_DESTROYED;
    *pushed = bound_handle() != handle;
    return *pushed ? da_driver.cuCtxPushCurrent_v2(handle) : CUDA_SUCCESS;
}

void da_pop_context(bool pushed)
{
    CUcontext popped;
    if (pushed)
        da_driver.cuCtxPopCurrent_v2(&popped);
}

static bool relax(CUstreamCaptureMode *earlier)
{
    *earlier = CU_STREAM_CAPTURE_MODE_RELAXED;
    return da_driver.cuThreadExchangeStreamCaptureMode(earlier) == CUDA_SUCCESS;
}

struct da_own_calls da_own_calls_begin(void)
{
    struct da_own_calls calls;
    da_nested++;
    calls.relaxed = relax(&calls.mode);
    return calls;
}

void da_own_calls_end(const struct da_own_calls *calls)
{
    if (calls->relaxed)
        da_driver.cuThreadExchangeStreamCaptureMode(&(CUstreamCaptureMode){calls->mode});
    assert(da_nested);
    da_nested--;
}

CUstreamCaptureMode da_capture_mode(void)
{
    CUstreamCaptureMode mode;
    if (!relax(&mode))
        return CU_STREAM_CAPTURE_MODE_GLOBAL;
    da_driver.cuThreadExchangeStreamCaptureMode(&(CUstreamCaptureMode){mode});
    return mode;
}

int da_device_attribute(CUdevice device, CUdevice_attribute attribute)
{
    int value = 0;
    return da_driver.cuDeviceGetAttribute(&value, attribute, device) == CUDA_SUCCESS ? value : 0;
}
