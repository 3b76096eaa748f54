"""Leaks told from caches in whole programs: seeded services, and a job under real PyTorch."""

import re
import runpy
import sys
import unittest
from pathlib import Path

from profiling import ProfileCase

from harness import COMMAND, DEPS, ROOT, chosen_seed, installed

TRAINING = Path(__file__).with_name("training.py")


class Services(ProfileCase):
    def test_both_kinds_of_error_are_rare(self):
        """The benchmark has the rates. These bounds are about five times as high."""
        words = COMMAND, f"--first={24 * chosen_seed()}", "--seeds=24"
        script = ROOT / "bench/command/growth_errors.py"
        said = self.run_program(sys.executable, script, *words, preload=False).stdout
        counts = re.findall(r"(missed|blamed) (\d+) of (\d+)", said)
        self.assertEqual([int(total) for _, _, total in counts], [12, 192] * 2)
        for error, count, _ in counts:
            self.assertLessEqual(int(count), {"missed": 2, "blamed": 5}[error], said)


class PyTorch(ProfileCase):
    def train(self, *arguments, **settings):
        libraries = runpy.run_path(ROOT / "tests/clients/frameworks/empty_libraries.py")
        libraries["write_libraries"](installed(DEPS / "torch/torch/lib"), self.folder)
        run = COMMAND, "run", "--simulate", "--stats=off", "--profile=a.pprof"
        settings |= {"LD_LIBRARY_PATH": self.folder, "PYTHONPATH": DEPS / "torch"}
        python = DEPS / "venv/bin/python"
        self.run_program(*run, python, "-S", TRAINING, *arguments, preload=False, **settings)

    def assert_only_the_leak_grows(self, name):
        sections = self.sections(name)
        self.assertRegex(
            sections["Still growing"], r"1 line\n.*\n.* 720.00 MiB +log_loss \(training"
        )
        self.assertRegex(sections["At the peak"], r"1.46 GiB +75.8% +tune_kernels")

    def test_a_profile_with_the_cache_off(self):
        self.train(PYTORCH_NO_CUDA_MEMORY_CACHING=1)
        self.assert_only_the_leak_grows("a.pprof")
        self.assertNotIn("cache was on", self.report("--text", "a.pprof").stdout)

    def test_a_snapshot_with_the_cache_on(self):
        self.train("snapshot")
        self.assert_only_the_leak_grows("snapshot")
        self.assertIn("cache was on", self.report("--text", "a.pprof").stdout)


if __name__ == "__main__":
    unittest.main()
