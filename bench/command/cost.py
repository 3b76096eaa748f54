"""What one run of a command costs."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    peak_mebibytes: float


def measure(label: str, *command: str | Path) -> Cost:
    """Runs it and prints a line. Exits if it fails."""
    start = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{label} failed")
    cost = Cost(time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
    print(
        f"{label:24}{cost.seconds:6.1f} s, {cost.processor_seconds:5.1f} s of processor, "
        f"peak {cost.peak_mebibytes:.0f} MiB"
    )
    return cost
