"""Allocates, copies and frees 100 blocks with tinygrad, which finds the driver by ctypes."""

from tinygrad import Device, Tensor

contents = [bytes([index]) * (1000 + 37 * index) for index in range(100)]
tensors = [Tensor(content, device="CUDA").realize() for content in contents]
assert [bytes(tensor.data()) for tensor in tensors] == contents
del tensors
Device["CUDA"].allocator.free_cache()
print("done")
