"""The slowest operation of a fixed arena, and the system calls that it makes."""

import re
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from options import ROOT, Options
from players import (
    KIB,
    MIB,
    MIXED_SIZES,
    NOTHING,
    BenchError,
    Contestant,
    Player,
    Workload,
    devalloc,
    progress,
)
from report import Findings, Target, table

FIXED = devalloc("a fixed arena", free="immediate", arena_size="1000G", arena_grow="off")
SIZES = [*(("uniform", size, size) for size in (512, 64 * KIB, MIB)), MIXED_SIZES]


def prepared_blocks() -> int:
    headers = "".join(path.read_text() for path in ROOT.glob("src/arena/*.h"))
    found = re.search(r"#define DA_PREPARED_BLOCKS (\d+)", headers)
    if not found:
        raise BenchError("src/arena no longer defines DA_PREPARED_BLOCKS as a number")
    return int(found[1])


def time_each(player: Player, allocations: int) -> NDArray[np.uint32]:
    """A row an operation: 1 for a free, and its nanoseconds."""
    with tempfile.NamedTemporaryFile() as file:
        player.ask("time", allocations, file.name)
        return np.fromfile(file.name, np.uint32).reshape(-1, 2)


def time_once(contestant: Contestant, workload: Workload) -> NDArray[np.uint32]:
    with Player(contestant, workload) as player:
        player.ask("prime")
        return time_each(player, 1)[:, 1]


def kernel_entries(workload: Workload) -> tuple[int, int]:
    """System calls and page faults."""
    with tempfile.NamedTemporaryFile() as log:
        with Player(FIXED, workload, under=["strace", "-o", log.name]) as player:
            player.ask("prime")
            faults = player.ask("faults", 1)["page_faults"]
        lines = Path(log.name).read_text(errors="replace").splitlines()
    marks = [number for number, line in enumerate(lines) if line.startswith("getrusage(")]
    if len(marks) != 2:
        raise BenchError("strace's log does not show where the operations start and end")
    return marks[1] - marks[0] - 1, faults


def real_time(options: Options, _: list[str]) -> Findings:
    prepared = prepared_blocks()
    counts = [100] if options.quick else sorted({100, 10_000, prepared, 1_000_000})
    churn, runs = options.scaled(50_000, 100), options.scaled(5, 2)
    rows, calls_when_prepared = [], 0
    for live in counts:
        progress(f"real time: {live:,} blocks")
        measured = []
        # Past the prepared blocks, runs are long, and the size no longer matters.
        for sizes in SIZES if live <= prepared else [MIXED_SIZES]:
            workload = Workload(f"{live:,} blocks", ("rounds", live, *sizes, live + churn))
            times = np.stack([time_once(FIXED, workload) for _ in range(runs)])
            best = times.min(axis=0)
            figures = (*np.percentile(times, (50, 99, 99.9)), times.max(), best[0], best[1:].max())
            calls, faults = kernel_entries(workload)
            calls_when_prepared += calls if live <= prepared else 0
            measured.append((*figures, calls, faults))
        rows.append([f"{n:,.0f}" for n in (live, *np.max(measured, axis=0))])

    idle = Workload("100 blocks", ("rounds", 100, *MIXED_SIZES, churn))
    clock = np.stack([time_once(NOTHING, idle) for _ in range(runs)])
    header = ["Blocks", "p50", "p99", "p99.9", "Maximum", "First", "Worst of the rest"]
    name = f"System calls of a fixed arena, up to {prepared:,} blocks"
    return Findings(
        [
            table([*header, "System calls", "Page faults"], rows, words=0),
            f"Times are in nanoseconds and include the clock. With no allocator at all, p50 is"
            f" {np.median(clock):.0f},\nthe maximum {clock.max():,} and the worst of the rest"
            f" {clock.min(axis=0)[1:].max():,}.",
        ],
        [Target(name, 0, calls_when_prepared, form=".0f")],
    )
