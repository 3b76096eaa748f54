"""A model of the part of cupy.cuda that devalloc uses, since CuPy needs NVIDIA's own runtime."""

import ctypes
import weakref
from types import SimpleNamespace

import driver


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        super().__init__(f"out of memory for {size} bytes, with {total} allocated")


class Stream:
    def __init__(self):
        self.handle = driver.new_stream()
        self.ptr = self.handle.value

    def is_capturing(self):
        status = ctypes.c_int()
        driver.call("cuStreamIsCapturing", self.handle, ctypes.byref(status))
        return bool(status.value)


class Memory:
    ptr = 0


class PythonFunctionAllocator:
    def __init__(self, malloc_func, free_func):
        self.allocate, self.free = malloc_func, free_func

    def malloc(self, size):
        """As in CuPy, nothing checks the result."""
        block = Memory()
        if size:
            block.ptr = self.allocate(size, 0)
            weakref.finalize(block, self.free, block.ptr, 0)
        return block


stream = Stream()
cuda = SimpleNamespace(
    PythonFunctionAllocator=PythonFunctionAllocator,
    get_current_stream=lambda: stream,
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    set_allocator=lambda allocator: setattr(cuda, "alloc", allocator),
)
