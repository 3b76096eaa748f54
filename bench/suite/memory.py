"""Device memory held and driver calls made. Both are exact on the simulated device."""

from dataclasses import dataclass
from statistics import geometric_mean, mean

from options import Options
from players import (
    CUB_DEFAULT,
    CUB_TUNED,
    DEFERRED,
    NOTHING,
    Contestant,
    DeviceFullError,
    Player,
    Workload,
    devalloc,
    malloc_large_rounds,
    progress,
    traces,
)
from report import NO_TRACES, Findings, Target, table

ROUNDS = 6
TIGHT = 1.05
DEFAULT = devalloc("Default")
VMM = devalloc("`vmm`", backing="vmm")
OTHERS = (DEFERRED, VMM, CUB_DEFAULT, CUB_TUNED, Contestant("RMM", "rmm-growing"))


@dataclass
class Round:
    allocations: int
    peak_live: int
    ratio: float  # of this round and those before it
    driver_allocations: int


def play_rounds(contestant: Contestant, workload: Workload, rounds: int) -> list[Round]:
    played, before = [], 0
    with Player(contestant, workload) as player:
        for _ in range(rounds):
            seen = player.ask("watch", 1)
            made = player.ask("counters")["driver_allocations"]
            ratio = seen["peak_held"] / seen["peak_live"]
            played.append(Round(seen["allocations"], seen["peak_live"], ratio, made - before))
            before = made
    return played


def worst_of(name: str, limit: float, figures: dict[str, float], form: str = ".3f") -> Target:
    if not figures:
        return Target(name, limit, None, remark=NO_TRACES)
    worst = max(figures, key=lambda workload: figures[workload])
    return Target(name, limit, figures[worst], form=form, remark=worst if figures[worst] else "")


def over_seeds(allocations: int, seeds: int) -> str:
    """One region more or less moves malloc-large's ratio by a tenth, so one seed says little."""
    workloads = (malloc_large_rounds(allocations, seed) for seed in range(seeds))
    ratios = [play_rounds(DEFAULT, workload, 1)[0].ratio for workload in workloads]
    return (
        f"Over {seeds} seeds, the default holds {min(ratios):.3f} to {max(ratios):.3f} times the"
        f" peak on malloc-large, and {mean(ratios):.3f} on average."
    )


def memory(options: Options, _: list[str]) -> Findings:
    allocations = options.scaled(20_000, 200)
    workloads = [malloc_large_rounds(allocations), *traces(options)]
    ratios, calls, ours = [], [], []
    for workload in workloads:
        progress(f"memory: {workload.name}")
        ours.append(play_rounds(DEFAULT, workload, ROUNDS))
        first, last = ours[-1][0], ours[-1][-1]
        others = (play_rounds(each, workload, 1)[0].ratio for each in OTHERS)
        ratios.append([first.ratio, last.ratio, *others])
        counts = (first.allocations, *(each.driver_allocations for each in ours[-1]))
        calls.append([workload.name, *(f"{count:,}" for count in counts)])

    names = [workload.name for workload in workloads]
    means = [geometric_mean(column) for column in zip(*ratios[1:], strict=True)]
    rows = [*zip(names, ratios, strict=True), *[("Traces' geometric mean", means)] * bool(means)]
    header = ["Peak held over peak live", "Default", "After six rounds", *(c.name for c in OTHERS)]
    real = dict(zip(names[1:], ours[1:], strict=True))
    warm = {n: 1000 * r[-1].driver_allocations / r[-1].allocations for n, r in real.items()}
    name = "Peak held over peak live, "
    return Findings(
        [
            table(header, ([name, *(f"{ratio:.3f}" for ratio in row)] for name, row in rows)),
            over_seeds(allocations, options.scaled(30, 2)),
            table(
                ["Driver allocations", "Requests a round", "Round 1", "2", "3", "4", "5", "6"],
                calls,
            ),
        ],
        [
            worst_of(name + "traces' geometric mean", 1.05, {"": means[0]} if means else {}),
            worst_of(name + "worst trace", 1.12, {n: r[0].ratio for n, r in real.items()}),
            Target(name + "malloc-large", 1.35, ratios[0][0], form=".3f"),
            worst_of("Driver allocations in 1,000, sixth round of a trace", 1, warm, ".2f"),
        ],
    )


def on_tight_device(contestant: Contestant, workload: Workload, size: int) -> str | None:
    """Its driver allocations, or None if it ran out of memory."""
    try:
        with Player(contestant, workload, memory=size) as player:
            player.ask("lap", 1)
            counters = player.ask("counters")
            if counters["served"] < player.allocations:
                raise DeviceFullError
            return f"{counters['driver_allocations']:,}"
    except DeviceFullError:
        return None


def vmm(options: Options, _: list[str]) -> Findings:
    name = f"Traces that fail with `vmm` on a device of {TIGHT} times their peak"
    if not options.traces:
        return Findings([f"Not run: {NO_TRACES}."], [Target(name, 0, None, remark=NO_TRACES)])
    rows, failures = [], 0
    for workload in traces(options):
        progress(f"vmm: {workload.name}")
        size = int(TIGHT * play_rounds(NOTHING, workload, 1)[0].peak_live)
        mapped, regions = (on_tight_device(each, workload, size) for each in (VMM, DEFAULT))
        failures += mapped is None
        outcomes = (f"completes, {n}" if n else "out of memory" for n in (mapped, regions))
        rows.append([workload.name, f"{size / (1 << 20):,.0f}", *outcomes])
    header = ["Trace", "Device, MiB", "`vmm`, driver allocations", "`regions`, driver allocations"]
    target = Target(name, 0, failures, form=".0f", remark=f"of {len(rows)}")
    return Findings([table(header, rows)], [target])
