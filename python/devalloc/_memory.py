"""The statistics and trimming of devalloc.h."""

import ctypes
import dataclasses
import operator
from typing import Literal, get_args

from devalloc._library import library

ALL_DEVICES = -1
INT_MAX = 2**31 - 1

# In the order of `enum devalloc_kind`.
Kind = Literal["device", "pinned", "managed", "stream_ordered", "mapped"]
KINDS = get_args(Kind)


@dataclasses.dataclass(frozen=True)
class Stats:
    """The members of `struct devalloc_stats`, in its order."""

    allocations: int
    frees: int
    live_bytes: int
    peak_live_bytes: int
    held_bytes: int
    peak_held_bytes: int
    largest_free_bytes: int
    driver_allocations: int
    driver_frees: int
    live_blocks: int


def stats(device: int | None = None, kind: Kind = "device") -> Stats:
    """The counters of one kind of memory, on one device or summed over all. Never calls CUDA."""
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    counters = (ctypes.c_uint64 * len(dataclasses.fields(Stats)))()
    failed = library().devalloc_get_kind_stats(
        KINDS.index(kind), ordinal(device), counters, ctypes.sizeof(counters)
    )
    assert not failed
    return Stats(*counters)


def trim(device: int | None = None) -> int:
    """Gives the idle memory of one device, or of all, back to the driver.

    Returns how many bytes. May wait for the device.
    """
    return int(library().devalloc_trim(ordinal(device)))


def ordinal(device: int | None) -> int:
    if device is None:
        return ALL_DEVICES
    number = operator.index(device)
    if not 0 <= number <= INT_MAX:
        raise ValueError(f"device must be a CUDA device number, or None for all, not {device}")
    return number
