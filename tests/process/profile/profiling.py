"""What the tests of profiles share."""

import gzip
import itertools
import pickle
import runpy
import types

from harness import BUILD, COMMAND, ROOT, ProcessTest

HERE = BUILD / "tests/process/profile"
FIXTURES = ROOT / "tests/cli/fixtures"
MIB = 1 << 20
snapshots = types.SimpleNamespace(**runpy.run_path(ROOT / "tests/cli/snapshots.py"))


def plugin(name):
    return HERE / f"lib{name}.so"


def read_folded(path):
    lines = [line.rsplit(" ", 1) for line in path.read_text().splitlines()]
    stacks = {stack: int(size) for stack, size in lines}
    assert len(stacks) == len(lines), f"a stack is repeated: {lines}"
    return stacks


def take_number(data):
    byte = next(data)
    return byte if byte < 128 else byte & 127 | take_number(data) << 7


def numbers(packed):
    data = iter(packed)
    return [take_number(itertools.chain([first], data)) for first in data]


def fields(message):
    """A protocol buffer's fields, as a list for each number."""
    data, found = iter(message), {}
    for first in data:
        key = take_number(itertools.chain([first], data))
        value = take_number(data)
        value = bytes(itertools.islice(data, value)) if key & 7 else value
        found.setdefault(key >> 3, []).append(value)
    return found


def pprof_totals(path):
    """The calls, and the bytes allocated, in use and at the peak. None for an empty file."""
    samples = fields(gzip.decompress(path.read_bytes())).get(2)
    return samples and [
        *map(sum, zip(*(numbers(fields(one)[2][0]) for one in samples), strict=True))
    ]


class ProfileCase(ProcessTest):
    def run_profiled(self, *arguments, program=HERE / "program", **options):
        settings = {"DEVALLOC_PROFILE": "profile", "DEVALLOC_STATS": "off"}
        return self.run_program(program, *arguments, **settings | options)

    def profile(self, *arguments, **options):
        self.assertEqual(self.run_profiled(*arguments, **options).stderr, "")
        return self.written()

    def written(self):
        return read_folded(self.folder / "profile")

    def report(self, *words, status=0):
        return self.run_program(COMMAND, "report", *words, status=status, preload=False)

    def sections(self, *words, status=0):
        """The text of each section, by its title."""
        parts = self.report("--text", *words, status=status).stdout.rstrip().split("\n\n")
        return {part.partition(":")[0]: part for part in parts}

    def save_snapshot(self, value):
        (self.folder / "snapshot").write_bytes(pickle.dumps(value))
        return "snapshot"
