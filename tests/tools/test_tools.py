"""NVIDIA's tools, before and after `devalloc run`. With no GPU they get as far as injection."""

import json
import unittest

from nvidia import CALLS_BY_EVERY_ROUTE, ROUTES, NvidiaTest, driver, from_conda

from harness import COMMAND

RUNS = 10
RUN = [COMMAND, "run", "--stats", "%p.json"]
NOT_POOLING = "devalloc: not pooling under compute-sanitizer"


class Tools(NvidiaTest):
    def try_once(self, *command, **options):
        """A stall ends with the status of `timeout`, which no tool gives."""
        timeout = "timeout", "--kill-after", "10", "300"
        done = self.run_on(driver(595), *timeout, *command, preload=False, **options)
        self.assertIn("took every route", done.stdout)
        return done

    def assert_works(self, tool, sign, strategy, lines):
        """Each run ends as without devalloc, shows the tool's `sign`, and misses no call."""
        endings = {"normal": [], "abrupt": ["raw-exit"]}
        statuses = {
            ending: self.try_once(*tool, ROUTES, *words, status=None).returncode
            for ending, words in endings.items()
        }
        for order, way in {"tool first": [*tool, *RUN], "run first": [*RUN, *tool]}.items():
            for number in range(RUNS):
                ending = "abrupt" if number % 2 else "normal"
                with self.subTest(order, number=number):
                    done = self.try_once(*way, ROUTES, *endings[ending], status=statuses[ending])
                    self.assertIn(sign, done.stdout)
                    said = [line for line in done.stderr.splitlines() if "devalloc" in line]
                    self.assertEqual([line.split(",")[0] for line in said], lines)
                    self.assertEqual(self.take_stats(), (CALLS_BY_EVERY_ROUTE, strategy, ending))

    def take_stats(self):
        """Removes the files. A tool's own processes may load the driver, and write one too."""
        paths = list(self.folder.glob("*.json"))
        everyone = [json.loads(path.read_text()) for path in paths]
        for path in paths:
            path.unlink()
        (stats,) = [each for each in everyone if each["intercepted"]]
        return stats["forwarded"]["frees"], stats["strategy"], stats["ending"]

    def test_compute_sanitizer(self):
        tool = from_conda("conda-tools/bin/compute-sanitizer")
        self.assert_works([tool], "COMPUTE-SANITIZER", "native", [NOT_POOLING])

    def test_compute_sanitizer_with_a_strategy(self):
        tool = from_conda("conda-tools/bin/compute-sanitizer")
        done = self.try_once(tool, *RUN, "--strategy", "tlsf", ROUTES, status=None)
        self.assertNotIn("devalloc", done.stderr)
        self.assertEqual(self.take_stats(), (CALLS_BY_EVERY_ROUTE, "tlsf", "normal"))

    def test_nsight_compute(self):
        self.assert_works([from_conda("conda-tools/bin/ncu")], "Connected to process", "tlsf", [])

    def test_nsight_systems(self):
        tool = from_conda("conda-tools/nsight-compute-*/host/target-linux-x64/nsys")
        words = [tool, "profile", "--output", "report", "--force-overwrite", "true"]
        self.assert_works(words, "report.nsys-rep", "tlsf", [])


if __name__ == "__main__":
    unittest.main()
