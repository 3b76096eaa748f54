"""What a user sees: settings as they are typed, the statistics, and the answers to bad calls."""

import json
import re
import unittest

from preloading import MIB, PROGRAMS, PreloadTest, total

STEPS = PROGRAMS / "steps"
OK, INVALID_VALUE, OUT_OF_MEMORY = "0 0", "1 1", "2 2"


class StepsTest(PreloadTest):
    def take(self, *steps, **settings):
        """Returns each step's result and last error, what went to stderr, and the statistics."""
        done, stats = self.run_for_stats(STEPS, *steps, **settings)
        return done.stdout.splitlines(), done.stderr, stats


class Settings(StepsTest):
    def test_names_in_any_spelling(self):
        for typed, strategy in {
            "": "tlsf",
            "TLSF": "tlsf",
            " Native\r": "native",
            "segregated_fit": "segregated-fit",
            "SEGREGATED-FIT ": "segregated-fit",
        }.items():
            with self.subTest(typed):
                _, errors, stats = self.take("+1", DEVALLOC_STRATEGY=typed)
                self.assertEqual((errors, stats["strategy"]), ("", strategy))

    def test_sizes_in_any_unit(self):
        for typed, size in {
            "8388608": 8 * MIB,
            "512M": 512 * MIB,
            "512MB": 512 * MIB,
            "6144k": 6 * MIB,
            "2 GiB": 2048 * MIB,
            " 1.5g\r": 1536 * MIB,
            "25%": 1024 * MIB,
        }.items():
            with self.subTest(typed):
                _, errors, stats = self.take(
                    "+1", "-0", DEVALLOC_ARENA_SIZE=typed, DEVALLOC_SIM_MEMORY=4096 * MIB
                )
                self.assertEqual((errors, total(stats, "held_bytes")), ("", size))
                self.assertEqual(total(stats, "driver_allocations"), 1)

    def test_switches_in_any_word(self):
        for words, second in (
            (("off", "0", "False", "NO"), OUT_OF_MEMORY),
            (("on", "1", "TRUE", "yes", ""), OK),
        ):
            for typed in words:
                with self.subTest(typed):
                    results, _, _ = self.take(
                        f"+{6 * MIB}",
                        f"+{6 * MIB}",
                        DEVALLOC_ARENA_SIZE="8M",
                        DEVALLOC_ARENA_GROW=typed,
                    )
                    self.assertEqual(results, [OK, second])

    def test_the_limit_holds_until_something_is_freed(self):
        large = f"+{70 * MIB}"
        results, errors, stats = self.take(large, large, "-0", large, DEVALLOC_LIMIT="100M")
        self.assertEqual(results, [OK, OUT_OF_MEMORY, OK, OK])
        self.assertLessEqual(total(stats, "peak_held_bytes"), 100 * MIB)
        self.assertIn("DEVALLOC_LIMIT", errors)

    def test_a_mistake_gets_one_line_and_the_default(self):
        _, _, default = self.take("+1", "-0")
        for name, value, valid in (
            ("DEVALLOC_STRATEGY", "fastest", "tlsf"),
            ("DEVALLOC_ARENA_SIZE", "12 parsecs", "512M"),
            ("DEVALLOC_ARENA_SIZE", "99999999999999999999G", "512M"),
            ("DEVALLOC_LIMIT", "-1", "512M"),
            ("DEVALLOC_ARENA_GROW", "maybe", "off"),
            ("DEVALLOC_FREE", "later", "immediate"),
            ("DEVALLOC_STRATGY", "tlsf", "DEVALLOC_STRATEGY"),
        ):
            with self.subTest(name=name, value=value):
                results, errors, stats = self.take("+1", "-0", **{name: value})
                self.assertRegex(errors, rf"\A.*{name}.*{re.escape(value)}.*{valid}.*\n\Z")
                self.assertEqual((results, stats["arenas"]), ([OK, OK], default["arenas"]))


