"""How much memory devalloc keeps, how it lays blocks out, and what it says when none is left."""

import itertools
import unittest

from runner import (
    BACKINGS,
    FREES,
    MIB,
    ConformanceTest,
    messages,
    simulated_only,
    strategies,
    total,
)

ROOMY = {"DEVALLOC_SIM_MEMORY": "16G"}
# Blocks, and the bytes of each: 3 GiB in one piece, in large ones, in medium ones and in small.
MODELS = [(1, 3072 * MIB), (24, 128 * MIB), (768, 4 * MIB), (6144, MIB // 2)]


class PolicyTest(ConformanceTest):
    def unload(self, count, size, rounds=1, **settings):
        return self.scenario_for_stats(
            "load_and_unload", "driver", count, size, rounds, **ROOMY | settings
        )[1]

    def held_after(self, *model, **settings):
        return total(self.unload(*model, **settings), "held_bytes")

    def test_unloading_gives_the_device_back(self):
        def check(model, free, backing):
            held = self.held_after(*model, DEVALLOC_FREE=free, DEVALLOC_BACKING=backing)
            self.assertLessEqual(held, 512 * MIB)

        self.for_each(check, itertools.product(MODELS, FREES, BACKINGS))

    def test_unloading_gives_the_device_back_with_every_strategy(self):
        def check(strategy):
            self.assertLessEqual(self.held_after(*MODELS[1], DEVALLOC_STRATEGY=strategy), 512 * MIB)

        self.for_each(check, zip(strategies()))

    def test_a_size_is_the_most_that_frees_leave(self):
        def check(model, keep, backing):
            held = self.held_after(*model, DEVALLOC_KEEP=keep, DEVALLOC_BACKING=backing)
            self.assertLessEqual(held, keep)
            self.assertGreaterEqual(held, keep / 2 if model[1] < keep else 0)

        self.for_each(check, itertools.product(MODELS, [0, 1024 * MIB], BACKINGS))

    def test_all_keeps_everything(self):
        for free, backing in itertools.product(FREES, BACKINGS):
            stats = self.unload(
                *MODELS[1], DEVALLOC_KEEP="all", DEVALLOC_FREE=free, DEVALLOC_BACKING=backing
            )
            self.assertEqual(total(stats, "driver_frees"), 0)

    def test_a_loop_settles(self):
        def check(model, free):
            calls = [
                total(self.unload(*model, rounds, DEVALLOC_FREE=free), "driver_allocations")
                for rounds in (4, 8)
            ]
            self.assertEqual(calls[0], calls[1])

        self.for_each(check, itertools.product(MODELS[:3], FREES))

    def test_a_reservation_is_kept_and_serves_every_size(self):
        for model, keep in itertools.product(MODELS, ["auto", "0"]):
            stats = self.unload(*model, DEVALLOC_ARENA_SIZE="4G", DEVALLOC_KEEP=keep)
            self.assertEqual(total(stats, "held_bytes"), 4096 * MIB)
            self.assertEqual(total(stats, "driver_allocations"), 1)

    def test_blocks_of_one_size_take_little_more_than_on_the_driver(self):
        def check(mib):
            count = 1024 // mib
            on_the_driver = count * (mib + mib % 2) * MIB
            held = total(self.unload(count, mib * MIB), "peak_held_bytes")
            self.assertLessEqual(held, on_the_driver + 96 * MIB)

        self.for_each(check, zip(range(2, 17)))

    def test_a_tiny_program_holds_one_page_of_the_driver(self):
        self.assertEqual(self.held_after(3, 2000, 0), 2 * MIB)

    @simulated_only
    def test_immediate_frees_make_no_driver_call(self):
        def check(model, keep, backing):
            settings = ROOMY | {
                "DEVALLOC_FREE": "immediate",
                "DEVALLOC_KEEP": keep,
                "DEVALLOC_BACKING": backing,
            }
            calls = [
                self.driver_calls("load_and_unload", "driver", *model, rounds, **settings)
                for rounds in (0, 1)
            ]
            # Which context is current is all that a free asks, and the answer is the thread's own.
            for counts in calls:
                counts.pop("cuCtxGetCurrent")
            self.assertEqual(calls[0], calls[1])

        self.for_each(check, itertools.product(MODELS[1:3], ["auto", "0"], BACKINGS))

    @simulated_only
    def test_a_failed_give_back_loses_nothing(self):
        def check(call, backing, when):
            stats = self.unload(
                24,
                128 * MIB,
                4,
                DEVALLOC_KEEP="0",
                DEVALLOC_BACKING=backing,
                DEVALLOC_SIM_MEMORY="3200M",
                DEVALLOC_SIM_FAIL=f"{call}:{when}:999",
            )
            self.assertEqual(total(stats, "frees"), 96)
            self.assertEqual(total(stats, "held_bytes") > 0, when.endswith("+"))

        calls = [("cuMemFree", "regions"), ("cuMemUnmap", "vmm")]
        self.for_each(check, [(*call, when) for call in calls for when in ["1", "5", "1+"]])

    def test_a_bad_keep_is_named_and_ignored(self):
        for value in ["some", "-1", "1X", "99999999999T"]:
            done, stats = self.scenario_for_stats(
                "load_and_unload", "driver", *MODELS[1], 1, DEVALLOC_KEEP=value, **ROOMY
            )
            (line,) = messages(done)
            self.assertIn(f"DEVALLOC_KEEP={value}", line)
            self.assertLessEqual(total(stats, "held_bytes"), 512 * MIB)

    def test_large_blocks_start_on_64_kib(self):
        def check(setting, value):
            self.scenario("large_blocks_are_aligned", **{f"DEVALLOC_{setting}": value}, **ROOMY)

        # With native, the driver places every block.
        cases = [("STRATEGY", name) for name in strategies() if name != "native"]
        self.for_each(
            check,
            [
                *cases,
                ("BACKING", "vmm"),
                ("CHECK", "guard"),
                ("ARENA_SIZE", "1G"),
                ("FREE", "deferred"),
            ],
        )

    @simulated_only
    def test_vmm_falls_back_whichever_call_does_not_work(self):
        def check(call, error):
            done, stats = self.scenario_for_stats(
                "blocks_keep_their_data",
                DEVALLOC_BACKING="vmm",
                DEVALLOC_SIM_FAIL=f"{call}:1+:{error}",
            )
            (line,) = messages(done)
            self.assertIn("regions", line)
            self.assertEqual(total(stats, "allocations"), 300)

        calls = [
            "cuMemGetAllocationGranularity",
            "cuMemAddressReserve",
            "cuMemCreate",
            "cuMemMap",
            "cuMemSetAccess",
        ]
        self.for_each(check, itertools.product(calls, [1, 2, 800, 801]))

    def test_out_of_memory_does_not_call_a_device_with_room_full(self):
        for name, backing in itertools.product(
            ["ask_for_more_than_there_is", "ask_for_more_than_is_left"], BACKINGS
        ):
            (line,) = messages(self.scenario(name, DEVALLOC_BACKING=backing))
            self.assertIn("out of memory", line)
            self.assertNotRegex(line, "is full|fragment|DEVALLOC_LIMIT")


if __name__ == "__main__":
    unittest.main()
