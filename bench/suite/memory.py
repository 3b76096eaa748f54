"""Device memory held and driver calls made. Both are exact on the simulated device."""

import json
import struct
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, mean

import shapes
from options import Options
from players import (
    CUB_DEFAULT,
    CUB_TUNED,
    CUDA_MALLOC,
    MIB,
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
SPARE_BYTES = 64 * MIB
ROOMS = (1.5, 3, 20)  # a device has the spare bytes, and this times the peak live bytes
MIDDLE = ROOMS[1]
TIGHT = 1.05
DEFAULT = devalloc("devalloc")
LAVISH = devalloc("`--overhead 25% --keep all`", overhead="25%", keep="all")
VMM = devalloc("`vmm`", backing="vmm")
CONTESTANTS = (DEFAULT, LAVISH, Contestant("RMM", "rmm-growing"), CUB_DEFAULT, CUB_TUNED)
QUICK_SHAPES = ("append-8m", "phases", "tiny")
TAKING = ("cuMemAlloc", "cuMemCreate")
GIVING = ("cuMemFree", "cuMemRelease")


@dataclass(frozen=True)
class Family:
    """Workloads that share their targets, of which there is one for each of ROOMS."""

    name: str
    most_held: tuple[float, ...]
    most_percent: tuple[float, ...]


TRACES = Family("real traces", (1.10, 1.10, 1.10), (3, 2.3, 1))
SHAPES = Family("program shapes", (1.13, 1.13, 1.25), (7.5, 6.3, 1.3))


@dataclass(frozen=True)
class Run:
    peak_live: int
    peak_held: int
    driver_allocations: int
    calls: int


@dataclass(frozen=True)
class Cell:
    """A run beside the same run on the driver alone, or the mean of several."""

    held: float
    percent: float
    failures: int = 0

    def __str__(self) -> str:
        failures = f" ({self.failures} out of memory)" * bool(self.failures)
        return f"{self.held:.2f}, {self.percent:.1f}%{failures}"


Cells = dict[tuple[Contestant, float], Cell | None]


def play(contestant: Contestant, workload: Workload, rounds: int, memory: object = "1T") -> Run:
    """The simulated device counts the calls, so those that fail count too."""
    with tempfile.NamedTemporaryFile() as file:
        variables = {"DEVALLOC_SIM_COUNTS": file.name}
        with Player(contestant, workload, memory=memory, variables=variables) as player:
            seen = [player.ask("watch", 1) for _ in range(rounds)][-1]
            served = player.ask("counters")["served"]
            if contestant.settings is not None and served < player.allocations:
                raise DeviceFullError(f"{player}: the driver had to serve some requests")
        calls = json.loads(Path(file.name).read_text())
    taken, given = (sum(calls.get(name, 0) for name in names) for names in (TAKING, GIVING))
    return Run(seen["peak_live"], seen["peak_held"], taken, taken + given)


def play_if_it_fits(
    contestant: Contestant, workload: Workload, rounds: int, memory: int
) -> Run | None:
    try:
        return play(contestant, workload, rounds, memory)
    except DeviceFullError:
        return None


def measure(workload: Workload, contestants: Sequence[Contestant], rounds: int) -> Cells:
    progress(f"memory: {workload.name}")
    alone = play(CUDA_MALLOC, workload, rounds)

    def cell(contestant: Contestant, room: float) -> Cell | None:
        size = SPARE_BYTES + int(room * alone.peak_live)
        run = play_if_it_fits(contestant, workload, rounds, size)
        if not run:
            return None
        return Cell(run.peak_held / alone.peak_held, 100 * run.calls / alone.calls)

    return {(each, room): cell(each, room) for each in contestants for room in ROOMS}


def measure_all(
    workloads: Sequence[Workload], contestants: Sequence[Contestant], rounds: int
) -> dict[str, Cells]:
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda workload: measure(workload, contestants, rounds), workloads)
        return {workload.name: cells for workload, cells in zip(workloads, found, strict=True)}


def average(results: dict[str, Cells], contestant: Contestant, room: float) -> Cell | None:
    """Of the workloads that did not run out of memory."""
    cells = [cell for each in results.values() if (cell := each[contestant, room])]
    if not cells:
        return None
    held, percent = geometric_mean(c.held for c in cells), mean(c.percent for c in cells)
    return Cell(held, percent, len(results) - len(cells))


def figures(cell: Cell | None) -> tuple[float | None, float | None]:
    return (cell.held, cell.percent) if cell else (None, None)


def target(name: str, limit: float, reached: float | None, form: str) -> Target:
    return Target(name, limit, reached, form=form, remark=NO_TRACES * (reached is None))


