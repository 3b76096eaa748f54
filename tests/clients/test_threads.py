"""Eight threads and a million operations. CI also runs this in a ThreadSanitizer build."""

import unittest

from preloading import PreloadTest

from harness import BUILD


class Threads(PreloadTest):
    def check(self, allocations, **options):
        done, stats = self.run_for_stats(BUILD / "tests/clients/threads", allocations, **options)
        print(done.stdout, end="")
        self.assertEqual(done.stderr, "")
        self.assert_served(stats, allocations, most_from_driver=allocations // 100)
        return stats

    def test_a_million_operations(self):
        self.check(500_000)

    def test_a_million_operations_with_no_driver_call_to_order_them(self):
        self.check(500_000, DEVALLOC_FREE="immediate")

    def test_deferred_frees(self):
        self.check(100_000, DEVALLOC_FREE="deferred")

    def test_two_devices(self):
        stats = self.check(100_000, DEVALLOC_SIM_DEVICES=2)
        self.assertEqual(sorted(arena["device"] for arena in stats["arenas"]), [0, 1])

    def test_while_tracing(self):
        self.check(100_000, DEVALLOC_TRACE="trace.csv")
        self.assertEqual((self.folder / "trace.csv").read_text().count(",allocate,"), 100_000)


if __name__ == "__main__":
    unittest.main()