class Statistics(StepsTest):
    WORK = f"+{MIB}", f"+{2 * MIB}", f"+{4 * MIB}", "-1", "-2", "null"

    def test_the_table_goes_to_stderr(self):
        done = self.run_program(STEPS, *self.WORK, DEVALLOC_ARENA_SIZE="16M")
        self.assertEqual(done.stdout.splitlines(), [OK] * len(self.WORK))
        for row in (
            r"tlsf.*simulated",
            r"served +3 allocations, 2 frees",
            r"driver calls +1 allocations?, 0 frees",
            r"live +1(\.0+)? MiB, peak 7(\.0+)? MiB",
            r"held +16(\.0+)? MiB, peak 16(\.0+)? MiB",
            r"largest free +15(\.0+)? MiB",
            r"never freed +1 block, 1(\.0+)? MiB",
            r"forwarded +0 allocations, [01] frees?",
        ):
            self.assertRegex(done.stderr, row)

    def test_json(self):
        _, errors, stats = self.take(*self.WORK, DEVALLOC_ARENA_SIZE="16M")
        self.assertEqual(errors, "")
        self.assertEqual(
            (stats["schema"], stats["strategy"], stats["simulated"]), (1, "tlsf", True)
        )
        expected = {
            "device": 0,
            "allocations": 3,
            "frees": 2,
            "live_bytes": MIB,
            "peak_live_bytes": 7 * MIB,
            "held_bytes": 16 * MIB,
            "peak_held_bytes": 16 * MIB,
            "largest_free_bytes": 15 * MIB,
            "driver_allocations": 1,
            "driver_frees": 0,
        }
        (arena,) = stats["arenas"]
        self.assertEqual({name: arena[name] for name in expected}, expected)

    def test_off(self):
        done = self.run_program(STEPS, *self.WORK, DEVALLOC_STATS="Off")
        self.assertEqual((done.stderr, list(self.folder.iterdir())), ("", []))

    def test_another_path_gets_the_table(self):
        done = self.run_program(STEPS, *self.WORK, DEVALLOC_STATS="my stats.txt")
        self.assertEqual(done.stderr, "")
        self.assertRegex((self.folder / "my stats.txt").read_text(), "served +3 allocations")

    def test_a_path_is_expanded(self):
        self.run_program(STEPS, "+1", DEVALLOC_STATS="%h-%p-%r-%%.json", SLURM_PROCID=7)
        (path,) = self.folder.iterdir()
        stats = json.loads(path.read_text())
        self.assertEqual(path.name, f"{stats['host']}-{stats['pid']}-7-%.json")

    def test_an_unwritable_path_costs_one_warning(self):
        for path in ("missing/stats.json", "/dev/full"):
            with self.subTest(path):
                done = self.run_program(STEPS, "+1", DEVALLOC_STATS=path)
                self.assertRegex(done.stderr, rf"\A.*{path}.*\n\Z")


class BadCalls(StepsTest):
    def assert_as_without_the_shim(self, *steps):
        results, _, stats = self.take(*steps)
        plain = self.run_program(STEPS, *steps, preload=False)
        self.assertEqual(results, plain.stdout.splitlines())
        return results, stats

    def test_a_double_free_does_not_free_the_region(self):
        # The first block starts where the region does, so the driver would accept its address.
        results, stats = self.assert_as_without_the_shim("+1000", "+1000", "-0", "-0", "-1")
        self.assertEqual(results, [OK, OK, OK, INVALID_VALUE, OK])
        self.assert_served(stats, 2)
        self.assertEqual(stats["rejected_frees"], 1)
        self.assertEqual(stats["device_calls"]["cuMemFree"], total(stats, "driver_frees"))

    def test_a_pointer_into_a_block(self):
        results, stats = self.assert_as_without_the_shim("+4096", "-0+512", "-0+1", "-0")
        self.assertEqual(results, [OK, INVALID_VALUE, INVALID_VALUE, OK])
        self.assertEqual(stats["device_calls"]["cuMemFree"], total(stats, "driver_frees"))
        self.assert_served(stats, 1)

    def test_null_foreign_pointers_and_size_zero(self):
        odd = "null", "foreign", "+0"
        _, stats = self.assert_as_without_the_shim(*odd, "+1", *odd, "-1")
        self.assert_served(stats, 1)

    def test_sizes_near_the_top_do_not_wrap(self):
        sizes = [(1 << 64) - less for less in (1, 511, 512, 2 * MIB, 64 * MIB, 1 << 63)]
        results, stats = self.assert_as_without_the_shim(
            "+1", *(f"+{size}" for size in sizes), "-0"
        )
        self.assertEqual(results, [OK, *[OUT_OF_MEMORY] * len(sizes), OK])
        self.assert_served(stats, 1)

    def test_a_reset_ends_the_blocks_but_not_the_service(self):
        results, stats = self.assert_as_without_the_shim("+1", "reset", "-0", "+1", "-1")
        self.assertEqual(results, [OK, OK, INVALID_VALUE, OK, OK])
        self.assertEqual((total(stats, "allocations"), total(stats, "driver_allocations")), (2, 2))


if __name__ == "__main__":
    unittest.main()
