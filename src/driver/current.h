/* The calling thread's current context, and the state in which devalloc makes calls of its own. */
#pragma once

#include "driver/driver.h"

/* Never mapped. Passing it to the driver gets the driver's own answer for a bad pointer. */
#define DA_NOWHERE ((CUdeviceptr)0x200)

/*
 * Nonzero while this thread is in a driver call that devalloc must finish. A profiler's callback or
 * a later interposer may call CUDA from there. Such a call takes no lock of ours that may be held.
 */
extern DA_THREAD_LOCAL unsigned da_nested DA_HIDDEN;

/*
 * The driver's error if this thread cannot use a context: it is in a stream callback, it has none,
 * or its context has ended. Otherwise success.
 */
CUresult da_thread_refusal(void);

/*
 * The thread's current context, or NULL. In a stream callback it is NULL, so that the driver gets
 * that thread's calls and refuses them, and no fast path opens for it.
 */
CUcontext da_current_handle(void);

/* Makes a context current for a few calls. Pop only after a success. */
CUresult da_push_context(CUcontext handle, bool *pushed);
void da_pop_context(bool pushed);

struct da_own_calls {
    bool relaxed;
    CUstreamCaptureMode mode;
};

/*
 * These go around calls that the program did not ask for. Such calls count as nested, and are made
 * in relaxed capture mode, so that they invalidate no capture in another context.
 */
struct da_own_calls da_own_calls_begin(void);
void da_own_calls_end(const struct da_own_calls *calls);

/* This thread's mode, as cuThreadExchangeStreamCaptureMode set it. */
CUstreamCaptureMode da_capture_mode(void);

/* 0 if the driver does not know the attribute. */
int da_device_attribute(CUdevice device, CUdevice_attribute attribute);
