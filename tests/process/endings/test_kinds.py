"""The other kinds of memory in statistics and traces."""

import unittest

from ending_test import BARE, BLOCK, WATCHED, EndingTest

BOTH = {"DEVALLOC_POOL": "device,pinned"}


class Kinds(EndingTest):
    def table(self, steps, **options):
        return self.play(BARE, steps, DEVALLOC_STATS="stderr", **options).stderr

    def test_json_counts_each_kind_apart_even_after_a_raw_exit(self):
        steps = "use keep pinned-pairs=3 keep-managed use=1 keep-managed raw-exit"
        self.play(WATCHED, steps, DEVALLOC_SIM_DEVICES=2)
        stats = self.stats()
        names = ["pooled", "allocations", "frees", "live_bytes", "peak_live_bytes", "held_bytes"]
        self.assertEqual(
            {kind: [counts[name] for name in names] for kind, counts in stats["kinds"].items()},
            {
                "pinned": [False, 3, 3, 0, BLOCK, 0],
                "managed": [False, 2, 0, 2 * BLOCK, 2 * BLOCK, 0],
                "stream_ordered": [False, 0, 0, 0, 0, 0],
                "mapped": [False, 0, 0, 0, 0, 0],
            },
        )
        devices = stats["kinds"]["managed"]["devices"]
        self.assertEqual(
            [(d["device"], d["live_bytes"]) for d in devices], [(0, BLOCK), (1, BLOCK)]
        )
        self.assertEqual(sum(arena["allocations"] for arena in stats["arenas"]), 1)
        self.assertEqual(stats["forwarded"]["managed"], 2)
        self.assertEqual([list(row)[-1] for row in self.rows()], ["Device"])

    def test_only_kinds_that_were_used_take_lines(self):
        self.assertNotRegex(self.table("use keep"), "pinned|managed|stream|mapped")
        said = self.table("use pinned-pairs=3")
        self.assertRegex(
            said, "  pinned\n +calls +3 allocations, 3 frees\n +live +0 B, peak 1.00 M"
        )
        self.assertNotRegex(said, "managed|stream|mapped|DEVALLOC_POOL")

    def test_many_calls_name_the_setting(self):
        steps = "use pinned-pairs=100"
        self.assertIn("DEVALLOC_POOL=device,pinned could serve 100", self.table(steps))
        self.assertIn("POOL=pinned,managed ", self.table(steps, DEVALLOC_POOL="managed"))
        self.assertNotIn("DEVALLOC_POOL", self.table(steps, **BOTH))
        self.assertNotIn("DEVALLOC_POOL", self.table(steps, DEVALLOC_STRATEGY="native"))

    def test_a_pooled_kind(self):
        self.play(WATCHED, "use keep pinned-pairs=200 raw-exit", **BOTH)
        stats = self.stats()
        pinned = stats["kinds"]["pinned"]
        self.assertEqual((pinned["pooled"], pinned["frees"]), (True, 200))
        self.assertGreaterEqual(pinned["peak_held_bytes"], BLOCK)
        self.assertIn(pinned["driver_allocations"], range(1, 20))
        self.assertEqual([arena["allocations"] for arena in stats["arenas"]], [1])
        self.assertEqual([row["Kind"] for row in self.rows()], ["device"] + ["pinned"] * 400)
        self.assertRegex(self.table("use pinned-pairs=1", **BOTH), "(?s)pinned, pooled.*held")


if __name__ == "__main__":
    unittest.main()
