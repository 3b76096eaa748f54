"""usage: snapshots.py FOLDER   Writes a small memory snapshot in each way that PyTorch does."""

import collections
import pickle
import struct
import sys
from pathlib import Path

MIB = 1 << 20
BASE = 0x7F00_0000_0000
EPOCH = 1_700_000_000_000_000
FRAMES = [{"name": "forward", "filename": "modèle.py", "line": 7}, {"name": "size", "line": -1}]


def event(action, offset, size, time=0):
    place = {"device_free": 0} if action == "oom" else {"addr": BASE + offset}
    return {"action": action, **place, "size": size, "time_us": EPOCH + time, "frames": FRAMES[:]}


def segment(device, offset, *blocks):
    """Each block is (state, size, requested size)."""
    found = {"device": device, "address": BASE + offset, "segment_pool_id": (0, 0), "blocks": []}
    for state, size, requested in blocks:
        block = {"address": BASE + offset, "size": size, "requested_size": requested}
        found["blocks"].append(block | {"state": state, "frames": FRAMES})
        offset += size
    return found | {"total_size": sum(size for _, size, _ in blocks), "is_expandable": False}


def example():
    """Device 0 starts with two blocks in 20 MiB, device 1 is unused, and device 2 maps pages."""
    first = [
        event("segment_alloc", 100 * MIB, 40 * MIB, 10),
        event("alloc", 100 * MIB, 30 * MIB, 10),
        event("free_requested", 4 * MIB, 8 * MIB, 20),
        event("alloc", 130 * MIB, 5 * MIB, 30),
        event("free_completed", 4 * MIB, 8 * MIB, 40),
        event("free_completed", 100 * MIB, 30 * MIB, 50),
        event("free_completed", 130 * MIB, 5 * MIB, 50),
        event("segment_free", 100 * MIB, 40 * MIB, 60),
        event("oom", 0, 1 << 40, 60),
        event("alloc", 4 * MIB, 2 * MIB, 70),
        event("free_requested", 4 * MIB, 2 * MIB, 80),
        event("snapshot", 0, 0, 90),
    ]
    third = [
        event("segment_map", 0, 6 * MIB, 35),
        event("alloc", 0, 1000, 35),
        event("segment_unmap", 2 * MIB, 4 * MIB, 45),
    ]
    segments = [
        segment(
            0,
            0,
            ("active_allocated", 4 * MIB, 4 * MIB - 100),
            ("active_pending_free", 2 * MIB, 2 * MIB),
            ("inactive", 14 * MIB, 77),
        ),
        segment(2, 0, ("active_allocated", 1024, 1000), ("inactive", 2 * MIB - 1024, 0)),
    ]
    settings = {"max_split_size": -1, "garbage_collection_threshold": 0.0, "other": None}
    return {"segments": segments, "device_traces": [first, [], third], "settings": settings}


def from_steps(steps):
    """Each step is (seconds, stack, size). A stack is function names, innermost first.

    A negative size frees the oldest block that the stack has of that size.
    """
    trace, live = [], collections.defaultdict(list)
    for number, (seconds, stack, size) in enumerate(steps):
        frames = [{"name": name, "filename": "job.py", "line": 1} for name in stack.split()]
        blocks = live[stack, abs(size)]
        blocks += [number << 32] * (size > 0)
        action, offset = ("alloc", blocks[-1]) if size > 0 else ("free_completed", blocks.pop(0))
        trace.append(event(action, offset, abs(size), round(seconds * 1e6)) | {"frames": frames})
    return {"segments": [], "device_traces": [trace]}


def as_from_cxx(value):
    """Like libtorch's writer: protocol 2, every integer in 8 bytes, and a whole list at once."""

    def write(item):
        if isinstance(item, dict):
            return b"}(" + b"".join(write(key) + write(item[key]) for key in item) + b"u"
        if isinstance(item, list | tuple):
            return b"](" + b"".join(map(write, item)) + b"e"
        if isinstance(item, str):
            return b"X" + struct.pack("<I", len(item.encode())) + item.encode()
        return b"\x8a\x08" + struct.pack("<q", item) if isinstance(item, int) else b"N"

    return b"\x80\x02" + write(value) + b"."


def pickles(value):
    by_protocol = {f"protocol-{n}": pickle.dumps(value, protocol=n) for n in range(2, 6)}
    return by_protocol | {"libtorch": as_from_cxx(value)}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for name, data in pickles(example()).items():
        (folder / f"{name}.pickle").write_bytes(data)
