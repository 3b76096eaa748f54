"""Time a pair and throughput. Contestants take turns, lap by lap, on the same operations."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from statistics import mean, median

from options import Options
from players import (
    CUB_DEFAULT,
    CUB_TUNED,
    CUDA_MALLOC,
    CUDA_MALLOC_ASYNC,
    DEFERRED,
    IMMEDIATE,
    MALLOC_LARGE,
    MIXED_SIZES,
    PEERS,
    QUERIED,
    RMM,
    WAIT,
    Answer,
    Contestant,
    DeviceFullError,
    Player,
    Workload,
    progress,
    traces,
)
from report import Findings, Target, table

Entry = tuple[Contestant, Workload]

NOT_RUN = "not run"
RACES = 5
LEAST_LEAD = 2
MODES = (WAIT, DEFERRED, IMMEDIATE)
TWO_THREADS = replace(MALLOC_LARGE, name="two threads", threads=2)
TWO_DEVICES = replace(TWO_THREADS, name="two threads, two devices", devices=2)
EIGHT_THREADS = replace(MALLOC_LARGE, name="eight threads", threads=8)


@dataclass
class Result:
    laps: list[Answer] = field(default_factory=list)
    cuda_share: float = 0

    def nanoseconds(self, clock: str, pick: Callable[[Iterable[float]], float] = median) -> float:
        """Without the share that sampling found in the simulated device."""
        whole = pick(lap[clock] / lap["allocations"] for lap in self.laps)
        # A few samples can all fall in the device.
        return whole * max(1 - self.cuda_share, 0.01)


def merged(results: Sequence[Result]) -> Result:
    laps = [lap for result in results for lap in result.laps]
    return Result(laps, mean(result.cuda_share for result in results))


def sample(player: Player, pairs: int, samples: int) -> float:
    counts: Counter[str] = Counter()
    while counts["samples"] < samples:
        counts.update(player.ask("sample", pairs))
    return counts["in_cuda"] / counts["samples"]


def race(
    entries: Sequence[Entry], gpu: bool, laps: int, pairs: int, samples: int = 0
) -> dict[Entry, Result]:
    """Leaves out an entry for which the device is too small."""
    results = {entry: Result() for entry in entries}
    with ExitStack() as stack:
        players = {}
        for entry in entries:
            with suppress(DeviceFullError):
                player = stack.enter_context(Player(*entry, gpu))
                player.warm_up()
                players[entry] = player
        for _ in range(laps):
            for entry, player in list(players.items()):
                try:
                    results[entry].laps.append(player.ask("lap", pairs // entry[1].threads))
                except DeviceFullError:
                    del players[entry]
        for entry, player in players.items() if samples else ():
            results[entry].cuda_share = sample(player, pairs // entry[1].threads, samples)
    return {entry: results[entry] for entry in players}


def race_on(
    entries: Sequence[Entry], gpu: bool, laps: int, pairs: int, samples: int = 0
) -> dict[Entry, Result]:
    """On a GPU each has the device to itself in turn, since they would take each other's memory."""
    heats = [[entry] for entry in entries] if gpu else [list(entries)]
    found = (race(heat, gpu, laps, pairs, 0 if gpu else samples) for heat in heats)
    return {entry: result for heat in found for entry, result in heat.items()}


def blocks(live: int, warm_up: int) -> Workload:
    return Workload(f"{live:,} blocks", ("churn", live, *MIXED_SIZES), (live, warm_up))


def courses(options: Options) -> Iterator[tuple[Workload, int]]:
    """Each workload, and the pairs in a lap."""
    yield MALLOC_LARGE, 50_000
    yield QUERIED, 50_000
    yield blocks(1000, 20_000), 50_000
    yield blocks(options.scaled(100_000, 2000), options.scaled(30_000, 100)), 5000
    yield TWO_THREADS, 100_000
    for trace in traces(options):
        yield trace, 30_000


def lead(times: dict[Contestant, float], ours: Contestant) -> float | None:
    peers = [times[peer] for peer in PEERS if peer in times]
    return min(peers) / times[ours] if peers and ours in times else None


def shown(figure: float | None, form: str) -> str:
    return NOT_RUN if figure is None else format(figure, form)


def lead_target(ours: Contestant, times: dict[Workload, dict[Contestant, float]]) -> Target:
    name = f"Times faster than the best peer, {ours.name}, worst workload"
    leads = {w.name: ratio for w in times if (ratio := lead(times[w], ours)) is not None}
    if not leads:
        return Target(name, LEAST_LEAD, None, at_least=True, remark="the device is too small")
    worst = min(leads, key=lambda workload: leads[workload])
    return Target(name, LEAST_LEAD, leads[worst], at_least=True, remark=worst)


