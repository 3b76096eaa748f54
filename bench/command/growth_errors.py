#!/usr/bin/env python3
"""Counts how often "Still growing" is wrong, on seeded services with and without a leak.

Each service has the same innocent lines, with seeded sizes and lengths: a spike, weights, scratch
space, three sorts of cache, a workspace that grows to its largest request, and results that are
kept until each epoch ends. Every other seed also has one leak. Half the services end by freeing
everything. Each is judged from a snapshot with made-up times, and from a real run's profile on
the simulated device.
"""

import argparse
import collections
import ctypes
import pickle
import random
import re
import subprocess
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

KIB = 1 << 10
LEAKS = ["steady", "random", "rare", "late", "among_scratch", "many_callers"]


class Event(NamedTuple):
    microseconds: int
    block: int
    size: int  # 0 for a free
    stack: tuple[str, ...]  # innermost first


class Service:
    def __init__(self, seed: int) -> None:
        self.chance = random.Random(seed)
        self.leak = LEAKS[seed // 2 % len(LEAKS)] if seed % 2 else None
        self.steps = self.chance.randrange(60, 1500)
        self.events: list[Event] = []
        self.live: set[int] = set()
        self.now = 0

    def take(self, kibibytes: int, *stack: str) -> int:
        self.now += 5
        block = len(self.events) + 1
        self.events.append(Event(self.now, block, kibibytes * KIB, stack))
        self.live.add(block)
        return block

    def give(self, *blocks: int) -> None:
        for block in blocks:
            self.live.remove(block)
            self.events.append(Event(self.now, block, 0, ()))

    def any_size(self) -> int:
        return self.chance.randrange(16, 512)

    def fixed_cache(self) -> Iterator[None]:
        """It is full within two thirds of the run."""
        size, entries = self.any_size(), self.chance.randrange(4, self.steps * 2 // 3)
        blocks: collections.deque[int] = collections.deque()
        while True:
            blocks.append(self.take(size, "fixed_cache"))
            if len(blocks) > entries:
                self.give(blocks.popleft())
            yield

    def varied_cache(self) -> Iterator[None]:
        entries = self.chance.randrange(4, self.steps // 3)
        blocks: collections.deque[int] = collections.deque()
        while True:
            blocks.append(self.take(self.any_size(), "varied_cache"))
            if len(blocks) > entries:
                self.give(blocks.popleft())
            yield

    def keyed_cache(self) -> Iterator[None]:
        """Keys come at random, so it fills ever more slowly."""
        keys, seen = self.chance.randrange(4, self.steps // 5), set()
        while True:
            key = self.chance.randrange(keys)
            if key not in seen:
                seen.add(key)
                self.take(self.any_size(), "keyed_cache")
            yield

    def workspace(self) -> Iterator[None]:
        size, block = 1, self.take(1, "workspace")
        while True:
            wanted = self.chance.randrange(100_000)
            if wanted > size:
                self.give(block)
                size, block = wanted, self.take(wanted, "workspace")
            yield

    def epoch_results(self) -> Iterator[None]:
        length = int(self.steps / self.chance.uniform(1.5, 8))
        while True:
            blocks = []
            for _ in range(length):
                blocks.append(self.take(8, "epoch_results"))
                yield
            self.give(*blocks)

    def leaking(self) -> Iterator[None]:
        chance = self.chance
        size, share = self.any_size(), chance.uniform(0.1, 0.5)
        period = self.steps // chance.randrange(8, 20)
        start = self.steps * chance.uniform(0.4, 0.8) if self.leak == "late" else 0
        for step in range(self.steps):
            if self.leak == "among_scratch":
                blocks = [self.take(self.any_size(), "leak") for _ in range(4)]
                self.give(*blocks[chance.random() < share :])
            elif self.leak == "many_callers":
                self.take(size, "leak", f"handler_{chance.randrange(self.steps)}")
            elif self.leak == "random":
                if chance.random() < share:
                    self.take(self.any_size(), "leak")
            elif self.leak and step >= start and (self.leak != "rare" or step % period == 0):
                self.take(size, "leak")
            yield

    def run(self) -> list[Event]:
        spike = self.take(2000 * KIB, "spike")
        for _ in range(self.chance.choice([1, 30, 1000])):
            self.take(self.any_size(), "weights")
        self.now += self.chance.choice([0, 10**5, 10**7])
        self.give(spike)
        parts = [self.fixed_cache(), self.varied_cache(), self.keyed_cache(), self.workspace()]
        parts += [self.epoch_results(), self.leaking()]
        for _ in range(self.steps):
            self.now += int(self.chance.expovariate(1 / 20_000))
            scratch = [self.take(self.any_size(), "scratch") for _ in range(3)]
            for part in parts:
                next(part)
            self.give(*scratch)
        if self.chance.random() < 0.5:
            self.now += 300_000
            self.give(*sorted(self.live))
        return self.events


def write_snapshot(events: list[Event], path: Path) -> None:
    trace = [
        {
            "action": "alloc" if size else "free_completed",
            "addr": block << 32,
            "size": size,
            "time_us": 1 + microseconds,
            "frames": [{"name": name, "filename": "service.py", "line": 1} for name in stack],
        }
        for microseconds, block, size, stack in events
    ]
    path.write_bytes(pickle.dumps({"segments": [], "device_traces": [trace]}))


def play(events: list[Event]) -> None:
    """Makes the calls, without their pauses, each from Python functions with its stack's names."""
    runtime = ctypes.CDLL("libcudart.so.13")
    pointers: dict[int, ctypes.c_void_p] = collections.defaultdict(ctypes.c_void_p)

    def call(function: Callable[..., int], *arguments: object) -> int:
        return function(*arguments)

    functions: dict[str, Callable[..., int]] = {
        name: types.FunctionType(call.__code__.replace(co_name=name, co_qualname=name), {})
        for name in {name for event in events for name in event.stack}
    }
    for _, block, size, stack in events:
        if size:
            outermost, *inner = (functions[name] for name in reversed(stack))
            wanted = ctypes.byref(pointers[block]), ctypes.c_size_t(size)
            status = outermost(*inner, runtime.cudaMalloc, *wanted)
        else:
            status = runtime.cudaFree(pointers.pop(block))
        assert status == 0


def growing_lines(devalloc: Path, path: Path) -> set[str]:
    text = subprocess.check_output([devalloc, "report", "--text", path], text=True)
    section = text.partition("Still growing")[2].partition("\n\n")[0]
    return set(re.findall(r"(?m)^ +\+.*?B +(\w+) \(", section))


def judge(devalloc: Path, source: str, seed: int, folder: Path) -> set[str]:
    if source == "snapshot":
        write_snapshot(Service(seed).run(), folder / "snapshot")
        return growing_lines(devalloc, folder / "snapshot")
    profile = folder / f"{seed}.pprof"
    run = [str(devalloc), "run", "--simulate", "--stats=off", f"--profile={profile}", "--"]
    subprocess.run([*run, sys.executable, __file__, devalloc, f"--play={seed}"], check=True)
    return growing_lines(devalloc, profile)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devalloc", type=Path)
    parser.add_argument("--first", type=int, default=1000, help="the first seed (default: 1000)")
    parser.add_argument("--seeds", type=int, default=240, help="how many (default: 240)")
    parser.add_argument("--play", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.play is not None:
        play(Service(options.play).run())
        return 0
    seeds = range(options.first, options.first + options.seeds)
    for source in "snapshot", "profile":
        with tempfile.TemporaryDirectory() as folder:
            found = {seed: judge(options.devalloc, source, seed, Path(folder)) for seed in seeds}
        leaks = {seed: Service(seed).leak for seed in seeds if seed % 2}
        missed = [f"{leak} {seed}" for seed, leak in leaks.items() if "leak" not in found[seed]]
        blamed = [f"{line} {seed}" for seed in seeds for line in found[seed] - {"leak"}]
        print(f"{source}: missed {len(missed)} of {len(leaks)} leaks {missed}")
        print(f"{source}: blamed {len(blamed)} of {8 * len(seeds)} innocent lines {blamed}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
