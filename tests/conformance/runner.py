"""Runs the conformance program: on the simulated device, or with TEST_DEVICE=gpu on hardware."""

import json
import os
import re
import subprocess
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from harness import BUILD, COMMAND, ProcessTest, environment

PROGRAM = BUILD / "tests/conformance/program/conformance"
ON_GPU = os.environ.get("TEST_DEVICE") == "gpu"
SKIPPED = 77
WAYS = ["driver", "runtime", "lookup"]
FREES = ["wait", "deferred"]
BACKINGS = ["regions", "vmm"]
HOST_KINDS = ["pinned", "managed"]
EVERY_POOL = {"DEVALLOC_POOL": "device,pinned,managed"}
# A device on which managed memory takes room, and running out is an error.
SHARED_WITH_THE_HOST = {"DEVALLOC_SIM_INTEGRATED": "on", "DEVALLOC_SIM_SPILL": "off"}
MIB = 1 << 20

if ON_GPU:
    # The toolkit's runtime, unless the caller names another.
    folders = [os.environ.get("LD_LIBRARY_PATH"), os.environ.get("TEST_CUDA_LIBRARIES")]
    DEVICE = {"simulate": False, "LD_LIBRARY_PATH": ":".join(filter(None, folders))}
else:
    DEVICE = {
        "DEVALLOC_SIM_DEVICES": 2,
        "DEVALLOC_SIM_MEMORY": "1G",
        "DEVALLOC_SIM_MODULE_SIZE": "512M",
        "DEVALLOC_SIM_FAULT_KERNEL": "store_to_null",
    }

simulated_only = unittest.skipIf(ON_GPU, "it steers the simulated device")


def ask(*arguments, **settings):
    """Runs the program without devalloc."""
    env = environment(preload=False, **DEVICE | settings)
    return subprocess.run(
        [PROGRAM, *arguments], env=env, capture_output=True, text=True, check=False
    )


@cache
def scenarios():
    """Each scenario's name, and the kind of comparison that it asks for."""
    listing = ask()
    assert listing.stdout, listing.stderr
    return dict(map(str.split, listing.stdout.splitlines()))


@cache
def is_chosen(name):
    """With TEST_THREADS set, only the scenarios that are seen to start a thread are run."""
    if not os.environ.get("TEST_THREADS"):
        return True
    return "it starts a thread" in ask(name, "driver", CONFORMANCE_AVOID="threads").stderr


@cache
def strategies():
    """From the message for a bad value, which lists them all."""
    refusal = subprocess.run(
        [COMMAND, "run", "--strategy", "?", "--", "true"],
        capture_output=True,
        text=True,
        check=False,
    )
    return re.findall(
        r"[a-z-]+",
        refusal.stderr[refusal.stderr.index("tlsf") :].splitlines()[0].replace(" or ", " "),
    )


def values(done):
    """The number that ends each line."""
    return [int(line.rsplit(" ", 1)[1]) for line in done.stdout.splitlines()]


def messages(done):
    """The lines that devalloc wrote, if its statistics went elsewhere."""
    return [line for line in done.stderr.splitlines() if line.startswith("devalloc")]


def total(stats, counter):
    return sum(arena[counter] for arena in stats["arenas"])


class ConformanceTest(ProcessTest):
    def scenario(self, name, way="driver", *arguments, **options):
        options = DEVICE | {"DEVALLOC_STATS": "off"} | options
        return self.run_program(PROGRAM, name, way, *arguments, **options)

    def scenario_for_stats(self, name, way="driver", *arguments, **options):
        return self.run_for_stats(PROGRAM, name, way, *arguments, **DEVICE | options)

    def without_devalloc(self, name, way="driver", *arguments, **options):
        """Skips the test if the device lacks what the scenario needs."""
        done = self.scenario(name, way, *arguments, preload=False, status=None, **options)
        if done.returncode == SKIPPED:
            self.skipTest(done.stderr.strip())
        self.assertEqual(done.returncode, 0, f"without devalloc: {done.stderr}")
        return done

    def driver_calls(self, *arguments, **options):
        with tempfile.NamedTemporaryFile() as counts:
            self.scenario(*arguments, DEVALLOC_SIM_COUNTS=counts.name, **options)
            return {name: n for name, n in json.load(counts).items() if name.startswith("cu")}

    def for_each(self, check, cases):
        """One subtest a case. Cases that fill a real device cannot share it."""
        with ThreadPoolExecutor(1 if ON_GPU else 4) as pool:
            for case, future in [(case, pool.submit(check, *case)) for case in cases]:
                with self.subTest(case):
                    future.result()
