"""DEVALLOC_CHECK, devalloc.h and calls from inside the driver, on the simulated device."""

import itertools
import unittest

from harness import BUILD, SHIM, ProcessTest

PROGRAM = BUILD / "tests/process/inside/program"


class CheckTest(ProcessTest):
    def check(self, checks, *arguments, **settings):
        return self.run_program(
            PROGRAM, *arguments, DEVALLOC_CHECK=checks, DEVALLOC_STATS="off", **settings
        )

    def test_leaks_and_the_peak_are_grouped_by_stack(self):
        for strategy in ["tlsf", "buddy", "native"]:
            with self.subTest(strategy):
                said = self.check("leaks", "leak", 3, DEVALLOC_STRATEGY=strategy).stderr
                unfreed, peak = said.split("live at the peak: ")
                self.assertIn("never freed: 3.00 MiB in 3 blocks, from 1 call stack", unfreed)
                self.assertRegex(unfreed, r"at make_weights .*\n.*from leak ")
                self.assertNotIn("make_scratch", unfreed)
                self.assertTrue(peak.startswith("13.00 MiB in 4 blocks, from 2 call stacks"))
                self.assertRegex(peak, r"(?s)10.00 MiB in 1 block at make_scratch.*make_weights")

    def test_a_program_without_leaks_is_told_so(self):
        self.assertIn("never freed: 0 B in 0 blocks", self.check("leaks", "leak", 0).stderr)

    def test_poison_fills_new_and_freed_blocks_and_nothing_else(self):
        for free in ["wait", "deferred", "immediate"]:
            with self.subTest(free):
                done = self.check("poison", "poison", DEVALLOC_FREE=free)
                self.assertEqual(done.stdout, "new ff ff\nfreed dd dd, neighbour 07\n")

    def test_guard_names_the_block_that_was_overrun(self):
        cases = [
            (999, "1 byte changed past its end, the first at offset 1000"),
            (1534, "2 bytes changed past its end, the first at offset 1534"),
            (-512, "2 bytes changed before its start, the first at offset -512"),
        ]
        for (offset, finding), backing in itertools.product(cases, ["regions", "vmm"]):
            with self.subTest(offset=offset, backing=backing):
                done = self.check("guard", "overrun", offset, DEVALLOC_BACKING=backing)
                self.assertEqual(done.stderr.count("guard:"), 1)
                self.assertIn(f"block {done.stdout.strip()} of 1000 bytes", done.stderr)
                self.assertIn(finding, done.stderr)
                self.assertRegex(done.stderr, r"allocated at make_scratch ")

    def test_guard_is_silent_about_a_write_inside_the_block(self):
        self.assertEqual(self.check("guard,poison", "overrun", 998).stderr, "")

    def test_guard_does_not_blame_the_program_when_a_driver_call_of_its_own_fails(self):
        calls = ["cuStreamCreate", "cuMemsetD8Async", "cuStreamSynchronize", "cuMemcpyDtoHAsync"]
        for call, which in itertools.product(calls, ["1", "2", "1+"]):
            with self.subTest(call=call, which=which):
                done = self.check("guard", "overrun", 998, DEVALLOC_SIM_FAIL=f"{call}:{which}")
                self.assertEqual(done.stderr, "")

    def test_one_failed_fill_leaves_other_blocks_guarded(self):
        done = self.check("guard", "overrun", 999, DEVALLOC_SIM_FAIL="cuMemsetD8Async:1")
        self.assertEqual(done.stderr.count("guard:"), 1)

    def test_a_double_free_is_located(self):
        self.assertRegex(self.check("guard", "free-twice").stderr, r"already free.*\n.*free_twice")


class EveryKindTest(ProcessTest):
    def for_each_kind(self, checks, *arguments):
        settings = {"DEVALLOC_POOL": "device,pinned,managed", "DEVALLOC_STATS": "off"}
        return {
            kind: self.run_program(
                PROGRAM, *arguments, DEVALLOC_CHECK=checks, TEST_KIND=kind, **settings
            )
            for kind in ["device", "pinned", "managed"]
        }

    def test_poison(self):
        for kind, done in self.for_each_kind("poison", "poison").items():
            self.assertEqual(done.stdout, "new ff ff\nfreed dd dd, neighbour 07\n", kind)

    def test_guard(self):
        for kind, done in self.for_each_kind("guard", "overrun", 999).items():
            self.assertEqual(done.stderr.count("guard:"), 1, kind)
            self.assertIn("1 byte changed past its end, the first at offset 1000", done.stderr)

    def test_filling_does_not_wait_for_the_programs_work(self):
        for kind, done in self.for_each_kind("guard,poison", "beside-endless-work").items():
            self.assertEqual((done.stdout, done.stderr), ("new ff ff\n", ""), kind)

    def test_a_capture_is_not_disturbed_and_nothing_is_blamed(self):
        for kind, done in self.for_each_kind("guard,poison", "during-capture").items():
            self.assertEqual(done.stderr, "", kind)


