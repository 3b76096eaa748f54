"""The scenarios in which threads race. CI runs this in a ThreadSanitizer build, whose findings
change the exit status."""

import itertools
import unittest

from runner import BACKINGS, EVERY_POOL, FREES, ConformanceTest, scenarios

ALSO_THREADED = [
    "threads_keep_their_data",
    "captures_race_with_frees",
    "a_capture_survives_frees_in_another_thread",
]


class RacesTest(ConformanceTest):
    def run_each(self, names, ways, backings):
        def check(name, way, free, backing):
            self.scenario(name, way, DEVALLOC_FREE=free, DEVALLOC_BACKING=backing, **EVERY_POOL)

        self.for_each(check, itertools.product(names, ways, FREES, backings))

    def test_device_memory(self):
        racing = [name for name, kind in scenarios().items() if kind == "racing"]
        self.assertTrue(racing)
        self.run_each(racing + ALSO_THREADED, ["runtime"], BACKINGS)

    def test_pinned_and_managed_memory(self):
        self.run_each(ALSO_THREADED, ["pinned-driver", "managed-driver"], ["regions"])


if __name__ == "__main__":
    unittest.main()
