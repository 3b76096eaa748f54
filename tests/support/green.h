/* A green context, for the test programs that need one. */
#pragma once

#include <cuda.h>

/* Makes one that has all of the first device. Gives the first error. */
static inline CUresult create_green(CUgreenCtx *green)
{
    CUdevResource whole;
    CUdevResourceDesc share;
    CUresult result = cuDeviceGetDevResource(0, &whole, CU_DEV_RESOURCE_TYPE_SM);
    if (result == CUDA_SUCCESS)
        result = cuDevResourceGenerateDesc(&share, &whole, 1);
    if (result == CUDA_SUCCESS)
        result = cuGreenCtxCreate(green, share, 0, CU_GREEN_CTX_DEFAULT_STREAM);
    return result;
}
