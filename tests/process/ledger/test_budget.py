"""DEVALLOC_BUDGET, and platforms where running out is no error. The device itself keeps count."""

import itertools
import json
import subprocess
import unittest

from harness import BUILD, COMMAND, ProcessTest, chosen_seed, environment

PROGRAM = BUILD / "tests/process/ledger/budget"
CROWD = BUILD / "tests/process/ledger/crowd"
MIB, GIB = 1 << 20, 1 << 30
BUDGET = {"DEVALLOC_BUDGET": "1G"}
INTEGRATED = {"DEVALLOC_SIM_INTEGRATED": "on"}
EVERY_POOL = {"DEVALLOC_POOL": "device,pinned,managed,stream-ordered"}
SETTINGS = [
    {},
    {"DEVALLOC_FREE": "deferred", "DEVALLOC_KEEP": "all"} | EVERY_POOL,
    {"DEVALLOC_FREE": "immediate", "DEVALLOC_SIM_SPILL": "on"},
    {"DEVALLOC_BACKING": "vmm"},
    {"DEVALLOC_STRATEGY": "native"},
]


class CountedTest(ProcessTest):
    def peak_of(self, *command, **settings):
        """The most that the device ever had in use, and the statistics."""
        _, stats = self.run_for_stats(*command, DEVALLOC_SIM_COUNTS="counts.json", **settings)
        return json.loads((self.folder / "counts.json").read_text())["peakBytes"], stats


class Budget(CountedTest):
    def check(self, case, **more):
        for settings in SETTINGS:
            with self.subTest(**settings):
                peak, stats = self.peak_of(PROGRAM, case, **BUDGET | settings | more)
                self.assertLessEqual(peak, GIB)
                self.assertEqual(max(each["peak_used_bytes"] for each in stats["budgets"]), peak)

    def test_every_kind_counts_and_its_idle_memory_yields(self):
        self.check("every_kind_counts_and_yields")

    def test_pinned_and_managed_memory_count_only_on_an_integrated_gpu(self):
        self.check("host_kinds_count_too", **INTEGRATED)
        self.check("host_kinds_do_not_count")

    def test_the_device_looks_smaller(self):
        self.check("the_device_looks_smaller")

    def test_small_blocks_share_their_pages(self):
        self.check("small_blocks_share_their_pages")

    def test_a_pitch_counts(self):
        self.check("a_pitch_counts")

    def test_a_destroyed_pool_counts_until_its_blocks_are_freed(self):
        self.check("a_destroyed_pool_counts_until_its_blocks_are_freed")

    def test_arrays_end_with_their_context(self):
        self.check("arrays_end_with_their_context")

    def test_graph_memory_counts_and_yields(self):
        self.check("graph_memory_counts_and_yields")

    def test_a_pending_free_still_counts(self):
        self.check("a_pending_free_still_counts")

    def test_a_pool_that_was_not_destroyed_counts_once(self):
        self.check("a_pool_that_was_not_destroyed_counts_once")

    def test_idle_memory_yields_to_each_launch(self):
        self.check("idle_memory_yields_to_each_launch")

    def test_a_graph_that_fits_waits_for_nothing(self):
        self.check("a_graph_that_fits_waits_for_nothing")

    def test_each_device_has_its_own(self):
        self.check("each_device_has_its_own", DEVALLOC_SIM_DEVICES=2)

    def test_free_memory_is_never_more_than_the_drivers(self):
        done = self.run_program(
            PROGRAM, "the_device_looks_smaller", status=1, DEVALLOC_SIM_SHARE="512M", **BUDGET
        )
        self.assertIn("free_bytes() == GIB", done.stderr)


