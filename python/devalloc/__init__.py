"""devalloc from Python: the library's path, statistics, trimming, and PyTorch and CuPy.

Importing this loads neither the library nor a framework.
"""

from devalloc._cupy import set_cupy_allocator
from devalloc._library import is_preloaded, library_path
from devalloc._memory import Stats, stats, trim
from devalloc._torch import torch_pool

__all__ = [
    "Stats",
    "is_preloaded",
    "library_path",
    "set_cupy_allocator",
    "stats",
    "torch_pool",
    "trim",
]
