#!/usr/bin/env python3
"""Times what 30 Python frames add to a profiled allocation, on the simulated device."""

import argparse
import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

FRAMES = 30
LINES_IN_A_FUNCTION = 60
MOST_MICROSECONDS = 5
PAIRS = 5000
ROUNDS = 20


def time_pairs() -> float:
    """The least microseconds that a pair takes."""
    runtime = ctypes.CDLL("libcudart.so.13")
    pointer = ctypes.c_void_p()
    place = ctypes.byref(pointer)
    times = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        for _ in range(PAIRS):
            runtime.cudaMalloc(place, 4096)
            runtime.cudaFree(pointer)
        times.append(time.perf_counter() - start)
    return min(times) / PAIRS * 1e6


def time_deep_pairs() -> float:
    """Each frame is another function, which calls the next from its last line."""
    body = " x = [0, 1]\n" * LINES_IN_A_FUNCTION
    source = "".join(f"def f{n}():\n{body} return f{n + 1}()\n" for n in range(FRAMES - 4))
    names = {f"f{FRAMES - 4}": time_pairs}
    exec(source, names)
    return names["f0"]()


def measure(build: Path, python: str, profile: str) -> float:
    variables = {
        "LD_PRELOAD": str(build / "src/shim/libdevalloc.so"),
        "LD_LIBRARY_PATH": str(build / "src/sim"),
        "DEVALLOC_PROFILE": profile,
        "DEVALLOC_STATS": "off",
    }
    return float(
        subprocess.check_output([python, __file__, "--inside"], env=os.environ | variables)
    )


def main() -> int:
    if sys.argv[1:] == ["--inside"]:
        print(time_deep_pairs())
        return 0
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("pythons", nargs="*", default=[sys.executable])
    options = parser.parse_args()
    worst = 0.0
    for python in options.pythons:
        plain, profiled = (measure(options.build, python, path) for path in ("", os.devnull))
        print(
            f"{python}: the whole profile adds {profiled - plain:.1f} µs to {plain:.1f} µs a pair"
        )
        worst = max(worst, profiled - plain)
    print(f"target: at most {MOST_MICROSECONDS} µs")
    return 0 if worst <= MOST_MICROSECONDS else 1


if __name__ == "__main__":
    sys.exit(main())
