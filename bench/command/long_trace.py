#!/usr/bin/env python3
"""Times `devalloc replay` and `devalloc report` on ten million events, and checks their targets."""

import argparse
import sys
import tempfile
from pathlib import Path

from cost import measure

EVENTS = 10_000_000
MOST_SECONDS = 5
MOST_PAGE_BYTES = 5_000_000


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
        replay = measure("replay, tlsf", options.devalloc, "replay", "--strategy=tlsf", trace)
        measure("report, all strategies", options.devalloc, "report", trace, "-o", page)
        size = page.stat().st_size
    print(f"replay: {replay.seconds:.1f} s (target: at most {MOST_SECONDS})")
    print(f"page: {size / 1e6:.2f} MB (target: under {MOST_PAGE_BYTES / 1e6:.0f})")
    return 0 if replay.seconds <= MOST_SECONDS and size < MOST_PAGE_BYTES else 1


if __name__ == "__main__":
    sys.exit(main())
