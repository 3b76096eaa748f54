"""What devalloc promises beyond sameness: its settings, messages and statistics."""

import itertools
import json
import re
import shutil
import unittest

from runner import (
    BACKINGS,
    FREES,
    PROGRAM,
    WAYS,
    ConformanceTest,
    messages,
    simulated_only,
    total,
    values,
)


class PromisesTest(ConformanceTest):
    @simulated_only
    def test_immediate_corrupts_what_wait_and_deferred_keep(self):
        for name in ["reuse", "reuse_after_a_peer_enabled_first"]:
            for free in FREES:
                self.assertEqual(values(self.scenario(name, DEVALLOC_FREE=free)), [0])
            self.assertEqual(values(self.scenario(name, DEVALLOC_FREE="immediate")), [100])

    @simulated_only
    def test_deferred_returns_at_once_and_works_in_batches(self):
        self.assertEqual(values(self.scenario("free_waits", DEVALLOC_FREE="deferred")), [0, 0, 0])
        calls = self.driver_calls("reuse", DEVALLOC_FREE="deferred")
        self.assertIn(calls["cuCtxRecordEvent"], range(1, 100))

    @simulated_only
    def test_deferred_waits_on_a_driver_without_context_events(self):
        old = {"DEVALLOC_FREE": "deferred", "DEVALLOC_SIM_DRIVER_VERSION": 12040}
        self.assertEqual(values(self.scenario("free_waits", **old)), [1, 1, 1])
        self.assertEqual(values(self.scenario("reuse", **old)), [0])

    @simulated_only
    def test_a_capture_sees_no_synchronise_record_or_query(self):
        def ordering_calls(*busy, **options):
            calls = self.driver_calls("exit_in_a_capture", "driver", *busy, **options)
            return {name: n for name, n in calls.items() if re.search("Synchr|Event|Query", name)}

        for free, backing in itertools.product(FREES, BACKINGS):
            settings = {"DEVALLOC_FREE": free, "DEVALLOC_BACKING": backing}
            self.assertEqual(ordering_calls("busy", **settings), ordering_calls(**settings))

    @simulated_only
    def test_captures_opened_by_the_newest_calls(self):
        newest = {"DEVALLOC_SIM_DRIVER_VERSION": 13030}
        for options in [{"preload": False}, {}]:
            self.scenario("all_captures_survive_frees", "lookup", "waits", **newest, **options)
        self.scenario("all_captures_survive_frees", DEVALLOC_FREE="deferred", **newest)

    @simulated_only
    def test_bad_frees_never_reach_the_driver(self):
        for way, free in itertools.product(WAYS, FREES):
            calls = self.driver_calls("bad_frees", way, DEVALLOC_FREE=free)
            self.assertEqual([name for name in calls if name.startswith("cuMemFree")], [])

    @simulated_only
    def test_the_layout_is_learned_from_the_driver(self):
        for unit, alignment in [(128, 512), (2048, 256), (512, 4096)]:
            device = {"DEVALLOC_SIM_PITCH_UNIT": unit, "DEVALLOC_SIM_TEXTURE_ALIGNMENT": alignment}
            plain = self.scenario("pitched", preload=False, **device)
            self.assertEqual(self.scenario("pitched", **device).stdout, plain.stdout)
            self.scenario("blocks_keep_their_data", **device)

    @simulated_only
    def test_pitched_blocks_come_from_the_arena(self):
        calls = self.driver_calls("pitched")
        self.assertLessEqual(calls["cuMemAlloc"] + calls.get("cuMemAllocPitch", 0), 10)

    def test_each_call_is_counted_once(self):
        for way in WAYS:
            _, stats = self.scenario_for_stats("blocks_keep_their_data", way)
            counted = [total(stats, name) for name in ["allocations", "frees", "live_bytes"]]
            self.assertEqual(counted, [300, 300, 0])

    def test_managed_and_stream_ordered_allocations_are_counted(self):
        _, stats = self.scenario_for_stats("room_for_managed_and_pitched_memory")
        self.assertEqual(stats["forwarded"]["managed"], 2)
        _, stats = self.scenario_for_stats("room_for_stream_ordered_memory")
        self.assertEqual(stats["forwarded"]["stream_ordered"], 4)

    @simulated_only
    @unittest.skipUnless(shutil.which("valgrind"), "it needs valgrind")
    def test_a_query_takes_logarithmic_time(self):
        def instructions(blocks):
            counter = ["valgrind", "--tool=callgrind", "--toggle-collect=ask_again"]
            done = self.run_program(*counter, PROGRAM, "many_questions", "driver", blocks)
            return int(re.search(r"Collected : (\d+)", done.stderr)[1])

        self.assertLess(instructions(256 * 256), 2 * instructions(256))

    def test_the_limit_binds_and_shows_in_the_free_memory(self):
        for backing in BACKINGS:
            done = self.scenario("run_out", DEVALLOC_LIMIT="200M", DEVALLOC_BACKING=backing)
            said, _, obtained = map(int, done.stdout.split())
            self.assertEqual((said, obtained), (200, 200))

    def test_the_limit_binds_and_the_arena_serves_during_a_capture(self):
        for where, free in itertools.product([[], ["here"]], FREES):
            done, stats = self.scenario_for_stats(
                "run_out_during_a_capture",
                "driver",
                *where,
                DEVALLOC_LIMIT="200M",
                DEVALLOC_FREE=free,
            )
            self.assertEqual(done.stdout, "200\n")
            self.assertEqual(total(stats, "allocations"), 25)

    @simulated_only
    def test_the_arena_serves_again_however_a_capture_is_abandoned(self):
        self.assertEqual(total(self.scenario_for_stats("abandon_captures")[1], "allocations"), 4)

    def test_a_loop_in_a_capture_does_not_take_the_device(self):
        _, stats = self.scenario_for_stats("loop_in_a_capture")
        self.assertLessEqual(total(stats, "peak_held_bytes"), 512 << 20)

    def test_the_work_of_contexts_that_a_free_does_not_wait_for_is_covered(self):
        for free, backing in itertools.product(FREES, BACKINGS):
            done = self.scenario(
                "reuse_after_a_stranger_s_copy", DEVALLOC_FREE=free, DEVALLOC_BACKING=backing
            )
            self.assertEqual(values(done), [0, 0])

    def test_out_of_memory_names_its_cause_once(self):
        causes = ["is full", "DEVALLOC_LIMIT", "fragment"]
        runs = [
            self.scenario("run_out"),
            self.scenario("run_out", DEVALLOC_LIMIT="200M"),
            self.scenario("fragment"),
        ]
        for cause, done in zip(causes, runs, strict=True):
            lines = messages(done)
            self.assertIn(len(lines), range(1, 10), done.stderr)
            self.assertIn("out of memory", lines[0])
            self.assertEqual([word for word in causes if word in lines[0]], [cause], lines[0])

    def test_vmm_gives_holes_back(self):
        for free in FREES:
            done = self.scenario(
                "fragment", "driver", "large", DEVALLOC_BACKING="vmm", DEVALLOC_FREE=free
            )
            self.assertEqual(done.stdout, "0\n")

    def test_frees_after_the_statistics_are_out(self):
        done = self.scenario("frees_from_destructors", DEVALLOC_STATS="stderr")
        self.assertEqual(done.stderr.count("freed while exiting"), 3)
        self.assertIn("devalloc", done.stderr)
        self.assertTrue(done.stderr.endswith("freed while exiting\n"), done.stderr)

    def test_a_forked_child_writes_nothing_of_its_parent(self):
        name = "fork_while_another_thread_allocates"
        self.scenario(name, DEVALLOC_STATS="%p.json", DEVALLOC_TRACE="%p.csv")
        self.assertEqual(sorted(path.suffix for path in self.folder.iterdir()), [".csv", ".json"])
        stats = json.loads(next(self.folder.glob("*.json")).read_text())
        trace = next(self.folder.glob("*.csv")).read_text()
        self.assertEqual(trace.count(",allocate,"), total(stats, "allocations"))

    def test_output_that_cannot_be_written_costs_one_warning(self):
        for setting in ["DEVALLOC_STATS", "DEVALLOC_TRACE"]:
            for path in ["/dev/full", "missing/folder/file.json"]:
                with self.subTest(setting=setting, path=path):
                    done = self.scenario("blocks_keep_their_data", **{setting: path})
                    self.assertEqual(len([line for line in messages(done) if path in line]), 1)


if __name__ == "__main__":
    unittest.main()
