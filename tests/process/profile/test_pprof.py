"""Profiles in pprof's format, as Go's own tool reads them."""

import gzip
import re
import shutil
import signal
import subprocess
import sys
import unittest

from profiling import MIB
from test_lines import LINES, LinesCase
from test_python import SCRIPT

from harness import COMMAND, SIM, installed

GO_PROGRAM = """package main
// int cudaMalloc(void **, unsigned long);
// static int load(void) { void *block; return cudaMalloc(&block, 4096); }
import "C"
func main() { C.load() }
"""


class Pprof(LinesCase):
    def go(self, *words, **variables):
        go = installed(shutil.which("go"))
        return self.run_program(go, *words, preload=False, **variables).stdout

    def flat(self, measure, *words):
        options = "-top", "-unit=B", "-nodefraction=0", f"-sample_index={measure}"
        rows = self.go("tool", "pprof", *options, *words).partition("cum%\n")[2].splitlines()
        rows = [row.split(None, 5) for row in rows]
        return {row[5]: int(row[0].rstrip("B")) for row in rows if row[0] != "0"}

    def test_the_four_measures(self):
        self.run_profiled("peak", DEVALLOC_PROFILE="a.pprof")
        self.assertTrue(gzip.decompress((self.folder / "a.pprof").read_bytes()))
        for measure, expected in {
            "alloc_objects": {"load": 4, "scratch": 1},
            "alloc_space": {"load": 11 * MIB, "scratch": 4 * MIB},
            "inuse_space": {"load": 6 * MIB},
            "peak_space": {"load": 3 * MIB, "scratch": 4 * MIB},
        }.items():
            self.assertEqual(self.flat(measure, "a.pprof"), expected)

    def test_the_difference_from_a_run_that_was_killed(self):
        self.run_profiled("grow", 2, "killed", DEVALLOC_PROFILE="a.pprof", status=-signal.SIGKILL)
        self.run_profiled("grow", 7, "ends", DEVALLOC_PROFILE="b.pprof")
        self.assertEqual(
            self.flat("peak_space", "-diff_base=a.pprof", "b.pprof"), {"load": 5 * MIB}
        )

    def test_lines_addresses_and_build_ids(self):
        self.build("-g", "-Wl,--build-id=0x0123456789abcdef")
        self.run_profiled(program="./app", DEVALLOC_PROFILE="a.pprof")
        raw = self.go("tool", "pprof", "-raw", "a.pprof")
        inlined = rf"(0x\w+) M=1 .*Buffer.*lines.cpp:{LINES['inlined']} .*\n"
        inlined += rf" +model::load.*:{LINES['load']} "
        address = int(re.search(inlined, raw)[1], 16)
        start = int(re.search(r"1: (0x\w+)/\S+ \S+/app 0123456789abcdef", raw)[1], 16)
        line = subprocess.check_output(
            ["addr2line", "-e", self.folder / "app", hex(address - start)]
        )
        self.assertIn(f"lines.cpp:{LINES['inlined']}", line.decode())

    def test_python_frames(self):
        self.run_profiled(SCRIPT, "agreement", program=sys.executable, DEVALLOC_PROFILE="a.pprof")
        traces = self.go("tool", "pprof", "-traces", "-lines", "a.pprof")
        self.assertRegex(traces, r"(?s)größe \S+/frames.py:\d+.*<module>")

    def test_a_go_program_gets_a_profile_and_hears_of_its_leak_list(self):
        (self.folder / "main.go").write_text(GO_PROGRAM)
        link = {"CGO_LDFLAGS": SIM / "libcudart.so.13", "GOCACHE": self.folder / "cache"}
        self.go("build", "-o", "app", "main.go", **link)
        words = "run", "--profile=profile", "--check=leaks", "./app"
        self.assertIn("leak list is lost", self.run_program(COMMAND, *words, preload=False).stderr)
        self.assertEqual(list(self.written().values()), [4096])


if __name__ == "__main__":
    unittest.main()
