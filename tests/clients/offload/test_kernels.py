"""Offloaded programs compute on the simulated device, and their answers depend on their memory."""

import json
import unittest
from pathlib import Path

from offloading import ON_THE_DEVICE, SETTINGS, OffloadTest

from harness import ROOT

HERE = Path(__file__).resolve().parent
OPENMP_ANSWERS = """\
on the host 99
on the device 16
linked 22
not copied back 1
from a team 90
sums 1000 3000
"""


class KernelsTest(OffloadTest):
    def assert_always_prints(self, expected):
        ways = {"no devalloc": {"preload": False}} | SETTINGS
        for name, settings in ways.items():
            with self.subTest(name):
                done = self.run_program("./a.out", **ON_THE_DEVICE | settings)
                self.assertEqual((done.stdout, done.stderr), (expected, ""))

    def test_a_stripped_openmp_program_with_two_functions_of_one_name(self):
        self.compile("-fopenmp", "-DOTHER_FILE", "-c", HERE / "openmp.c", "-o", "other.o")
        self.compile("-fopenmp", "-s", HERE / "openmp.c", "other.o")
        self.assert_always_prints(OPENMP_ANSWERS)

    def test_regions_in_a_shared_library(self):
        library = self.folder / "libother.so"
        self.compile(
            "-fopenmp", "-DOTHER_FILE", "-fPIC", "-shared", HERE / "openmp.c", "-o", library
        )
        self.compile("-fopenmp", "-no-pie", HERE / "openmp.c", library)
        self.assert_always_prints(OPENMP_ANSWERS)

    def test_a_block_that_is_reused_too_early_changes_the_answer(self):
        self.compile("-fopenacc", HERE / "early_reuse.c")
        self.assert_always_prints("2000\n")
        done = self.run_program("./a.out", DEVALLOC_FREE="immediate", **ON_THE_DEVICE)
        self.assertEqual(done.stdout, "1000\n")

    def test_the_solver_gets_the_hosts_answer_with_few_driver_calls(self):
        self.compile("-fopenacc", ROOT / "examples/heat.c", "-lm")
        on_the_host = self.run_program("./a.out", preload=False, ACC_DEVICE_TYPE="host").stdout
        self.assertIn(": right", on_the_host)
        self.assert_always_prints(on_the_host)
        self.run_program("./a.out", DEVALLOC_SIM_COUNTS="counts.json", **ON_THE_DEVICE)
        counts = json.loads((self.folder / "counts.json").read_text())
        self.assertLess(counts["cuMemAlloc"], counts["cuLaunchKernel"] / 100)

    def test_the_solver_notices_when_its_kernels_do_not_run(self):
        self.compile("-fopenacc", ROOT / "examples/heat.c", "-lm")
        done = self.run_program(
            "./a.out", status=1, **ON_THE_DEVICE | {"DEVALLOC_SIM_KERNELS": "none"}
        )
        self.assertIn("WRONG", done.stdout)


if __name__ == "__main__":
    unittest.main()
