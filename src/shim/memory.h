/* How the runtime's and the frameworks' calls pass word to the hooks in memory.c. */
#pragma once

#include "driver/driver.h"

/*
 * Only the runtime can set its last error. So when the cudaMalloc or cudaFree short cut fails, the
 * call still goes to the real runtime, and the driver's hook gives it the same failure.
 */
extern DA_THREAD_LOCAL CUresult da_short_cut_failure DA_HIDDEN;

DA_INLINE CUresult da_take_short_cut_failure(void)
{
    CUresult failure = da_short_cut_failure;
    da_short_cut_failure = CUDA_SUCCESS;
    return failure;
}

/* A handle that no stream has. With it, the hook of cuMemFreeAsync calls da_free_later(). */
extern char da_every_stream DA_HIDDEN;
#define DA_EVERY_STREAM ((CUstream)&da_every_stream)
