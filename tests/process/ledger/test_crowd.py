"""Threads that together fit the device are never refused."""

import itertools
import unittest

from harness import BUILD, ProcessTest, chosen_seed

CROWD = BUILD / "tests/process/ledger/crowd"
FREES = ["wait", "deferred", "immediate"]


class Crowd(ProcessTest):
    def test_threads_that_fit_are_served(self):
        cases = itertools.product(FREES, [2, 8], [[], ["capture"]])
        for seed, (free, threads, capture) in enumerate(cases, chosen_seed()):
            with self.subTest(seed=seed, free=free, threads=threads, capture=capture):
                settings = {"DEVALLOC_SIM_MEMORY": "1G", "DEVALLOC_FREE": free}
                _, stats = self.run_for_stats(CROWD, seed, threads, "fits", *capture, **settings)
                self.assertGreater(stats["arenas"][0]["driver_frees"], 100)


if __name__ == "__main__":
    unittest.main()
