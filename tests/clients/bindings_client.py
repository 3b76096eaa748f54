"""Allocates, copies and frees 100 blocks with NVIDIA's cuda-bindings."""

import ctypes

from cuda.bindings import driver


def call(function, *arguments):
    error, *results = function(*arguments)
    assert error == driver.CUresult.CUDA_SUCCESS, (function, error)
    return results[0] if len(results) == 1 else results


def pattern(index):
    return bytes([index]) * (1000 + 37 * index)


call(driver.cuInit, 0)
device = call(driver.cuDeviceGet, 0)
call(driver.cuCtxSetCurrent, call(driver.cuDevicePrimaryCtxRetain, device))

blocks = [call(driver.cuMemAlloc, len(pattern(index))) for index in range(100)]
for index, block in enumerate(blocks):
    call(driver.cuMemcpyHtoD, block, pattern(index), len(pattern(index)))
for index, block in enumerate(blocks):
    copy = ctypes.create_string_buffer(len(pattern(index)))
    call(driver.cuMemcpyDtoH, ctypes.addressof(copy), block, len(copy))
    assert copy.raw == pattern(index)
    base, _ = call(driver.cuMemGetAddressRange, int(block) + 500)
    assert int(base) == int(block)
    call(driver.cuMemFree, block)

assert driver.cuMemFree(blocks[1]) == (driver.CUresult.CUDA_ERROR_INVALID_VALUE,)
call(driver.cuDevicePrimaryCtxRelease, device)
print("done")