def speed(options: Options, gpus: list[str]) -> Findings:
    contestants = [*MODES, *PEERS]
    contestants += [CUDA_MALLOC, CUDA_MALLOC_ASYNC] if gpus else []
    times: dict[Workload, dict[Contestant, float]] = {}
    for workload, pairs in courses(options):
        progress(f"speed: {workload.name}")
        # CUB's free records a block's event after it has unlocked the cache. With a limit on the
        # cache, another thread may have destroyed that event by then.
        entries = [(c, workload) for c in contestants if c != CUB_DEFAULT or workload.threads == 1]
        races = [
            race_on(
                entries,
                bool(gpus),
                laps=options.scaled(5, 1),
                pairs=options.scaled(pairs // 10 if gpus else pairs, 2000),
                samples=options.scaled(2000, 1),
            )
            for _ in range(options.scaled(RACES, 1))
        ]
        # CPU time leaves out the machine's other work, but also waits for a GPU or for a lock.
        clock = "wall_ns" if gpus or workload.threads > 1 else "cpu_ns"
        # A shared host has slow spells, which only add time. Threads can be lucky as well.
        pick = min if workload.threads == 1 else median
        times[workload] = {
            entry[0]: merged([results[entry] for results in races]).nanoseconds(clock, pick)
            for entry in entries
            if all(entry in results for results in races)
        }

    header = ["Nanoseconds a pair", *(each.name for each in contestants)]
    rows = (
        [workload.name]
        + [shown(row.get(each), ",.0f") for each in contestants]
        + [shown(lead(row, ours), ".2f") for ours in MODES]
        for workload, row in times.items()
    )
    paragraphs = [table([*header, *(f"Lead, {ours.name}" for ours in MODES)], rows)]
    if not gpus:
        paragraphs.append("`cudaMalloc` and `cudaMallocAsync` were not run: they need a GPU.")
    targets = [lead_target(ours, times) for ours in (WAIT, IMMEDIATE)]
    words = "Times faster than the best of CUB and RMM, on the least favourable workload"
    return Findings(paragraphs, targets, headlines={words: shown(targets[0].reached, ".1f")})


def lap_for_threads(contestant: Contestant, gpu: bool) -> int:
    """Long, as a hypervisor can take tens of milliseconds to give a waking processor a core."""
    if contestant == IMMEDIATE:
        return 4_000_000
    if gpu:
        return 40_000
    return 2_000_000 if contestant in MODES else 160_000


def threads(options: Options, gpus: list[str]) -> Findings:
    shapes = [MALLOC_LARGE, TWO_THREADS, EIGHT_THREADS] + [TWO_DEVICES] * (len(gpus) != 1)
    if options.quick:
        shapes = [replace(shape, warm_up=(100,)) for shape in shapes]
    rows = []
    targets: list[Target] = []
    for each in (*MODES, CUB_TUNED, RMM):
        progress(f"threads: {each.name}")
        entries = [(each, shape) for shape in shapes]
        pairs = lap_for_threads(each, bool(gpus))
        results = race_on(entries, bool(gpus), options.scaled(7, 1), options.scaled(pairs, 800))
        if len(results) < len(entries):
            rows.append([each.name, *[NOT_RUN] * 5])
            continue
        one, *others = (results[entry].nanoseconds("wall_ns") for entry in entries)
        two, eight, *apart = (one / other for other in others)
        cpu = results[entries[2]].nanoseconds("cpu_ns") / results[entries[0]].nanoseconds("cpu_ns")
        cells = [f"{ratio:.2f}" for ratio in (1000 / one, two, eight, cpu, *apart)]
        rows.append([each.name, *cells, *[NOT_RUN] * (not apart)])
        name = f"Throughput over one thread's, {each.name}: "
        if each == DEFERRED:
            targets.append(Target(name + "eight threads on two cores", 0.8, eight, at_least=True))
        if each == IMMEDIATE:
            targets += [
                Target(name + "two threads, one device", 0.5, two, at_least=True),
                Target(name + "eight threads on two cores", 0.5, eight, at_least=True),
            ]
    header = ["Contestant", "1 thread, million pairs/s", "2 threads", "8 threads"]
    return Findings([table([*header, "8 threads, CPU a pair", "2 on 2 devices"], rows)], targets)
