"""The pools of pinned and managed memory, beside RMM's pool over the same kind."""

import json
import tempfile
from pathlib import Path

from counting import LIBRARY, Case, count_pairs
from options import Options
from players import (
    FREE_MODES,
    POOLED_KINDS,
    STAGING,
    WAIT,
    Contestant,
    Player,
    pooled,
    progress,
)
from report import Findings, Target, table
from timing import NOT_RUN, race_on

PAIRS = 10_000
DRIVER_ALLOCATORS = ("cuMemAllocHost", "cuMemHostAlloc", "cuMemAllocManaged")


def driver_allocations(contestant: Contestant, pairs: int) -> int:
    """From a cold start, as the simulated device counts them."""
    with tempfile.NamedTemporaryFile() as file:
        with Player(contestant, STAGING, variables={"DEVALLOC_SIM_COUNTS": file.name}) as player:
            player.ask("lap", pairs)
        calls = json.loads(Path(file.name).read_text())
    return sum(calls.get(name, 0) for name in DRIVER_ALLOCATORS)


def measure(kind: str, options: Options, gpu: bool) -> tuple[list[list[str]], list[Target]]:
    progress(f"kinds: {kind}")
    pairs = options.scaled(PAIRS, 200)
    ours = [pooled(kind, mode) for mode in FREE_MODES[: options.scaled(3, 1)]]
    pools = [*ours, Contestant("RMM", f"rmm-{kind}")]
    no_pool = Contestant("No pool", kind)
    calls = {each: driver_allocations(each, pairs) for each in [*pools, no_pool]}
    counts = count_pairs([Case(each, STAGING) for each in pools], pairs)
    # The simulated driver's own time would say nothing.
    entries = [(each, STAGING) for each in pools + [no_pool] * gpu]
    times = race_on(entries, gpu, laps=options.scaled(9, 1), pairs=pairs)

    def row(each: Contestant) -> list[str]:
        count, time = counts.get(Case(each, STAGING)), times.get((each, STAGING))
        return [
            *(kind, each.name, f"{calls[each]:,}"),
            f"{count[LIBRARY]:,.1f}" if count and each in ours else "",
            f"{sum(count.values()):,.1f}" if count else "",
            f"{time.nanoseconds('wall_ns' if gpu else 'cpu_ns'):,.0f}" if time else NOT_RUN,
        ]

    own = counts[Case(ours[0], STAGING)][LIBRARY]
    targets = [
        Target(f"Driver allocations for {PAIRS:,} {kind} pairs", 20, calls[ours[0]], form=",d"),
        Target(f"Own instructions a {kind} pair, {WAIT.name}", 500, own, form=".1f"),
    ]
    return [row(each) for each in calls], targets


def kinds(options: Options, gpus: list[str]) -> Findings:
    found = [measure(kind, options, bool(gpus)) for kind in POOLED_KINDS]
    header = ["Memory", "Contestant", "Driver allocations", "Own instructions a pair"]
    header += ["All instructions", "Nanoseconds a pair"]
    return Findings(
        [table(header, (row for rows, _ in found for row in rows), words=2)],
        [target for _, targets in found for target in targets],
    )
