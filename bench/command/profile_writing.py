#!/usr/bin/env python3
"""Measures what keeping a profile current costs, and how soon the file follows a change.

The program allocates from many call stacks, and then changes something every 10 ms. The cost is
the processor time of the thread that writes.
"""

import argparse
import ctypes
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STACKS = [10, 1000, 10_000]
SECONDS = 30
MOST_SHARE = 0.01
MOST_DELAY = 2  # seconds, for the smallest profile


def writer_seconds() -> float:
    for task in Path("/proc/self/task").iterdir():
        if (task / "comm").read_text().strip() == "devalloc-prof":
            return int((task / "schedstat").read_text().split()[0]) / 1e9
    sys.exit("no thread writes the profile")


def subject(stacks: int, profile: Path) -> int:
    runtime, block = ctypes.CDLL("libcudart.so.13"), ctypes.c_void_p()
    calls = "runtime.cudaMalloc(ctypes.byref(block), 1024)\n" * stacks
    exec(calls, {"runtime": runtime, "ctypes": ctypes, "block": block})
    start, cost = time.monotonic(), -writer_seconds()
    writes = {profile.stat().st_mtime_ns: start}
    while time.monotonic() < start + SECONDS:
        runtime.cudaFree(block)
        runtime.cudaMalloc(ctypes.byref(block), 1024)
        writes.setdefault(profile.stat().st_mtime_ns, time.monotonic())
        time.sleep(0.01)
    share = (cost + writer_seconds()) / SECONDS
    delay = max((b - a for a, b in itertools.pairwise(writes.values())), default=SECONDS)
    print(
        f"{stacks:6} stacks, {profile.stat().st_size / 1e3:6.0f} kB: {len(writes) - 1:2} writes, "
        f"at most {delay:.1f} s apart, for {share:.2%} of the run (target: {MOST_SHARE:.0%})"
    )
    return 0 if share <= MOST_SHARE and (stacks > STACKS[0] or delay <= MOST_DELAY) else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devalloc", type=Path)
    parser.add_argument("--subject", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.subject:
        return subject(options.subject, Path(os.environ["DEVALLOC_PROFILE"]))
    statuses = []
    for stacks in STACKS:
        with tempfile.TemporaryDirectory() as folder:
            run = [
                options.devalloc,
                "run",
                "--simulate",
                "--stats=off",
                f"--profile={folder}/a.pprof",
            ]
            program = [sys.executable, __file__, options.devalloc, f"--subject={stacks}"]
            statuses.append(subprocess.call([*run, "--", *program]))
    return max(map(abs, statuses))


if __name__ == "__main__":
    sys.exit(main())
