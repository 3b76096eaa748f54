"""Device memory held and driver calls made. Both are exact on the simulated device."""

import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, mean

import shapes
from options import Options
from players import (
    CUB_DEFAULT,
    CUB_TUNED,
    DEFERRED,
    MIB,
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
SPARE_BYTES = 64 * MIB
DEFAULT = devalloc("Default")
VMM = devalloc("`vmm`", backing="vmm")
OTHERS = (DEFERRED, VMM, CUB_DEFAULT, CUB_TUNED, Contestant("RMM", "rmm-growing"))
QUICK_SHAPES = ("kv-cat", "phases", "tiny")


@dataclass(frozen=True)
class Family:
    """Workloads that share their targets."""

    name: str
    mean_ratio: float
    worst_ratio: float
    warm_calls: float
    room: float  # times the peak live bytes, on a tight device


TRACES = Family("real traces", 1.09, 1.17, 0.5, 1.10)
SHAPES = Family("program shapes", 1.20, 1.65, 2, 1.20)


@dataclass
class Round:
    allocations: int
    peak_live: int  # this and the next are of the rounds so far
    peak_held: int
    driver_allocations: int
    driver_frees: int

    @property
    def ratio(self) -> float:
        return self.peak_held / self.peak_live

    @property
    def calls(self) -> int:
        return self.driver_allocations + self.driver_frees

    @property
    def calls_in_1000(self) -> float:
        return 1000 * self.calls / self.allocations


@dataclass
class Outcome:
    roomy: list[Round]
    tight: list[Round] | None  # None if it ran out of memory


def play_rounds(
    contestant: Contestant, workload: Workload, rounds: int, memory: object = "1T"
) -> list[Round]:
    played, before = [], [0, 0]
    with Player(contestant, workload, memory=memory) as player:
        for _ in range(rounds):
            seen = player.ask("watch", 1)
            counters = player.ask("counters")
            if contestant.settings is not None and counters["served"] < player.allocations:
                raise DeviceFullError(f"{player}: the driver had to serve some requests")
            total = [counters["driver_allocations"], counters["driver_frees"]]
            calls = (now - then for now, then in zip(total, before, strict=True))
            played.append(Round(seen["allocations"], seen["peak_live"], seen["peak_held"], *calls))
            before = total
    return played


def play_roomy_and_tight(workload: Workload, family: Family) -> Outcome:
    progress(f"memory: {workload.name}")
    roomy = play_rounds(DEFAULT, workload, ROUNDS)
    size = SPARE_BYTES + int(family.room * roomy[0].peak_live)
    try:
        return Outcome(roomy, play_rounds(DEFAULT, workload, ROUNDS, size))
    except DeviceFullError:
        return Outcome(roomy, None)


@contextmanager
def shape_workloads(options: Options) -> Iterator[dict[str, Workload]]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in (QUICK_SHAPES if options.quick else shapes.SHAPES)]
        for path in paths:
            path.write_text(shapes.generate(path.name))
        yield {path.name: Workload(path.name, ("trace", path)) for path in paths}


def held_at_the_end(workload: Workload) -> int:
    """After the last row of the last round, and before what is still live is freed."""
    trace = Path(str(workload.words[1]))
    last_row = len(trace.read_text().splitlines()) - 2
    log = trace.with_suffix(".held")
    with Player(DEFAULT, workload) as player:
        for _ in range(ROUNDS - 1):
            player.ask("lap", 1)
        player.ask("watch", 1, log)
    live_and_held = struct.Struct("QQ")
    return int(live_and_held.unpack_from(log.read_bytes(), last_row * live_and_held.size)[1])


def worst_of(name: str, limit: float, figures: dict[str, float], form: str = ".3f") -> Target:
    if not figures:
        return Target(name, limit, None, remark=NO_TRACES)
    worst = max(figures, key=lambda workload: figures[workload])
    return Target(name, limit, figures[worst], form=form, remark=worst if figures[worst] else "")