class Threads(CountedTest):
    def test_greedy_threads_never_pass_the_budget(self):
        cases = itertools.product([{}, INTEGRATED], SETTINGS)
        for seed, (platform, settings) in enumerate(cases, chosen_seed()):
            with self.subTest(seed=seed, **platform | settings):
                capture = ["capture"] if seed % 3 == 0 and not platform else []
                command = CROWD, seed, 4, "greedy", *capture
                peak, stats = self.peak_of(*command, **BUDGET | platform | settings)
                (budget,) = stats["budgets"]
                self.assertIn(peak, range(GIB * 15 // 16, GIB + 1))
                self.assertIn(budget["peak_used_bytes"], range(GIB * 15 // 16, GIB + 1))
                self.assertGreater(budget["refusals"], 100)

    def test_the_bound_holds_as_a_share_of_the_budget(self):
        for seed, free in enumerate(["wait", "deferred", "immediate"], chosen_seed()):
            with self.subTest(seed=seed, free=free):
                peak, _ = self.peak_of(CROWD, seed, 4, "fits", DEVALLOC_FREE=free, **BUDGET)
                self.assertLessEqual(peak, GIB)


class Showing(ProcessTest):
    def refused(self, **settings):
        done, stats = self.run_for_stats(PROGRAM, "hold_and_be_refused", **settings)
        return done.stdout.split(), done.stderr, stats

    def test_the_refusal_names_the_budget_and_what_holds_it(self):
        results, said, stats = self.refused(RANK=3, **BUDGET)
        self.assertEqual(results, ["2", "2"])
        line = (
            "out of memory for 200.00 MiB on simulated device 0: it would pass the budget, "
            f"DEVALLOC_BUDGET=1.00 GiB, of pid {stats['pid']} (rank 3), which holds "
            "256.00 MiB device, 128.00 MiB stream-ordered, 512.00 MiB mapped memory"
        )
        self.assertEqual((said, stats["last_failure"]), (f"devalloc: {line}\n", line))

    def test_the_table_the_json_and_top_show_it(self):
        used = 896 * MIB
        expected = {"budget_bytes": GIB, "used_bytes": used, "peak_used_bytes": used}
        expected = [expected | {"device": 0, "refusals": 2}]
        self.assertEqual(self.refused(**BUDGET)[2]["budgets"], expected)
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [PROGRAM, "hold_and_be_refused"]
        with subprocess.Popen(command, env=environment(**BUDGET), text=True, **pipes) as program:
            program.stdout.readline()
            top = self.run_program(COMMAND, "top", program.pid, preload=False).stdout
            found = self.run_program(COMMAND, "top", "--json", program.pid, preload=False).stdout
            table = program.communicate()[1]
        self.assertEqual(json.loads(found)["processes"][0]["budgets"], expected)
        self.assertRegex(top, rf"REFUSALS\n +{program.pid} +0 +{GIB} +{used} +{used} +2\n")
        self.assertRegex(table, "budget +1.00 GiB on device 0, peak use 896.00 MiB, 2 refusals")

    def test_a_limit_names_the_budget_once_when_other_kinds_pass_it(self):
        results, said, _ = self.refused(DEVALLOC_LIMIT="512M")
        self.assertEqual((results, said.count("\n"), said.count("--budget")), (["0", "0"], 1, 1))
        self.assertEqual(self.refused(DEVALLOC_LIMIT="2G")[1], "")

    def test_with_both_each_applies(self):
        self.assertEqual(self.refused(DEVALLOC_LIMIT="256M", **BUDGET)[0], ["2", "2"])
        done = self.run_program(
            PROGRAM, "hold_and_be_refused", status=1, DEVALLOC_LIMIT="255M", **BUDGET
        )
        self.assertIn("it would pass the limit", done.stderr)

    def test_a_budget_above_the_device_and_a_bad_one_change_nothing(self):
        for budget, complaints in ("17G", 0), ("lots", 1):
            results, said, stats = self.refused(DEVALLOC_BUDGET=budget)
            self.assertEqual((results, stats["budgets"]), (["0", "0"], []))
            self.assertEqual(said.count("DEVALLOC_BUDGET=lots is not valid"), complaints)


class Platforms(CountedTest):
    def test_idle_memory_goes_back_before_the_device_would_spill(self):
        platforms = [{"DEVALLOC_SIM_SPILL": "on"}, INTEGRATED]
        cases = ["one_phase_after_another", "a_loop_after_a_stream_ordered_one"]
        cases += ["a_phase_beside_an_idle_pool", "a_phase_beside_a_graph"]
        for case, platform, settings in itertools.product(cases, platforms, SETTINGS):
            with self.subTest(case, **platform | settings):
                self.assertLessEqual(
                    self.peak_of(PROGRAM, case, **platform | settings)[0], 16 * GIB
                )

    def test_a_launch_never_waits_for_room_that_it_may_not_need(self):
        self.run_program(PROGRAM, "a_guess_is_worth_no_wait", DEVALLOC_SIM_POLLS=1000000)

    def test_a_growing_arenas_reservation_is_a_part_of_the_share(self):
        card = {"DEVALLOC_SIM_MEMORY": "80G", "DEVALLOC_SIM_SHARE": "4G"}
        peak, _ = self.peak_of(PROGRAM, "one_block", DEVALLOC_ARENA_SIZE="50%", **card)
        self.assertIn(peak, range(2 * GIB, 2 * GIB + 4 * MIB))

    def test_a_program_that_needs_more_than_the_device_still_gets_it(self):
        for settings in SETTINGS:
            with self.subTest(**settings):
                spilling = settings | {"DEVALLOC_SIM_SPILL": "on"}
                self.assertEqual(
                    self.peak_of(PROGRAM, "more_than_the_device", **spilling)[0], 20 * GIB
                )

    def test_the_overhead_is_a_part_of_the_share_and_not_of_the_card(self):
        card = {"DEVALLOC_SIM_MEMORY": "80G", "DEVALLOC_SIM_SHARE": "4G"}
        self.run_program(PROGRAM, "results_and_then_one_large_block", **card)

    def test_what_seemed_available_refuses_nothing(self):
        for settings in SETTINGS:
            self.run_program(
                PROGRAM, "one_phase_after_another", DEVALLOC_SIM_PAGE_CACHE="15G", **settings
            )


if __name__ == "__main__":
    unittest.main()
