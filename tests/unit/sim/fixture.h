/* What the tests of the simulated device start from: a context, two streams, an event, a block. */
#pragma once

#include <cuda.h>
#include <sys/wait.h>

#include "support/suite.h"

#define OK(call) ck_assert_int_eq(call, CUDA_SUCCESS)
#define FAILS(call, error) ck_assert_int_eq(call, CUDA_ERROR_##error)
#define MIB ((size_t)1 << 20)

static CUcontext primary;
static CUstream first, second;
static CUevent event;
static CUdeviceptr block;

static inline void start(void)
{
    OK(cuInit(0));
    OK(cuDevicePrimaryCtxRetain(&primary, 0));
    OK(cuCtxSetCurrent(primary));
    OK(cuStreamCreate(&first, CU_STREAM_NON_BLOCKING));
    OK(cuStreamCreate(&second, CU_STREAM_NON_BLOCKING));
    OK(cuEventCreate(&event, 0));
    OK(cuMemAlloc(&block, 1000));
}

static inline int peek(CUdeviceptr address)
{
    unsigned char byte;
    OK(cuMemcpyDtoH(&byte, address, 1));
    return byte;
}

static inline size_t available(void)
{
    size_t bytes;
    OK(cuMemGetInfo(&bytes, NULL));
    return bytes;
}

static inline int status_of(pid_t child)
{
    int status;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    return status;
}
