/* The driver, loaded by the command for itself. */
#pragma once

#include <cuda.h>
#include <stdbool.h>

#define DA_DRIVER_NAME "libcuda.so.1"

// clang-format off
#define DA_COMMAND_CALLS(ROW) \
    ROW(cuInit) ROW(cuDriverGetVersion) ROW(cuGetErrorName) \
    ROW(cuDeviceGetCount) ROW(cuDeviceGet) ROW(cuDeviceGetName) ROW(cuDeviceGetAttribute) \
    ROW(cuDeviceTotalMem_v2) ROW(cuDevicePrimaryCtxRetain) ROW(cuCtxSetCurrent) \
    ROW(cuMemAlloc_v2) ROW(cuMemFree_v2) ROW(cuMemcpyHtoD_v2) ROW(cuMemcpyDtoH_v2)
// clang-format on

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a declarator. */
#define DA_COMMAND_MEMBER(symbol) __typeof__(symbol) *symbol;

struct da_driver_calls {
    DA_COMMAND_CALLS(DA_COMMAND_MEMBER)
    void *handle;
};

/* Returns NULL, or what went wrong. */
const char *da_driver_calls_load(struct da_driver_calls *driver, const char *path);

const char *da_driver_error_name(const struct da_driver_calls *driver, CUresult result);
