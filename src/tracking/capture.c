#include "tracking/capture.h"

#include "base/pairs.h"
#include "pool/context.h"
#include "pool/process.h"

static struct da_pairs captures; /* stream, context */
static _Alignas(64) atomic_uint holders;

/* The per-thread stream has one handle for all threads, and one stream in each context. */
static void *key_of(CUstream stream)
{
    return stream == CU_STREAM_PER_THREAD || !stream ? (void *)&da_thread : stream;
}

static CUcontext context_of(CUstream stream)
{
    return key_of(stream) == stream ? NULL : da_current_handle();
}

static bool forget(const void *key, CUcontext context)
{
    bool found = da_pairs_remove(&captures, key, context);
    if (found)
        da_process.detours--;
    return found;
}

bool da_capture_opening(CUstream stream)
{
    CUcontext context = NULL;
    if (da_driver.cuStreamGetCtx(stream, &context) != CUDA_SUCCESS)
        context = da_current_handle();
    da_process.detours++;
    if (!da_pairs_add(&captures, key_of(stream), context)) {
        da_process.detours--;
        return false;
    }
    /*
     * A holder may be waiting for a kernel that waits for this thread, so this wait has an end. By
     * then the holder's call is well inside the driver, as the program's own cudaFree would be.
     */
    da_await_zero(&holders);
    return true;
}

void da_capture_not_opened(CUstream stream)
{
    forget(key_of(stream), context_of(stream));
}

bool da_capture_is_open(CUstream stream)
{
    return da_process.detours &&
           da_pairs_find(&captures, key_of(stream), context_of(stream), 0).key;
}

bool da_stream_is_capturing(CUstream stream)
{
    CUstreamCaptureStatus status = CU_STREAM_CAPTURE_STATUS_NONE;
    CUresult result = da_driver.cuStreamIsCapturing(stream, &status);
    return result == CUDA_ERROR_STREAM_CAPTURE_IMPLICIT || status != CU_STREAM_CAPTURE_STATUS_NONE;
}

void da_capture_closed(CUstream stream, CUresult result)
{
    /* Some failures end the capture and some do not. */
    if (result == CUDA_SUCCESS || !da_stream_is_capturing(stream))
        forget(key_of(stream), context_of(stream));
}

void da_capture_context_ended(CUcontext context)
{
    while (forget(NULL, context))
        ;
}

bool da_capture_hold_off(void)
{
    /* Each side announces itself before it looks for the other, so one of them always sees. */
    holders++;
    if (!(da_process.detours & ~DA_STOOD_DOWN))
        return true;
    holders--;
    return false;
}

void da_capture_allow(void)
{
    holders--;
}

void da_capture_after_fork(void)
{
    da_pairs_forget(&captures);
    holders = 0;
}
