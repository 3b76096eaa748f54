"""Instructions, counted by callgrind on the simulated device. Load does not change them."""

import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from options import BUILD, Options
from players import (
    FREE_MODES,
    IMMEDIATE,
    MALLOC_LARGE,
    NOTHING,
    PEERS,
    BenchError,
    Contestant,
    Player,
    devalloc,
    environment,
    progress,
)
from report import Findings, Target, table

PROGRAM, LIBRARY, DEVICE, OTHER = (
    "Program",
    "Its library",
    "Simulated device",
    "C and C++ libraries",
)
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
    ("libcuda.so.1", "cuLaunchKernel"),
    ("libcuda.so.1", "cuStreamSynchronize"),
    ("libcuda.so.1", "cuMemcpyHtoD_v2"),
    ("libcuda.so.1", "cuMemAllocHost_v2"),
    ("default", "printf"),
)


def callgrind(profile: str) -> list[str]:
    return [
        *("valgrind", "--quiet", "--tool=callgrind", "--instr-atstart=no"),
        *("--compress-strings=no", "--compress-pos=no", f"--callgrind-out-file={profile}"),
    ]


def read_profile(profile: str) -> Counter[str]:
    """Instructions by the owner of the code."""
    counts: Counter[str] = Counter()
    owner = OTHER
    lines = iter(Path(profile).read_text(errors="replace").splitlines())
    for line in lines:
        if line.startswith("ob="):
            owner = OWNERS.get(Path(line[3:]).name.partition(".")[0], OTHER)
        elif line.startswith("calls="):
            next(lines)  # the cost of the callee, which has lines of its own
        elif line[:1].isdigit():
            counts[owner] += sum(map(int, line.split()[1:2]))
    if not counts[PROGRAM]:
        raise BenchError("callgrind counted nothing")
    return counts


def count_pairs(contestant: Contestant, pairs: int) -> dict[str, float]:
    progress(f"instructions: {contestant.name}")
    with tempfile.NamedTemporaryFile() as profile:
        with Player(contestant, MALLOC_LARGE, under=callgrind(profile.name)) as player:
            player.ask("lap", pairs)
            player.ask("count", pairs)
        counts = read_profile(profile.name)
    return {owner: counts[owner] / pairs for owner in (PROGRAM, LIBRARY, DEVICE, OTHER)}


def instructions(options: Options, _: list[str]) -> Findings:
    hooks = [devalloc(f"`cuMemAlloc`, `{mode}`", "driver", free=mode) for mode in FREE_MODES]
    runtime = replace(IMMEDIATE, name="`cudaMalloc`, `immediate`")
    contestants = [*hooks, runtime, *PEERS, NOTHING]
    if options.quick:
        contestants = hooks[:1]
    pairs = options.scaled(20_000, 200)
    with ThreadPoolExecutor(2) as pool:
        counts = list(pool.map(lambda each: count_pairs(each, pairs), contestants))
    rows = (
        [each.name, *(f"{n:,.1f}" for n in (*count.values(), sum(count.values())))]
        for each, count in zip(contestants, counts, strict=True)
    )
    in_hooks = sum(counts[0].values()) - counts[0][PROGRAM]
    name = "Instructions a pair through the driver hooks, `immediate`"
    return Findings(
        [table(["Instructions a pair", *counts[0], "All"], rows)],
        [Target(name, 380, in_hooks, form=".1f")],
    )


def count_look_ups(contestant: Contestant, library: str, name: str) -> Counter[str]:
    with tempfile.NamedTemporaryFile() as profile:
        command = [*callgrind(profile.name), "bench/player/look_up", library, name, "1000"]
        subprocess.run(command, cwd=BUILD, env=environment(contestant, gpu=False), check=True)
        return Counter({owner: round(n / 1000) for owner, n in read_profile(profile.name).items()})


def dlsym(options: Options, _: list[str]) -> Findings:
    rows, added = [], {}
    for library, name in LOOK_UPS[: options.scaled(len(LOOK_UPS), 1)]:
        progress(f"dlsym: {name} in {library}")
        bare, hooked = (count_look_ups(each, library, name) for each in (NOTHING, IMMEDIATE))
        if not hooked[LIBRARY]:
            raise BenchError("dlsym did not go through the preloaded library")
        more = hooked.total() - bare.total()
        handle = "`RTLD_DEFAULT`" if library == "default" else library
        rows.append([f"`{name}`", handle, *map(str, (bare.total(), more, hooked[LIBRARY]))])
        if library != "default":
            added[name] = more
    worst = max(added, key=lambda name: added[name])
    name = "Instructions added to a `dlsym` that is not hooked"
    return Findings(
        [table(["Name", "Handle", "Without", "Added", "Of those, in devalloc"], rows, words=2)],
        [Target(name, 40, added[worst], form=".0f", remark=f"`{worst}`")],
    )
