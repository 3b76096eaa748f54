#!/usr/bin/env python3
"""Times `replay` and `report` on PyTorch snapshots of up to 100 MB, and checks the scaling."""

import argparse
import multiprocessing
import pickle
import random
import sys
import tempfile
from pathlib import Path
from typing import Any

from cost import Cost, measure

MEGABYTES = [25, 50, 100]
MOST_SECONDS = 5
MOST_GROWTH = 1.25  # of the cost of a megabyte, from the smallest file to the largest
LIVE_BLOCKS = 1000
SPACING = 1 << 26

# With no stacks, a file of one size holds the most events.
STACK_DEPTHS = [32, 0]


def make_trace(entries: int, depth: int) -> list[dict[str, Any]]:
    """Random sizes from 1 KiB to 64 MiB. Events share their frames, as PyTorch's do."""
    chance = random.Random(1)
    frames = [{"name": f"layer_{n}", "filename": "model.py", "line": n} for n in range(500)]
    sizes: dict[int, int] = {}
    trace: list[dict[str, Any]] = []
    while len(trace) < entries:
        address = 0x7F00_0000_0000 + chance.randrange(LIVE_BLOCKS) * SPACING
        if address in sizes:
            size, actions = sizes.pop(address), ["free_requested", "free_completed"]
        else:
            size, actions = int(2 ** chance.uniform(10, 26)), ["alloc"]
            sizes[address] = size
        for action in actions:
            first = chance.randrange(len(frames) - depth)
            entry = {"action": action, "addr": address, "size": size, "stream": 0}
            time = 1_700_000_000_000_000 + 20 * len(trace)
            trace.append(entry | {"time_us": time, "frames": frames[first : first + depth]})
    return trace


def write_snapshot(path: Path, megabytes: int, depth: int) -> None:
    sample = 20_000
    entries = sample * megabytes * 1_000_000 // len(pickle.dumps(make_trace(sample, depth)))
    with path.open("wb") as file:
        pickle.dump({"segments": [], "device_traces": [make_trace(entries, depth)]}, file)


def measure_replay(devalloc: Path, megabytes: int, depth: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "snapshot.pickle")
        # A command's peak memory starts from its parent's, so this process has to stay small.
        writer = multiprocessing.Process(target=write_snapshot, args=(path, megabytes, depth))
        writer.start()
        writer.join()
        label = f"{path.stat().st_size / 1e6:.0f} MB, {depth} frames"
        if megabytes == MEGABYTES[-1]:
            measure(f"{label}, report", devalloc, "report", path, "-o", "-")
        return measure(label, devalloc, "replay", path)


def meets_targets(devalloc: Path, depth: int) -> bool:
    smallest, *_, largest = [measure_replay(devalloc, size, depth) for size in MEGABYTES]
    scale = MEGABYTES[-1] / MEGABYTES[0]
    time = largest.processor_seconds / smallest.processor_seconds
    memory = largest.peak_mebibytes / smallest.peak_mebibytes
    print(f"replay: {largest.seconds:.1f} s (target: at most {MOST_SECONDS})")
    print(f"{scale:.0f} times the file takes {time:.1f} times the time, {memory:.1f} the memory")
    return largest.seconds <= MOST_SECONDS and max(time, memory) <= MOST_GROWTH * scale


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devalloc", type=Path)
    options = parser.parse_args()
    met = [meets_targets(options.devalloc, depth) for depth in STACK_DEPTHS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
