"""devalloc under a PyTorch memory pool.

PyTorch's change_current_allocator would take a null result for an address, and knows nothing of a
graph's memory. A MemPool leaves both to the caching allocator, which handles them.
"""

import contextlib
import functools
import importlib
from collections.abc import Iterator
from typing import Any

from devalloc._library import is_preloaded, library_path
from devalloc._memory import trim

pool_ids: set[tuple[int, int]] = set()


@contextlib.contextmanager
def torch_pool(device: int | None = None) -> Iterator[None]:
    """Takes this thread's new tensors on `device`, by default the current one, from devalloc.

    Tensors may outlive the block. PyTorch keeps the memory of freed ones until it ends.
    """
    cuda = importlib.import_module("torch").cuda
    if not is_preloaded():
        refuse_sharing()
    with cuda.device(cuda.current_device() if device is None else device):
        device = cuda.current_device()
        pool = cuda.MemPool(allocator().allocator())
    pool_ids.add(pool.id)
    routing = cuda.use_mem_pool(pool, device)
    try:
        with routing:
            yield
    finally:
        del routing, pool
        # Without the preload, PyTorch's own cudaMalloc cannot make devalloc give way.
        if not is_preloaded() and not cuda.is_current_stream_capturing():
            trim(device)


@functools.cache
def allocator() -> Any:
    """Made once and kept, since a pool holds only its address and tensors outlive the pool."""
    return importlib.import_module("torch").cuda.memory.CUDAPluggableAllocator(
        str(library_path()), "devalloc_torch_alloc", "devalloc_torch_free"
    )


@functools.cache
def refuse_sharing() -> None:
    """Makes CUDA IPC of a pool's tensor raise, where the receiver would get other bytes.

    The driver exports the whole allocation that a block is part of. Only the preload corrects that.
    """
    torch = importlib.import_module("torch")
    share = torch.UntypedStorage._share_cuda_

    def share_unless_pooled(storage: Any, *arguments: Any, **keywords: Any) -> Any:
        for segment in torch.cuda.memory_snapshot():
            offset = storage.data_ptr() - segment["address"]
            if 0 <= offset < segment["total_size"] and segment["segment_pool_id"] in pool_ids:
                raise RuntimeError(
                    "a tensor from devalloc.torch_pool() can be shared with another process only "
                    "if devalloc is preloaded; start this program with `devalloc run`"
                )
        return share(storage, *arguments, **keywords)

    torch.UntypedStorage._share_cuda_ = share_unless_pooled
