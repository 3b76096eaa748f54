"""Instructions, counted by callgrind on the simulated device. Load does not change them."""

import os
import subprocess
import tempfile
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import shapes
from options import BUILD, Options
from players import (
    FREE_MODES,
    MALLOC_LARGE,
    MIB,
    MIXED_SIZES,
    NOTHING,
    PEERS,
    QUERIED,
    WAIT,
    BenchError,
    Contestant,
    Player,
    Workload,
    devalloc,
    environment,
    progress,
)
from report import Findings, Target, table

MOST_INSTRUCTIONS = {"wait": 375, "deferred": 420, "immediate": 340}

COLUMNS = ("Program", "Its library", "Simulated device", "C and C++ libraries")
PROGRAM, LIBRARY, DEVICE, OTHER = COLUMNS
OWNERS = {
    "player": PROGRAM,
    "look_up": PROGRAM,
    "libdevalloc": LIBRARY,
    "librmm": LIBRARY,
    "libcuda": DEVICE,
    "libcudart": DEVICE,
}

LOOK_UPS = (
    ("libc.so.6", "printf"),
    ("libcuda.so.1", "cuDeviceGetCount"),
    ("default", "printf"),
)


def callgrind(profile: str) -> list[str]:
    return [
        *("valgrind", "--quiet", "--tool=callgrind", "--instr-atstart=no"),
        *("--compress-strings=no", "--compress-pos=no", f"--callgrind-out-file={profile}"),
    ]


def read_functions(profile: str) -> Counter[tuple[str, str]]:
    """Instructions by the owner of the code and the function, without those that it calls."""
    counts: Counter[tuple[str, str]] = Counter()
    owner, function = OTHER, ""
    lines = iter(Path(profile).read_text(errors="replace").splitlines())
    for line in lines:
        if line.startswith("ob="):
            owner = OWNERS.get(Path(line[3:]).name.partition(".")[0], OTHER)
        elif line.startswith("fn="):
            function = line[3:]
        elif line.startswith("calls="):
            next(lines)  # the cost of the callee, which has lines of its own
        elif line[:1].isdigit():
            counts[owner, function] += sum(map(int, line.split()[1:2]))
    if not by_owner(counts)[PROGRAM]:
        raise BenchError("callgrind counted nothing")
    return counts


