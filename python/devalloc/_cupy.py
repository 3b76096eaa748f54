"""devalloc in place of CuPy's memory pool."""

import importlib

from devalloc._library import library
from devalloc._memory import stats


def set_cupy_allocator() -> None:
    """Takes every later CuPy array from devalloc.

    Running out of memory raises CuPy's OutOfMemoryError. Allocating on a stream that is being
    captured raises RuntimeError.
    """
    cuda = importlib.import_module("cupy").cuda
    functions = library()

    # CuPy's CFunctionAllocator would take a null result for an address, so Python checks it.
    def allocate(size: int, device: int) -> int:
        if cuda.get_current_stream().is_capturing():
            raise RuntimeError(
                "devalloc cannot allocate a CuPy array during graph capture, because the graph "
                "would outlive it; allocate before begin_capture(), and pass the array as out="
            )
        pointer: int | None = functions.devalloc_cupy_alloc(None, size, device)
        if not pointer:
            raise cuda.memory.OutOfMemoryError(size, stats(device).live_bytes)
        return pointer

    # This uses the free for PyTorch, which takes the stream and so leaves a capture intact.
    def free(pointer: int, device: int) -> None:
        functions.devalloc_torch_free(pointer, 0, device, cuda.get_current_stream().ptr)

    cuda.set_allocator(cuda.PythonFunctionAllocator(allocate, free).malloc)
