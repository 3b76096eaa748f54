"""Finds libdevalloc.so, and declares the functions of devalloc.h."""

import ctypes
import functools
import os
from collections.abc import Iterator
from ctypes import c_char_p, c_int, c_size_t, c_uint64, c_void_p
from pathlib import Path

NAME = "libdevalloc.so"

# The result, then the parameters.
PROTOTYPES = {
    "devalloc_get_kind_stats": (c_int, c_int, c_int, c_void_p, c_size_t),
    "devalloc_trim": (c_uint64, c_int),
    "devalloc_torch_free": (None, c_void_p, c_size_t, c_int, c_void_p),
    "devalloc_cupy_alloc": (c_void_p, c_void_p, c_size_t, c_int),
}


class DlInfo(ctypes.Structure):
    _fields_ = (("file", c_char_p), ("base", c_void_p), ("symbol", c_char_p), ("at", c_void_p))


def is_preloaded() -> bool:
    """Whether devalloc sees every CUDA call of this process, as under `devalloc run`."""
    process = ctypes.CDLL(None)
    if not hasattr(process, "devalloc_get_stats"):
        return False
    # A copy that was loaded later comes after libc, so its dlsym is not the one in use.
    return file_of(process["dlsym"]) == file_of(process["devalloc_get_stats"])


def library_path() -> Path:
    """The libdevalloc.so that this process has loaded, or else the one that came with this module.

    Raises FileNotFoundError if there is none.
    """
    return file_of(library()["devalloc_get_stats"])


@functools.cache
def library() -> ctypes.CDLL:
    loaded = load()
    for name, (result, *parameters) in PROTOTYPES.items():
        function = getattr(loaded, name)
        function.restype = result
        function.argtypes = parameters
    return loaded


def load() -> ctypes.CDLL:
    # A second copy would have arenas and statistics of its own.
    try:
        return ctypes.CDLL(NAME, os.RTLD_NOLOAD)
    except OSError:
        pass
    for path in places():
        if path.is_file():
            return ctypes.CDLL(str(path))
    try:
        return ctypes.CDLL(NAME)
    except OSError as error:
        raise FileNotFoundError(
            f"cannot find {NAME} near {Path(__file__).parent} or on the loader's path ({error}); "
            "run the program with `devalloc run`, or add the library's folder to LD_LIBRARY_PATH"
        ) from None


def places() -> Iterator[Path]:
    """Where each way of installing puts the library, relative to this module."""
    packages = Path(__file__).resolve().parents[1]
    yield packages / "lib" / NAME  # pip install --target
    yield packages.parent / "build/src/shim" / NAME  # a checkout
    prefix = packages.parent.parent.parent  # above lib/python3.X/site-packages
    for folder in "lib", "lib64", f"lib/{os.uname().machine}-linux-gnu":
        yield prefix / folder / NAME


def file_of(function: object) -> Path:
    dladdr = ctypes.CDLL(None)["dladdr"]
    dladdr.argtypes = (c_void_p, c_void_p)
    info = DlInfo()
    found = dladdr(function, ctypes.byref(info))
    assert found
    return Path(os.fsdecode(info.file)).resolve()