def by_owner(functions: Counter[tuple[str, str]]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for (owner, _), instructions in functions.items():
        counts[owner] += instructions
    return counts


@dataclass(frozen=True)
class Case:
    contestant: Contestant
    workload: Workload = MALLOC_LARGE
    after_query: bool = False

    def count_functions(self, pairs: int, warm_up: int = 0) -> Counter[tuple[str, str]]:
        """As many pairs go before, unless `warm_up` says otherwise."""
        with tempfile.NamedTemporaryFile() as profile:
            with Player(self.contestant, self.workload, under=callgrind(profile.name)) as player:
                player.ask("lap", warm_up or pairs)
                if self.after_query:
                    player.ask("query")
                player.ask("count", pairs)
            return read_functions(profile.name)


def count_pairs(cases: Sequence[Case], pairs: int) -> dict[Case, dict[str, float]]:
    """Each case's instructions a pair, by their owner."""

    def count(case: Case) -> dict[str, float]:
        progress(f"instructions: {case.contestant.name} on {case.workload.name}")
        counts = by_owner(case.count_functions(pairs))
        return {owner: counts[owner] / pairs for owner in COLUMNS}

    with ThreadPoolExecutor(2) as pool:
        return dict(zip(cases, pool.map(count, cases), strict=True))


def hooked(mode: str) -> Contestant:
    return devalloc(f"`cuMemAlloc`, `{mode}`", "driver", free=mode)


def instructions(options: Options, _: list[str]) -> Findings:
    plain = {mode: Case(hooked(mode)) for mode in FREE_MODES[: options.scaled(3, 1)]}
    later = {mode: replace(case, after_query=True) for mode, case in plain.items()}
    short_cut = {mode: Case(devalloc(f"`cudaMalloc`, `{mode}`", free=mode)) for mode in plain}
    queried = {mode: replace(case, workload=QUERIED) for mode, case in plain.items()}
    profiled = Case(devalloc("`cudaMalloc`, `wait`, `DEVALLOC_PROFILE`", profile=os.devnull))
    others = [Case(each) for each in ([] if options.quick else [*PEERS, NOTHING])]
    listed = [*plain.values(), *short_cut.values(), profiled, *others]
    counts = count_pairs([*listed, *later.values(), *queried.values()], options.scaled(20_000, 200))

    def own(case: Case) -> float:
        return counts[case][LIBRARY]

    def by_owners(case: Case) -> list[str]:
        figures = (*counts[case].values(), sum(counts[case].values()))
        return [case.contestant.name, *(f"{figure:,.1f}" for figure in figures)]

    def with_queries(mode: str) -> list[str]:
        return [f"`{mode}`", *(f"{own(cases[mode]):,.1f}" for cases in (plain, later, queried))]

    targets = [
        Target(
            f"Own instructions a pair, `{mode}`",
            MOST_INSTRUCTIONS[mode],
            max(own(plain[mode]), own(short_cut[mode])),
            form=".1f",
        )
        for mode in plain
    ]
    growth = {f"`{mode}`": own(later[mode]) / own(plain[mode]) for mode in plain}
    worst = max(growth, key=lambda mode: growth[mode])
    name = "The same after one pointer query, over before, worst mode"
    header = ["Own instructions a pair", "No query", "After one query", "Each block queried"]
    return Findings(
        [
            table(["Instructions a pair", *COLUMNS, "All"], map(by_owners, listed)),
            table(header, map(with_queries, plain)),
        ],
        [*targets, Target(name, 1.1, growth[worst], remark=worst)],
        headlines={"Instructions for one allocation and its free": f"{targets[0].reached:.0f}"},
    )


def count_with_many_holes(blocks: int, warm_rounds: int) -> float:
    """The device grows with the blocks, so the bound refuses the same share of the holes."""
    with tempfile.NamedTemporaryFile("w") as trace, tempfile.NamedTemporaryFile() as profile:
        trace.write(shapes.many_holes(blocks // 2))
        trace.flush()
        workload = Workload("many holes", ("trace", trace.name))
        contestant = devalloc("`--keep all`", keep="all")
        memory, tool = blocks * 4 * MIB, callgrind(profile.name)
        with Player(contestant, workload, memory=memory, under=tool) as player:
            for _ in range(warm_rounds):
                player.ask("lap", 1)
            player.ask("count", 1)
        return by_owner(read_functions(profile.name))[LIBRARY] / blocks


def count_with_small_blocks(blocks: int) -> float:
    """Once warm, over as many pairs as there are blocks."""
    workload = Workload("small blocks", ("churn", blocks, *MIXED_SIZES))
    return (
        by_owner(Case(WAIT, workload).count_functions(blocks, warm_up=2 * blocks))[LIBRARY] / blocks
    )


def scaling(options: Options, _: list[str]) -> Findings:
    sizes = (200, 2000) if options.quick else (2000, 20_000, 200_000)
    rows, targets = [], []
    # A new region also goes into balanced trees, which take logarithmic time.
    for name, count, most_rise in (
        ("small blocks, warm", count_with_small_blocks, 1.1),
        ("many holes, warm", partial(count_with_many_holes, warm_rounds=2), 1.1),
        ("many holes, from a cold start", partial(count_with_many_holes, warm_rounds=0), 1.25),
    ):
        progress(f"scaling: {name}")
        with ThreadPoolExecutor(2) as pool:
            counts = list(pool.map(count, sizes))
        rows.append([name, *(f"{each:,.0f}" for each in counts)])
        rise = max(more / fewer for fewer, more in pairwise(counts))
        targets.append(
            Target(f"Instructions a pair at ten times the blocks, {name}", most_rise, rise)
        )
    header = ["Own instructions a pair", *(f"{size:,} blocks" for size in sizes)]
    return Findings([table(header, rows)], targets)


def count_look_ups(contestant: Contestant, library: str, name: str) -> Counter[str]:
    with tempfile.NamedTemporaryFile() as profile:
        command = [*callgrind(profile.name), "bench/player/look_up", library, name, "1000"]
        subprocess.run(command, cwd=BUILD, env=environment(contestant, gpu=False), check=True)
        counts = by_owner(read_functions(profile.name))
    return Counter({owner: round(n / 1000) for owner, n in counts.items()})


def dlsym(options: Options, _: list[str]) -> Findings:
    symbols = ["nm", "--dynamic", "--defined-only", "src/shim/libdevalloc.so"]
    exports = subprocess.check_output(symbols, cwd=BUILD, text=True).split()
    if hooks := [name for _, name in LOOK_UPS if name in exports]:
        raise BenchError(f"{', '.join(hooks)} is hooked, and so cannot stand for other look-ups")
    rows = []
    for library, name in LOOK_UPS[: options.scaled(len(LOOK_UPS), 1)]:
        progress(f"dlsym: {name} in {library}")
        bare, preloaded = (count_look_ups(each, library, name) for each in (NOTHING, WAIT))
        if not preloaded[LIBRARY]:
            raise BenchError("dlsym did not go through the preloaded library")
        more = preloaded.total() - bare.total()
        handle = "`RTLD_DEFAULT`" if library == "default" else library
        rows.append([f"`{name}`", handle, *map(str, (bare.total(), more, preloaded[LIBRARY]))])
    header = ["Name", "Handle", "Without", "Added", "Of those, in devalloc"]
    return Findings([table(header, rows, words=2)])
