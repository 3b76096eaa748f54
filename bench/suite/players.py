"""The contestants, the workloads, and the processes that play one on the other."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from options import BUILD, Options

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
DEVICE_FULL = 3
STARTED = time.monotonic()

Answer = dict[str, int]


class BenchError(Exception):
    """Something could not be measured."""


class DeviceFullError(BenchError):
    pass


@dataclass(frozen=True)
class Contestant:
    name: str
    allocator: str
    # None without the preload.
    settings: Mapping[str, object] | None = field(default=None, compare=False)


def devalloc(name: str, allocator: str = "runtime", **settings: object) -> Contestant:
    return Contestant(name, allocator, {f"DEVALLOC_{k.upper()}": v for k, v in settings.items()})


FREE_MODES = ("wait", "deferred", "immediate")  # the default first
WAIT, DEFERRED, IMMEDIATE = (devalloc(f"`{mode}`", free=mode) for mode in FREE_MODES)
CUB_DEFAULT = Contestant("CUB", "cub-default")
CUB_TUNED = Contestant("CUB tuned", "cub-tuned")
RMM = Contestant("RMM", "rmm-reserved")
PEERS = (CUB_DEFAULT, CUB_TUNED, RMM)
CUDA_MALLOC = Contestant("`cudaMalloc`", "runtime")
CUDA_MALLOC_ASYNC = Contestant("`cudaMallocAsync`", "stream-ordered")
NOTHING = Contestant("The loop alone", "nothing")
POOLED_KINDS = ("pinned", "managed")


def pooled(kind: str, mode: str = "wait") -> Contestant:
    return devalloc(f"`{mode}`", kind, free=mode, pool=",".join(("device", *POOLED_KINDS)))


@dataclass(frozen=True)
class Workload:
    name: str
    words: tuple[object, ...]  # see bench/player/workload.hpp
    warm_up: tuple[int, ...] = ()  # allocations, for each lap that is not measured
    threads: int = 1
    devices: int = 1


LARGE_SIZES = ("uniform", KIB, 16 * MIB)
MIXED_SIZES = ("log-uniform", 512, MIB)
MALLOC_LARGE = Workload("malloc-large", ("churn", 20, *LARGE_SIZES), (20_000,))
QUERIED = replace(MALLOC_LARGE, name="each block queried", words=("queried", *MALLOC_LARGE.words))
STAGING = Workload("staging", ("churn", 20, *MIXED_SIZES), (20_000,))


def malloc_large_rounds(allocations: int) -> Workload:
    return Workload(MALLOC_LARGE.name, ("rounds", 20, *LARGE_SIZES, allocations))


def traces(options: Options) -> list[Workload]:
    return [Workload(path.stem, ("trace", path), (1,) * 6) for path in options.traces]


def progress(text: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - STARTED), 60)
    print(f"[{minutes}:{seconds:02}] {text.replace('`', '')}", file=sys.stderr, flush=True)


def environment(contestant: Contestant, gpu: bool, memory: object = "1T") -> dict[str, str]:
    """For a process in the build folder: the loader would split a whole path at its spaces."""
    env: dict[str, object] = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("DEVALLOC_") and name != "LD_PRELOAD"
    }
    if contestant.settings is not None:
        env |= {"LD_PRELOAD": "src/shim/libdevalloc.so", "DEVALLOC_STATS": "off"}
        env |= contestant.settings
    if not gpu:
        env |= {"LD_LIBRARY_PATH": "src/sim", "DEVALLOC_SIM_DEVICES": 2}
        env |= {"DEVALLOC_SIM_MEMORY": memory}
    return {name: str(value) for name, value in env.items()}


def find_gpus() -> list[str]:
    """The names of the GPUs that CUDA can use."""
    done = subprocess.run(
        ["bench/player/player", "devices"],
        cwd=BUILD,
        env=environment(NOTHING, gpu=True),
        capture_output=True,
        text=True,
        check=False,
    )
    names = done.stdout.splitlines() if done.returncode == 0 else []
    # The caller's library path may lead to the simulated device.
    return [name for name in names if "simulated" not in name.lower()]


class Player(AbstractContextManager["Player"]):
    """A running bench/player/player. `under` is a tool that runs it, with the tool's options."""

    def __init__(
        self,
        contestant: Contestant,
        workload: Workload,
        gpu: bool = False,
        memory: object = "1T",
        under: Sequence[object] = (),
        variables: Mapping[str, str] | None = None,
    ) -> None:
        self.contestant, self.workload = contestant, workload
        self.allocations = 0
        self.errors = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        shape = (contestant.allocator, workload.threads, workload.devices, *workload.words)
        self.process = subprocess.Popen(
            [str(word) for word in (*under, "bench/player/player", *shape)],
            cwd=BUILD,
            env=environment(contestant, gpu, memory) | dict(variables or {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            text=True,
        )

    def ask(self, command: str, allocations: int = 0, path: Path | str = "") -> Answer:
        assert self.process.stdin and self.process.stdout
        with suppress(BrokenPipeError):
            print(command, allocations, path, file=self.process.stdin, flush=True)
        if line := self.process.stdout.readline():
            answer: Answer = json.loads(line)
            self.allocations += answer["allocations"]
            return answer
        status = self.process.wait()
        full = status == DEVICE_FULL
        why = "the device is full" if full else self.said() or f"exit status {status}"
        raise (DeviceFullError if full else BenchError)(f"{self}: {why}")

    def warm_up(self) -> None:
        for allocations in self.workload.warm_up:
            self.ask("lap", allocations)

    def said(self) -> str:
        self.errors.seek(0)
        return self.errors.read().strip()

    def check_served(self) -> None:
        """A preload that failed, or that refused a setting, would otherwise be measured too."""
        served = self.ask("counters")["served"]
        # These counters are device memory's. For other kinds, the driver's calls are counted.
        expected = 0 if self.contestant.allocator in POOLED_KINDS else self.allocations
        if self.contestant.settings is not None and (served < expected or self.said()):
            raise BenchError(
                f"{self}: devalloc served {served} of {self.allocations}. {self.said()}"
            )

    def __str__(self) -> str:
        return f"{self.contestant.name} on {self.workload.name}".replace("`", "")

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure:
                self.process.kill()
            elif self.process.poll() is None:
                self.check_served()
        finally:
            self.process.communicate()
            self.errors.close()