def targets_of(family: Family, results: dict[str, Cells]) -> Iterator[Target]:
    for room, held, percent in zip(ROOMS, family.most_held, family.most_percent, strict=True):
        reached = figures(average(results, DEFAULT, room))
        where = f"{family.name}, device {room:g}"
        yield target(f"Peak held over the driver's, {where}", held, reached[0], ".3f")
        yield target(f"Driver calls left, %, {where}", percent, reached[1], ".2f")
    failures = sum(not each[DEFAULT, room] for each in results.values() for room in ROOMS)
    yield target(f"Runs out of memory, {family.name}", 0, failures if results else None, "d")


def shown(cell: Cell | None) -> str:
    return str(cell) if cell else "out of memory"


def summary(results: dict[Family, dict[str, Cells]]) -> str:
    rows = (
        [family.name.capitalize(), each.name, *(shown(average(found, each, r)) for r in ROOMS)]
        for family, found in results.items()
        for each in (CONTESTANTS if found else ())
    )
    return table(["Workloads", "Contestant", *(f"Device {room:g}" for room in ROOMS)], rows, 2)


def details(results: dict[str, Cells]) -> str:
    rows = ([name, *(shown(row[DEFAULT, room]) for room in ROOMS)] for name, row in results.items())
    return table(["devalloc alone", *(f"Device {room:g}" for room in ROOMS)], rows)


@contextmanager
def shape_workloads(options: Options, seed: int = 1) -> Iterator[dict[str, Workload]]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in (QUICK_SHAPES if options.quick else shapes.SHAPES)]
        for path in paths:
            path.write_text(shapes.generate(path.name, seed))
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


def malloc_large(allocations: int, seeds: int) -> list[Target]:
    """One region more or less moves its ratio by a twentieth, so one seed says little."""
    runs = [
        play(DEFAULT, malloc_large_rounds(allocations, seed), 1, "16G") for seed in range(seeds)
    ]
    held = mean(run.peak_held / run.peak_live for run in runs)
    taken = mean(run.driver_allocations for run in runs)
    return [
        Target(f"Peak held over peak live, malloc-large, {seeds} seeds", 1.45, held, form=".3f"),
        Target(f"Driver allocations, malloc-large, {seeds} seeds", 40, taken, form=".1f"),
    ]


def memory(options: Options, _: list[str]) -> Findings:
    rounds = options.scaled(ROUNDS, 1)
    real = measure_all(traces(options), CONTESTANTS, rounds)
    with shape_workloads(options) as workloads:
        # A few KiB cannot be compared with the driver's page, so it has a target of its own.
        tiny = play(DEFAULT, workloads.pop("tiny"), rounds)
        phases_held = held_at_the_end(workloads["phases"])
        made = measure_all(list(workloads.values()), CONTESTANTS, rounds)
    lavish = average(real, LAVISH, MIDDLE)
    name = f"Driver calls left, %, real traces, device {MIDDLE:g}, {LAVISH.name}"
    held, taken = malloc_large(options.scaled(20_000, 200), options.scaled(30, 2))
    sentence = (
        f"As a mean over seeds, malloc-large holds {held.reached:.2f} times its peak live bytes,"
        f" in {taken.reached:.0f} driver allocations."
    )
    return Findings(
        [summary({TRACES: real, SHAPES: made}), sentence],
        [
            *targets_of(TRACES, real),
            target(name, 1, figures(lavish)[1], ".2f"),
            *targets_of(SHAPES, made),
            Target("MiB held at the end of phases", 700, phases_held / MIB, form=".0f"),
            Target("MiB held by a program of a few KiB", 2, tiny.peak_held / MIB, form=".0f"),
            held,
            taken,
        ],
        [details(real | made)],
    )


def vmm(options: Options, _: list[str]) -> Findings:
    name = f"Traces that fail with `vmm` on a device of {TIGHT} times their peak"
    if not options.traces:
        return Findings([f"Not run: {NO_TRACES}."], [Target(name, 0, None, remark=NO_TRACES)])
    rows, failures = [], 0
    for workload in traces(options):
        progress(f"vmm: {workload.name}")
        size = int(TIGHT * play(CUDA_MALLOC, workload, 1).peak_live)
        mapped, regions = (play_if_it_fits(each, workload, 1, size) for each in (VMM, DEFAULT))
        failures += mapped is None
        outcomes = (
            f"completes, {run.driver_allocations:,}" if run else "out of memory"
            for run in (mapped, regions)
        )
        rows.append([workload.name, f"{size / (1 << 20):,.0f}", *outcomes])
    header = ["Trace", "Device, MiB", "`vmm`, driver allocations", "`regions`, driver allocations"]
    missed = Target(name, 0, failures, form=".0f", remark=f"of {len(rows)}")
    return Findings([table(header, rows)], [missed])
