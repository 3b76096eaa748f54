"""Device memory held and driver calls made. Both are exact on the simulated device."""

import json
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    GIB,
    MIB,
    Contestant,
    DeviceFullError,
    Player,
    Workload,
    devalloc,
    progress,
    traces,
)
from report import NO_TRACES, Findings, Target, table

ROUNDS = 6  # the program is warm in the second half of them
SPARE_BYTES = 64 * MIB
ROOMS = (1.5, 3, 20)  # a device has the spare bytes, and this times the peak live bytes
MIDDLE = ROOMS[1]
REAL_DEVICE = 16 * GIB  # the loops also run on one of this size
SEEDS = (101, 102, 103)  # of the shapes; the policy was tuned on 1, 2 and 3
DEFAULT = devalloc("devalloc")
VMM = devalloc("devalloc, `vmm`", backing="vmm")
RMM_GROWING = Contestant("RMM", "rmm-growing")
CONTESTANTS = (DEFAULT, VMM, RMM_GROWING, CUB_DEFAULT, CUB_TUNED)
QUICK_SHAPES = ("append-8m", "solver")
QUICK_LOOPS = ("one buffer of up to 4 GB",)
VMM_CALLS = ("cuMemCreate", "cuMemMap", "cuMemSetAccess", "cuMemRelease", "cuMemUnmap")
CALLS = ("cuMemAlloc", "cuMemFree", *VMM_CALLS)

# For each of ROOMS: the most memory as a multiple of the driver's, and the most warm calls in %.
TRACES, SHAPES = "real traces", "program shapes"
GOALS = {
    (TRACES, DEFAULT): ((1.15, 0.8), (1.20, 0.15), (1.20, 0.05)),
    (SHAPES, DEFAULT): ((1.30, 4), (1.50, 1.8), (1.45, 0.15)),
    (TRACES, VMM): ((1.02, 0),) * 3,
    (SHAPES, VMM): ((1.22, 0.1),) * 3,
}


@dataclass(frozen=True)
class Run:
    peak_live: int
    peak_held: int
    calls: Counter[str]


@dataclass(frozen=True)
class Cell:
    """A run beside the same run on the driver alone, or the mean of several. Calls are in %."""

    held: float
    warm_calls: float
    all_calls: float
    failures: int = 0

    def __str__(self) -> str:
        failures = f"; {self.failures} ran out" * bool(self.failures)
        return f"{self.held:.2f}, {self.warm_calls:.2f}% ({self.all_calls:.2f}%){failures}"


Cells = dict[tuple[Contestant, float], Cell | None]


def play(contestant: Contestant, workload: Workload, rounds: int, memory: object = "1T") -> Run:
    """The simulated device counts the calls, so those that fail count too."""
    with tempfile.NamedTemporaryFile() as file:
        variables = {"DEVALLOC_SIM_COUNTS": file.name}
        with Player(contestant, workload, memory=memory, variables=variables) as player:
            # Each round repeats the one before, so the first shows the peak live bytes.
            peak_live = player.ask("peak", 1)["peak_live"]
            for _ in range(rounds - 1):
                player.ask("lap", 1)
            served = player.ask("counters")["served"]
            if contestant.settings is not None and served < player.allocations:
                raise DeviceFullError(f"{player}: the driver had to serve some requests")
        counts = json.loads(Path(file.name).read_text())
    return Run(peak_live, counts["peakBytes"], Counter({n: counts.get(n, 0) for n in CALLS}))


def play_if_it_fits(
    contestant: Contestant, workload: Workload, rounds: int, memory: int
) -> Run | None:
    try:
        return play(contestant, workload, rounds, memory)
    except DeviceFullError:
        return None


def device_for(room: float, peak_live: int) -> int:
    return REAL_DEVICE if room == REAL_DEVICE else SPARE_BYTES + int(room * peak_live)


def measure(workload: Workload, contestants: Sequence[Contestant], rooms: Sequence[float]) -> Cells:
    """The device gives its counts only at exit, so the cold rounds are a run of their own."""
    progress(f"memory: {workload.name}")
    alone = play(CUDA_MALLOC, workload, 1)
    calls_alone = ROUNDS * alone.calls.total()

    def cell(contestant: Contestant, room: float) -> Cell | None:
        device = device_for(room, alone.peak_live)
        whole = play_if_it_fits(contestant, workload, ROUNDS, device)
        cold = whole and play_if_it_fits(contestant, workload, ROUNDS // 2, device)
        if not whole or not cold:
            return None
        return Cell(
            whole.peak_held / alone.peak_held,
            100 * (whole.calls - cold.calls).total() / (calls_alone / 2),
            100 * whole.calls.total() / calls_alone,
        )

    return {(each, room): cell(each, room) for each in contestants for room in rooms}


def measure_all(
    workloads: Sequence[Workload], contestants: Sequence[Contestant], rooms: Sequence[float] = ROOMS
) -> dict[str, Cells]:
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda workload: measure(workload, contestants, rooms), workloads)
        return {workload.name: cells for workload, cells in zip(workloads, found, strict=True)}


