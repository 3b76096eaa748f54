#!/usr/bin/env python3
"""Times `devalloc replay` and `devalloc report` on ten million events, and checks their targets."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EVENTS = 10_000_000
MOST_SECONDS = 5
MOST_PAGE_BYTES = 5_000_000


def measure(label: str, *command: str | Path) -> float:
    """Prints the cost of a command, and returns the seconds that it took."""
    start = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.monotonic() - start
    if status:
        sys.exit(f"{label} failed")
    processor = usage.ru_utime + usage.ru_stime
    peak = usage.ru_maxrss / 1024
    print(f"{label:24}{seconds:6.1f} s, {processor:5.1f} s of processor, peak {peak:.0f} MiB")
    return seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devalloc", type=Path)
    parser.add_argument("make_trace", type=Path)
    parser.add_argument("--live", default="1000", help="blocks live at once (default: 1000)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        trace, page = Path(folder, "trace.csv"), Path(folder, "report.html")
        measure("recording", options.make_trace, trace, str(EVENTS), options.live)
        print(f"{EVENTS} events, {options.live} live blocks, {trace.stat().st_size / 1e6:.0f} MB")
        seconds = measure("replay, tlsf", options.devalloc, "replay", "--strategy=tlsf", trace)
        measure("report, all strategies", options.devalloc, "report", trace, "-o", page)
        size = page.stat().st_size
    print(f"replay: {seconds:.1f} s (target: at most {MOST_SECONDS})")
    print(f"page: {size / 1e6:.2f} MB (target: under {MOST_PAGE_BYTES / 1e6:.0f})")
    return 0 if seconds <= MOST_SECONDS and size < MOST_PAGE_BYTES else 1


if __name__ == "__main__":
    sys.exit(main())
