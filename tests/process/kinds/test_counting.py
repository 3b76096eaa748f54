"""The counters of pinned, managed, stream-ordered and cuMemCreate memory.

program.c holds most of the expected values, and exits with 1 at the first that is wrong.
"""

import unittest
from typing import ClassVar

from harness import BUILD, ProcessTest

PROGRAM = BUILD / "tests/process/kinds/program"
MIB = 1 << 20


class CountingTest(ProcessTest):
    settings: ClassVar = {}

    def check(self, *arguments, **settings):
        return self.run_for_stats(PROGRAM, *arguments, **self.settings, **settings)[1]

    def test_every_way_to_the_driver_is_counted(self):
        counters = ["allocations", "frees", "live_bytes", "peak_live_bytes"]
        expected = {
            "pinned": [2, 1, 20, 120],
            "managed": [2, 1, 40, 340],
            "stream_ordered": [3, 2, 7, 567],
            "mapped": [2, 1, 4 * MIB, 6 * MIB],
        }
        for way in ["linked", "dlsym", "resolver", "per-thread"]:
            with self.subTest(way):
                kinds = self.check("driver", way)["kinds"]
                found = {kind: [kinds[kind][name] for name in counters] for kind in kinds}
                self.assertEqual(found, expected)

    def test_the_runtime_is_counted(self):
        self.check("runtime")

    def test_created_memory_lasts_until_it_is_released_and_unmapped(self):
        self.check("mappings")

    def test_memory_counts_on_its_own_device(self):
        self.check("devices", DEVALLOC_SIM_DEVICES=2)

    def test_only_pinned_and_managed_memory_ends_with_its_context(self):
        self.assertEqual(self.check("contexts")["kinds"]["pinned"]["dropped_bytes"], 11)

    def test_a_captured_allocation_is_a_call_without_bytes(self):
        self.check("capture")

    def test_what_the_driver_refuses_changes_nothing(self):
        self.assertEqual(self.check("mistakes")["kinds"]["stream_ordered"]["failures"], 1)

    def test_our_own_memory_is_not_the_programs(self):
        for backing in ["regions", "vmm"]:
            with self.subTest(backing):
                self.check("own-memory", DEVALLOC_BACKING=backing)

    def test_threads_lose_no_count(self):
        self.check("threads")

    def test_a_forked_child_starts_from_nothing(self):
        self.run_program(PROGRAM, "fork", **self.settings)


class CountingWithStacksTest(CountingTest):
    settings: ClassVar = {"DEVALLOC_PROFILE": "profile.%p"}


class CountingWithPoolsTest(CountingTest):
    settings: ClassVar = {"DEVALLOC_POOL": "device,pinned,managed"}


class ForwardedTest(ProcessTest):
    def test_forwarded_calls_are_counted_as_ever(self):
        _, stats = self.run_for_stats(PROGRAM, "driver")
        expected = {"allocations": 0, "frees": 3, "managed": 2, "stream_ordered": 3}
        self.assertEqual(stats["forwarded"], expected)
        self.assertEqual(stats["arenas"], [])

    def test_counting_survives_a_driver_that_will_not_describe_a_pointer(self):
        self.run_program(PROGRAM, "contexts", DEVALLOC_SIM_FAIL="cuPointerGetAttributes:1+")


if __name__ == "__main__":
    unittest.main()
