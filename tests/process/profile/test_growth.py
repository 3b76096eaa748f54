"""Each rule of "Still growing", on snapshots whose times are made up."""

import re
import unittest

from profiling import MIB, ProfileCase, snapshots

STEPS = range(240)


def scratch(steps=STEPS):
    return [(step, "scratch", size) for step in steps for size in (MIB, -MIB)]


def leak(steps=STEPS, stack="leak", size=MIB):
    return [(step, stack, size) for step in steps]


class Growth(ProfileCase):
    def section(self, *parts):
        steps = sorted((step for part in parts for step in part), key=lambda step: step[0])
        return self.sections(self.save_snapshot(snapshots.from_steps(steps)))["Still growing"]

    def growing(self, *parts):
        return re.findall(r"B +(\w+) \(job.py:1\)", self.section(*parts))

    def test_leaks_come_fastest_first_with_their_rates(self):
        said = self.section(scratch(), leak(), leak(stack="fast", size=3 * MIB))
        self.assertRegex(
            said, r"\+1[78]\d.\d\d MiB/min +720.00 MiB +fast .*\n +\+(59|60).\d\d MiB/min"
        )

    def test_a_leak_far_below_a_spike_on_its_own_line(self):
        self.assertEqual(
            self.growing([(0, "leak", 1 << 33), (30, "leak", -1 << 33)], leak()), ["leak"]
        )

    def test_a_leak_that_is_rare_or_late(self):
        for steps in STEPS[::30], STEPS[190:]:
            self.assertEqual(self.growing(scratch(), leak(steps)), ["leak"])

    def test_a_few_steps_are_no_trend(self):
        self.assertEqual(self.growing(scratch(), leak([100, 170, 225])), [])

    def test_a_cache_that_has_filled(self):
        self.assertEqual(self.growing(leak(), leak(STEPS[180:], size=-MIB)), [])

    def test_a_cache_that_is_levelling_off(self):
        sizes = [(step, "cache", int(64 * MIB * 0.97**step)) for step in STEPS]
        self.assertEqual(self.growing(sizes), [])

    def test_results_that_each_epoch_frees(self):
        self.assertEqual(self.growing(leak(), leak([130] * 130, size=-MIB)), [])

    def test_freeing_everything_at_the_end_hides_nothing(self):
        ending = leak([241] * 240, size=-MIB), scratch([242, 243])
        self.assertEqual(self.growing(leak(), *ending), ["leak"])

    def test_a_pause_hides_nothing(self):
        self.assertEqual(self.growing(leak(), scratch([2000])), ["leak"])

    def test_loading_that_was_long_ago_is_over(self):
        loading = leak([step / 1000 for step in STEPS])
        self.assertEqual(self.growing(loading, scratch([0.5])), ["leak"])
        self.assertEqual(self.growing(loading, scratch([60])), [])

    def test_a_busy_start_does_not_crowd_out_a_slow_leak(self):
        self.assertEqual(self.growing(scratch([0] * 20_000), leak()), ["leak"])

    def test_a_leak_that_is_spread_over_its_callers(self):
        steps = [(step, f"leak caller_{step}", MIB) for step in STEPS]
        self.assertRegex(
            self.section(steps), r"1 line\n.*\n.*leak \(job.py:1\) <- several callers$"
        )

    def test_blocks_from_before_the_recording_are_no_growth(self):
        snapshot = snapshots.from_steps(scratch(range(3)))
        snapshot["segments"] = [snapshots.segment(0, 1 << 50, *[("active", 512, 512)] * 200)]
        said = self.sections(self.save_snapshot(snapshot))["Still growing"]
        self.assertEqual(said, "Still growing: nothing")

    def test_without_times_the_rate_is_by_calls(self):
        self.assertIn("+1000.00 MiB/1,000 calls", self.section(leak([0] * 240)))


if __name__ == "__main__":
    unittest.main()
