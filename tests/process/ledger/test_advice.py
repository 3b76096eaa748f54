"""Whoever follows the table's advice gets a program that still runs, with fewer driver calls."""

import re
import unittest

from harness import BUILD, COMMAND, ProcessTest, chosen_seed

LOOPS = BUILD / "tests/process/ledger/loops"
BUDGET = BUILD / "tests/process/ledger/budget"
PROGRAMS = 60


class Advice(ProcessTest):
    def advised(self, flags, *arguments, **machine):
        """Returns the driver calls, those that the advice would save, and its flags."""
        command = COMMAND, "run", "--monitor", "off", *flags, "--", LOOPS, *arguments
        table = self.run_program(*command, preload=False, **machine).stderr
        calls = re.search(r"driver calls +(\d+) allocations, (\d+) frees", table).groups()
        advice = re.search(r"about (\d+) driver calls; try (.*)", table)
        saved, more = advice.groups() if advice else (0, "")
        return sum(map(int, calls)), int(saved), more.split()

    def test_following_it_saves_calls(self):
        given = {}
        first = chosen_seed() * PROGRAMS
        for seed in range(first, first + PROGRAMS):
            with self.subTest(seed=seed):
                calls, saved, flags = self.advised([], seed)
                self.assertLessEqual(saved, calls)
                if flags:
                    self.assertLess(self.advised(flags, seed)[0], calls, flags)
                given.update(dict.fromkeys(flags, seed))
        self.assertLessEqual({"vmm", "--keep", "--overhead"}, set(given))
        self.assertNotIn("vmm", self.advised([], given["vmm"], "export")[2])
        self.assertNotIn("vmm", self.advised([], given["vmm"], DEVALLOC_SIM_VMM="off")[2])
        self.check_beside_a_late_module(given["--overhead"])

    def check_beside_a_late_module(self, seed):
        """The module leaves the program little more than it held."""
        _, stats = self.run_for_stats(LOOPS, seed, "module")
        size = (16 << 30) - stats["arenas"][0]["peak_held_bytes"] - (256 << 20)
        self.assertEqual(self.advised([], seed, "module", DEVALLOC_SIM_MODULE_SIZE=size)[2], [])


class Causes(ProcessTest):
    def cause(self, case, **settings):
        said = self.run_program(BUDGET, case, status=1, DEVALLOC_STATS="off", **settings).stderr
        return re.search("out of memory for .*?: (.*)", said)[1]

    def test_a_refused_reservation_is_named(self):
        fixed = {"DEVALLOC_ARENA_GROW": "off", "DEVALLOC_ARENA_SIZE": "12G"}
        cause = self.cause("hold_and_be_refused", DEVALLOC_SIM_SHARE="8G", **fixed)
        self.assertIn("the arena's one reservation of 12.00 GiB, and has 8.00 GiB free", cause)

    def test_fragmentation_is_named_only_where_it_is_the_cause(self):
        case = "results_and_then_one_large_block"
        wasteful = {"DEVALLOC_OVERHEAD": "100%"}
        self.assertRegex(self.cause(case, DEVALLOC_SIM_MEMORY="4G", **wasteful), "^fragmentation")
        for full in {"DEVALLOC_SIM_MEMORY": "3100M"}, {"DEVALLOC_LIMIT": "3100M"}:
            self.assertNotIn("fragmentation", self.cause(case, **full | wasteful))


if __name__ == "__main__":
    unittest.main()