def targets_of(family: Family, outcomes: dict[str, Outcome]) -> list[Target]:
    ratios = {name: each.roomy[-1].ratio for name, each in outcomes.items()}
    warm = {name: each.roomy[-1].calls_in_1000 for name, each in outcomes.items()}
    average = {"": geometric_mean(ratios.values())} if ratios else {}
    failures = {"": float(sum(not each.tight for each in outcomes.values()))} if outcomes else {}
    held = f"Peak held over peak live, {family.name}"
    tight = f"Out of memory on 64 MiB plus {family.room:.2f} times the peak live, {family.name}"
    return [
        worst_of(f"{held}, geometric mean", family.mean_ratio, average),
        worst_of(f"{held}, worst", family.worst_ratio, ratios),
        worst_of(
            f"Driver calls in 1,000, sixth round, {family.name}", family.warm_calls, warm, ".2f"
        ),
        worst_of(tight, 0, failures, ".0f"),
    ]


def table_of(family: Family, outcomes: dict[str, Outcome]) -> str:
    def row(name: str, outcome: Outcome) -> list[str]:
        first, last = outcome.roomy[0], outcome.roomy[-1]
        tight = f"{outcome.tight[-1].calls_in_1000:.1f}" if outcome.tight else "out of memory"
        counts = (first.allocations, last.peak_live // MIB, first.calls)
        ratios = (f"{first.ratio:.3f}", f"{last.ratio:.3f}")
        return [name, *(f"{n:,}" for n in counts), *ratios, f"{last.calls_in_1000:.2f}", tight]

    header = [family.name.capitalize(), "Requests", "Peak live, MiB", "Calls, round 1"]
    header += ["Held over live, round 1", "Six rounds", "Calls in 1,000, round 6", "Tight device"]
    return table(header, (row(*each) for each in outcomes.items()))


def beside_others(workloads: list[Workload]) -> str:
    def row(workload: Workload) -> list[str]:
        progress(f"memory: {workload.name}, beside the others")
        rounds = (play_rounds(each, workload, 1)[0] for each in (DEFAULT, *OTHERS))
        return [workload.name, *(f"{each.ratio:.3f}" for each in rounds)]

    header = ["Peak held over peak live, one round", *(c.name for c in (DEFAULT, *OTHERS))]
    return table(header, map(row, workloads))


def malloc_large(allocations: int, seeds: int) -> Findings:
    """One region more or less moves its ratio by a twentieth, so one seed says little."""
    workloads = (malloc_large_rounds(allocations, seed) for seed in range(seeds))
    passes = [play_rounds(DEFAULT, workload, 1)[0] for workload in workloads]
    ratios = [each.ratio for each in passes]
    taken = [each.driver_allocations for each in passes]
    return Findings(
        [
            f"Over {seeds} seeds, one pass of malloc-large holds {min(ratios):.3f} to"
            f" {max(ratios):.3f} times its peak live bytes, and {mean(ratios):.3f} on average. It"
            f" makes {min(taken)} to {max(taken)} driver allocations."
        ],
        [
            Target("Peak held over peak live, malloc-large", 1.35, ratios[0], form=".3f"),
            Target("Driver allocations, malloc-large", 40, taken[0], form="d"),
        ],
    )


def memory(options: Options, _: list[str]) -> Findings:
    real = {each.name: play_roomy_and_tight(each, TRACES) for each in traces(options)}
    with shape_workloads(options) as workloads:
        made = {name: play_roomy_and_tight(each, SHAPES) for name, each in workloads.items()}
        phases_held = held_at_the_end(workloads["phases"])
    # A few KiB cannot be compared with the driver's page, so it has a target of its own.
    tiny = made.pop("tiny").roomy[-1]
    allocations = options.scaled(20_000, 200)
    churn = malloc_large(allocations, options.scaled(30, 2))
    return Findings(
        [
            *(table_of(*each) for each in ((TRACES, real), (SHAPES, made)) if each[1]),
            beside_others([malloc_large_rounds(allocations), *traces(options)]),
            *churn.paragraphs,
        ],
        [
            *targets_of(TRACES, real),
            *targets_of(SHAPES, made),
            Target(
                "Driver calls, first round of kv-cat", 500, made["kv-cat"].roomy[0].calls, form="d"
            ),
            Target("MiB held at the end of phases", 700, phases_held / MIB, form=".0f"),
            Target("MiB held by a program of a few KiB", 2, tiny.peak_held / MIB, form=".0f"),
            *churn.targets,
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
