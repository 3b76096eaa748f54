"""Random programs end the same under devalloc, if they fit in 15/16 of the device without it."""

import re
import unittest

from harness import BUILD, ProcessTest

CLIENT = BUILD / "tests/unit/arena/random-client"
MIB = 1 << 20
PEAK = 1024 * MIB
ROOM = PEAK * 16 // 15
PROGRAMS = 30


class BoundTest(ProcessTest):
    def failures(self, memory, **options):
        done = self.run_program(CLIENT, PROGRAMS, DEVALLOC_SIM_MEMORY=memory, **options)
        seed, *counts = done.stdout.splitlines()
        print(seed)
        return [int(count) for count in counts]

    def test_the_programs_fill_the_device_of_the_driver_alone(self):
        self.assertEqual(self.failures(PEAK, preload=False), [0] * PROGRAMS)
        self.assertTrue(any(self.failures(PEAK - 16 * MIB, preload=False)))

    def test_they_fit_with_devalloc(self):
        for settings in (
            {},
            {"DEVALLOC_FREE": "deferred"},
            {"DEVALLOC_FREE": "immediate"},
            {"DEVALLOC_STRATEGY": "best-fit"},
            {"DEVALLOC_OVERHEAD": "0"},
        ):
            with self.subTest(**settings):
                self.assertEqual(self.failures(ROOM, **settings), [0] * PROGRAMS)

    def counters(self, **settings):
        (arena,) = self.run_for_stats(CLIENT, 3, **settings)[1]["arenas"]
        return {name: arena[name] for name in ("failures", "driver_allocations", "held_bytes")}

    def test_a_low_count_of_free_memory_changes_nothing(self):
        for limit in ("", ROOM):
            with self.subTest(limit=limit):
                settings = {"DEVALLOC_LIMIT": limit, "DEVALLOC_KEEP": "all"}
                honest = self.counters(**settings)
                self.assertEqual(self.counters(DEVALLOC_SIM_PAGE_CACHE="16G", **settings), honest)
                self.assertEqual(honest["failures"], 0)
        self.assertEqual(self.failures(ROOM, DEVALLOC_SIM_PAGE_CACHE="1G"), [0] * PROGRAMS)

    def test_the_table_names_the_flag_that_would_save_driver_calls(self):
        for overhead, keep, flags in (
            ("0", "0", ["--overhead 25% --keep all"]),
            ("100%", "0", ["--keep all"]),
            ("100%", "all", []),
        ):
            with self.subTest(overhead=overhead, keep=keep):
                settings = {"DEVALLOC_OVERHEAD": overhead, "DEVALLOC_KEEP": keep}
                # Advice is given only where the device has room for it.
                done = self.run_program(CLIENT, 10, DEVALLOC_SIM_MEMORY="1T", **settings)
                self.assertEqual(re.findall(r"driver calls; try (.*)", done.stderr), flags)


if __name__ == "__main__":
    unittest.main()