def average(results: Mapping[str, Cells], contestant: Contestant, room: float) -> Cell | None:
    """Of the workloads that did not run out of memory."""
    cells = [cell for each in results.values() if (cell := each[contestant, room])]
    if not cells:
        return None
    return Cell(
        geometric_mean(cell.held for cell in cells),
        mean(cell.warm_calls for cell in cells),
        mean(cell.all_calls for cell in cells),
        len(results) - len(cells),
    )


def targets_of(family: str, contestant: Contestant, results: dict[str, Cells]) -> Iterator[Target]:
    remark = NO_TRACES * (not results)
    for room, (held, warm_calls) in zip(ROOMS, GOALS[family, contestant], strict=True):
        cell = average(results, contestant, room)
        where = f"{contestant.name}, {family}, device {room:g}"
        for name, limit, reached in (
            (f"Peak held over the driver's, {where}", held, cell.held if cell else None),
            (f"Warm driver calls, %, {where}", warm_calls, cell.warm_calls if cell else None),
        ):
            yield Target(name, limit, reached, form=".3f", remark=remark)
    failures = sum(not each[contestant, room] for each in results.values() for room in ROOMS)
    name = f"Runs out of memory, {contestant.name}, {family}"
    yield Target(name, 0, failures if results else None, form="d", remark=remark)


def shown(cell: Cell | None) -> str:
    return str(cell) if cell else "out of memory"


def columns(rooms: Iterable[float]) -> Iterator[str]:
    return (f"{room // GIB} GiB" if room == REAL_DEVICE else f"Device {room:g}" for room in rooms)


def summary(results: Mapping[str, dict[str, Cells]]) -> str:
    rows = (
        [family.capitalize(), each.name, *(shown(average(found, each, room)) for room in ROOMS)]
        for family, found in results.items()
        for each in (CONTESTANTS if found else ())
    )
    return table(["Workloads", "Contestant", *columns(ROOMS)], rows, words=2)


def one_by_one(
    results: Mapping[str, Cells], contestants: Sequence[Contestant], rooms: Sequence[float] = ROOMS
) -> str:
    rows = (
        [name, each.name, *(shown(cells[each, room]) for room in rooms)]
        for name, cells in results.items()
        for each in contestants
    )
    return table(["Workload", "Contestant", *columns(rooms)], rows, words=2)


@contextmanager
def generated(names: Iterable[str], seeds: Sequence[int] = SEEDS[:1]) -> Iterator[list[Workload]]:
    """Shapes or loops as workloads, whose traces last until the end of the block."""
    with tempfile.TemporaryDirectory() as folder:
        workloads: list[Workload] = []
        for name in names:
            for seed in seeds:
                path = Path(folder, str(len(workloads)))
                path.write_text(shapes.generate(name, seed))
                label = f"{name}, seed {seed}" if len(seeds) > 1 else name
                workloads.append(Workload(label, ("trace", path)))
        yield workloads


def headlines(cell: Cell | None) -> dict[str, str]:
    if not cell:
        return {}
    return {
        "Driver calls that remain once a program is warm": f"{cell.warm_calls:.2f}%",
        "Driver calls that remain, counting the cold start": f"{cell.all_calls:.2f}%",
        "Peak memory, as a multiple of what the driver alone holds": f"{cell.held:.2f}",
    }


def memory(options: Options, _: list[str]) -> Findings:
    results = {TRACES: measure_all(traces(options), CONTESTANTS)}
    names = QUICK_SHAPES if options.quick else shapes.SHAPES
    with generated(names, SEEDS[: options.scaled(len(SEEDS), 1)]) as workloads:
        results[SHAPES] = measure_all(workloads, CONTESTANTS)
    return Findings(
        [summary(results)],
        [each for family, ours in GOALS for each in targets_of(family, ours, results[family])],
        [one_by_one(results[TRACES] | results[SHAPES], [DEFAULT])],
        headlines(average(results[TRACES], DEFAULT, MIDDLE)),
    )


def loops(options: Options, _: list[str]) -> Findings:
    contestants, rooms = (DEFAULT, VMM, RMM_GROWING, CUB_TUNED), (*ROOMS, REAL_DEVICE)
    with generated(QUICK_LOOPS if options.quick else shapes.LOOPS) as workloads:
        results = measure_all(workloads, contestants, rooms)
    return Findings([one_by_one(results, contestants, rooms)])