class HeaderTest(ProcessTest):
    def test_statistics_and_trim(self):
        self.assertEqual(self.run_program(PROGRAM, "read-and-trim").stdout, "done\n")

    def test_the_same_program_runs_without_the_preload(self):
        done = self.run_program(PROGRAM, "read-and-trim", preload=False)
        self.assertEqual(done.stdout, "not loaded\n")

    def test_framework_functions_respect_streams_and_reuse_memory(self):
        for torch, preload, driver in itertools.product([0, 1], [True, False], [13000, 12040]):
            with self.subTest(torch=torch, preload=preload, driver=driver):
                done, stats = self.run_for_stats(
                    *(PROGRAM, "framework", torch),
                    preload=preload,
                    TEST_SHIM=SHIM,
                    DEVALLOC_FREE="immediate",
                    DEVALLOC_SIM_DEVICES=2,
                    DEVALLOC_SIM_DRIVER_VERSION=driver,
                )
                self.assertEqual(done.stdout, "done\n")
                arena = next(arena for arena in stats["arenas"] if arena["device"] == 0)
                self.assertEqual((arena["allocations"], arena["frees"]), (200, 200))
                self.assertLess(arena["peak_held_bytes"], 512 << 20)


class LimitTest(ProcessTest):
    def limited(self, *arguments, **options):
        settings = {"DEVALLOC_LIMIT": "100M", "DEVALLOC_CHECK": "leaks", "TEST_SHIM": SHIM}
        return self.run_for_stats(PROGRAM, *arguments, **settings | options)

    def test_every_route_passes_the_limit_and_is_counted_once(self):
        for strategy, green in itertools.product(["tlsf", "native"], [0, 1]):
            with self.subTest(strategy=strategy, green=green):
                done, stats = self.limited("every-route", green, DEVALLOC_STRATEGY=strategy)
                self.assertIn("never freed: 96.00 MiB in 1 block,", done.stderr)
                self.assertIn("DEVALLOC_LIMIT=100.00 MiB", done.stderr)
                calls = sum(arena["allocations"] + arena["failures"] for arena in stats["arenas"])
                self.assertEqual(calls + stats["forwarded"]["allocations"], 10)

    def test_a_linked_library_tells_a_removed_setting_from_a_cleared_environment(self):
        linked = PROGRAM.with_name("linked")
        for arguments, expected in ([], "served\n"), (["clearenv"], "refused\n"):
            done = self.run_program(linked, *arguments, preload=False, DEVALLOC_LIMIT="4M")
            self.assertEqual(done.stdout, expected)

    def test_a_framework_in_a_capture_gets_idle_memory_and_no_more(self):
        for preload, relaxed in itertools.product([True, False], [0, 1]):
            with self.subTest(preload=preload, relaxed=relaxed):
                done, _ = self.limited("framework-in-capture", relaxed, preload=preload)
                self.assertIn("never freed: 70.00 MiB in 1 block,", done.stderr)


class NestedCallTest(ProcessTest):
    def test_cuda_may_be_called_from_inside_the_shims_own_driver_calls(self):
        growth = {"regions": "cuMemAlloc_v2", "vmm": "cuMemCreate"}
        for backing, trace in itertools.product(growth, ["", "trace.csv"]):
            with self.subTest(backing=backing, trace=trace):
                done, stats = self.run_for_stats(
                    *(PROGRAM, "leak", 3),
                    preload=[SHIM, BUILD / "tests/process/inside/libmeddler.so"],
                    DEVALLOC_BACKING=backing,
                    DEVALLOC_TRACE=trace,
                )
                self.assertIn(f"meddled in {growth[backing]}\n", done.stdout)
                self.assertIn("meddled in cuDevicePrimaryCtxReset_v2\n", done.stdout)
                self.assertEqual(stats["arenas"][0]["allocations"], 6)

    def test_a_free_inside_a_call_of_ours_gives_nothing_back(self):
        _, stats = self.run_for_stats(
            *(PROGRAM, "freed-by-the-meddler"),
            preload=[SHIM, BUILD / "tests/process/inside/libmeddler.so"],
            DEVALLOC_KEEP=0,
        )
        arena = stats["arenas"][0]
        self.assertEqual((arena["frees"], arena["driver_frees"]), (1, 0))


if __name__ == "__main__":
    unittest.main()
