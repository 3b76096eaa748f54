"""What the tests of preloading share: their programs, symbol tables, and the spy's reports."""

import functools
import json
import os
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from harness import BUILD, ROOT, SHIM, SIM, ProcessTest, environment

HERE = Path(__file__).resolve().parent
PROGRAMS = BUILD / "tests/process/preload"
DRIVER = SIM / "libcuda.so.1"
ENTRY_POINTS = "".join(path.read_text() for path in ROOT.glob("src/driver/*entry_points.h"))
EMULATOR = os.environ.get("TEST_EMULATOR", "").split()
MIB = 1 << 20
WAYS = [
    "linked-runtime",
    "linked-driver",
    "dlsym-driver",
    "dlsym-path",
    "dlsym-runtime",
    "dlsym-default",
    "dlsym-next",
    "linked-resolver",
    "old-resolver",
    "resolver",
    "resolved-old-resolver",
    "resolved-resolver",
]


def readelf(option, path):
    command = ["readelf", "--wide", option, str(path)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@functools.cache
def exports(path):
    """The offset of each symbol that a library defines."""
    rows = (line.split() for line in readelf("--dyn-syms", path).splitlines())
    return {
        row[7].partition("@")[0]: int(row[1], 16)
        for row in rows
        if len(row) >= 8 and row[4] in ("GLOBAL", "WEAK") and row[6].isdigit()
    }


class Variant(NamedTuple):
    name: str
    since: int
    per_thread: bool


def hook_table():
    """Maps each driver symbol that the shim hooks to its variant and its parameters."""
    rows = re.findall(r"ROW\((\w+), (\w+), (\d+), ([01]), \((.*?)\)", ENTRY_POINTS)
    return {
        symbol: (Variant(name, int(since), stream == "1"), parameters)
        for symbol, name, since, stream, parameters in rows
    }


def total(stats, counter):
    return sum(arena[counter] for arena in stats["arenas"])


class LookUp(NamedTuple):
    """One line of the spy's. A place is a file's name and an offset."""

    asker: str
    name: str
    version: int
    flags: int
    given: tuple[str, int]
    from_driver: tuple[str, int]

    @classmethod
    def parse(cls, line):
        _, asker, name, version, flags, file, offset, driver, driver_offset = line.split()
        places = (file, int(offset)), (driver, int(driver_offset))
        return cls(asker, name, int(version), int(flags), *places)

    def correct_answers(self):
        """The shim's hook for the very variant that the driver chose, or else the driver's own."""
        file, offset = self.from_driver
        variants = [
            name for name, at in exports(DRIVER).items() if (file, offset) == (DRIVER.name, at)
        ]
        hooks = [hook(name) for name in variants if name in exports(SHIM)]
        return hooks or [self.from_driver]


def hook(name):
    return SHIM.name, exports(SHIM)[name]


class PreloadTest(ProcessTest):
    def run_program(self, *command, preload=True, **options):
        """A cross build runs under qemu, which must not itself get the preload."""
        if EMULATOR:
            libraries = environment(preload).get("LD_PRELOAD", "")
            command, preload = (*EMULATOR, "-E", f"LD_PRELOAD={libraries}", *command), False
        return super().run_program(*command, preload=preload, **options)

    def run_for_stats(self, *command, **options):
        """Adds the simulated device's own count of each call, as `device_calls`."""
        with tempfile.TemporaryDirectory() as folder:
            counts = Path(folder) / "counts.json"
            done, stats = super().run_for_stats(*command, DEVALLOC_SIM_COUNTS=counts, **options)
            return done, stats | {"device_calls": Counter(json.loads(counts.read_text()))}

    def assert_served(self, stats, allocations, most_from_driver=1):
        """Every block came from an arena and went back, and was counted once."""
        self.assertEqual(total(stats, "allocations"), allocations, stats)
        self.assertEqual(total(stats, "frees"), allocations, stats)
        self.assertEqual(total(stats, "live_bytes"), 0, stats)
        self.assertIn(total(stats, "driver_allocations"), range(1, most_from_driver + 1), stats)

    def spy_on(self, *command, asker, **options):
        """Checks every look-up that the file `asker` makes, and returns them.

        NVIDIA's runtime gives up on a substitute driver after its look-ups. It must give up in the
        same way with and without the shim.
        """
        plain = self.run_program(*command, preload=False, **options)
        spied = self.run_program(*command, preload=[PROGRAMS / "libspy.so", SHIM], **options)
        self.assertEqual(spied.stdout, plain.stdout)
        self.assertLessEqual(set(plain.stderr.splitlines()), set(spied.stderr.splitlines()))
        lines = [line for line in spied.stderr.splitlines() if line.startswith("spy ")]
        look_ups = [each for each in map(LookUp.parse, lines) if each.asker.startswith(asker)]
        for each in look_ups:
            self.assertIn(each.given, each.correct_answers(), each)
        return look_ups

    def assert_given(self, look_ups, name, version, *variants):
        given = {each.given for each in look_ups if (each.name, each.version) == (name, version)}
        self.assertEqual(given, set(map(hook, variants)), f"{name} at {version}")

    def assert_runtime_is_hooked(self, look_ups):
        """The variants that every runtime since 11.8 asks for."""
        self.assertGreater(len(look_ups), 300)
        self.assert_given(look_ups, "cuMemAlloc", 3020, "cuMemAlloc_v2")
        self.assert_given(look_ups, "cuMemFree", 3020, "cuMemFree_v2")
        self.assert_given(look_ups, "cuDevicePrimaryCtxReset", 7000, "cuDevicePrimaryCtxReset")
        self.assert_given(look_ups, "cuDevicePrimaryCtxRelease", 7000, "cuDevicePrimaryCtxRelease")
