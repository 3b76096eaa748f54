"""Pooled pinned and managed memory: the same as the driver's, and what devalloc adds."""

import itertools
import os
import random
import unittest

from runner import (
    EVERY_POOL,
    FREES,
    HOST_KINDS,
    MIB,
    SHARED_WITH_THE_HOST,
    WAYS,
    ConformanceTest,
    is_chosen,
    messages,
    scenarios,
    simulated_only,
    strategies,
    values,
)

# Written for device memory, and as true of the other kinds.
FOR_ANY_KIND = [
    "a_capture_survives_frees_in_another_thread",
    "a_green_context_s_blocks_end_with_the_primary",
    "a_peer_s_capture_survives_frees",
    "bad_frees",
    "blocks_keep_their_data",
    "blocks_outlive_a_green_context_however_it_was_found",
    "buffer_ids_are_never_reused",
    "calls_after_a_reset_are_refused",
    "calls_from_a_thread_that_never_had_a_context_are_refused",
    "calls_in_a_callback_are_refused",
    "calls_in_a_callback_that_a_free_waits_for_are_refused",
    "calls_under_another_context_that_was_reset_are_refused",
    "calls_with_no_context_are_refused",
    "captures_survive_frees",
    "exec_with_blocks_live",
    "fork_before_cuda_starts",
    "fork_while_another_thread_allocates",
    "free_reports_an_earlier_fault",
    "free_waits",
    "frees_from_destructors",
    "frees_wait_during_any_capture",
    "huge_sizes",
    "new_contexts_take_the_handles_of_dying_ones",
    "reuse",
    "reuse_after_a_peer_enabled_later",
    "the_modes_decide_who_may_allocate_and_free",
    "threads_keep_their_data",
]
# Managed memory counts against an integrated device, so each must make room for the other.
FOR_MANAGED = [
    "room_for_arrays",
    "room_for_managed_and_pitched_memory",
    "a_kept_block_does_not_hold_a_freed_buffer",
]
EXTRAS = [
    {},
    {"DEVALLOC_CHECK": "guard"},
    {"DEVALLOC_KEEP": "0"},
    {"DEVALLOC_KEEP": "all"},
    {"DEVALLOC_BACKING": "vmm"},
]


class SameTest(ConformanceTest):
    def compare(self, name, kind):
        device = SHARED_WITH_THE_HOST if name in FOR_MANAGED else {}
        plain = {way: self.without_devalloc(name, f"{kind}-{way}", **device) for way in WAYS}
        frees = ["wait"] if scenarios()[name] == "waiting" else FREES
        choice = random.Random(name)

        def check(way, settings):
            done, stats = self.scenario_for_stats(
                name, f"{kind}-{way}", **EVERY_POOL | device | settings
            )
            self.assertEqual(done.stdout, plain[way].stdout)
            self.assertGreater(stats["kinds"][kind]["driver_allocations"], 0)

        settings = [
            {"DEVALLOC_FREE": free} | extra for extra, free in zip(EXTRAS, itertools.cycle(frees))
        ]
        settings.append({"DEVALLOC_STRATEGY": choice.choice(strategies())})
        self.for_each(check, zip(itertools.cycle(WAYS), settings))


class KindsTest(ConformanceTest):
    def unload(self, kind, *model, **settings):
        done, stats = self.scenario_for_stats(
            "load_and_unload", f"{kind}-driver", *model, **EVERY_POOL | settings
        )
        return done, stats["kinds"][kind]

    def test_random_programs_keep_their_data(self):
        def check(seed, way, settings):
            self.without_devalloc("random_mixture", way, seed)
            self.scenario("random_mixture", way, seed, **EVERY_POOL, **settings)

        first = int(os.environ.get("TEST_SEED", "1"))
        settings = [{"DEVALLOC_FREE": free} | extra for free in FREES for extra in EXTRAS]
        self.for_each(check, zip(itertools.count(first), itertools.cycle(WAYS), settings))

    def test_only_device_memory_is_pooled_unless_asked(self):
        for kind, pools in itertools.product(HOST_KINDS, ["", "pinned", "device,managed"]):
            _, counters = self.unload(kind, 10, 1000, 1, DEVALLOC_POOL=pools)
            self.assertEqual(counters["driver_allocations"], int(kind in pools))
            self.assertEqual((counters["allocations"], counters["live_bytes"]), (10, 0))

    @simulated_only
    def test_many_pairs_take_few_driver_allocations(self):
        for kind, way, size in itertools.product(HOST_KINDS, WAYS, [64, 5 * MIB]):
            calls = self.driver_calls(
                "load_and_unload", f"{kind}-{way}", 5, size, 2000, **EVERY_POOL
            )
            self.assertLessEqual(sum(n for name, n in calls.items() if "Alloc" in name), 20)

    def test_small_blocks_share_pages(self):
        for kind in HOST_KINDS:
            _, counters = self.unload(kind, 100000, 64, 0)
            self.assertLessEqual(counters["held_bytes"], 100000 * 1024)

    @simulated_only
    def test_idle_pinned_memory_is_capped_even_in_a_loop(self):
        for free in [*FREES, "immediate"]:
            _, counters = self.unload("pinned", 256, 32 * MIB, 4, DEVALLOC_FREE=free)
            self.assertEqual(counters["frees"], 1024)
            if free != "immediate":
                self.assertLessEqual(counters["held_bytes"], 2048 * MIB)

    @simulated_only
    def test_pinned_memory_is_capped_beside_work_that_never_ends(self):
        for free in FREES:
            _, stats = self.scenario_for_stats(
                "memory_is_reused_beside_endless_work",
                "pinned-driver",
                DEVALLOC_FREE=free,
                DEVALLOC_SIM_MEMORY="4G",
                DEVALLOC_SIM_POLLS=1000000,
                **EVERY_POOL,
            )
            self.assertLessEqual(stats["kinds"]["pinned"]["peak_held_bytes"], 2048 * MIB)

    def test_keep_applies_to_each_kind(self):
        for kind in HOST_KINDS:
            self.assertEqual(self.unload(kind, 8, 8 * MIB, 1, DEVALLOC_KEEP=0)[1]["held_bytes"], 0)
            self.assertEqual(
                self.unload(kind, 8, 8 * MIB, 1, DEVALLOC_KEEP="all")[1]["driver_frees"], 0
            )

    def test_the_limit_and_the_reservation_are_for_device_memory(self):
        for kind in HOST_KINDS:
            _, counters = self.unload(
                kind,
                8,
                8 * MIB,
                0,
                DEVALLOC_LIMIT="32M",
                DEVALLOC_ARENA_SIZE="16M",
                DEVALLOC_ARENA_GROW="off",
            )
            self.assertEqual(counters["live_bytes"], 64 * MIB)

    def test_no_context_s_copy_meets_the_next_owner(self):
        for kind, free in itertools.product(HOST_KINDS, FREES):
            for keep in ["auto", "0"]:
                done = self.scenario(
                    "a_free_straight_after_another_context_s_copy",
                    f"{kind}-driver",
                    DEVALLOC_FREE=free,
                    DEVALLOC_KEEP=keep,
                    **EVERY_POOL,
                )
                self.assertEqual(values(done), [0, 0, 0, 0])

    @simulated_only
    def test_copies_are_as_safe_as_on_a_driver_that_waits_for_every_context(self):
        for kind, preload in itertools.product(HOST_KINDS, [False, True]):
            done = self.scenario(
                "a_free_straight_after_another_context_s_copy",
                f"{kind}-driver",
                preload=preload,
                DEVALLOC_SIM_HOST_FREE_WAITS_FOR_ALL="on",
                **EVERY_POOL,
            )
            self.assertEqual(values(done), [0, 0, 0, 0])

    @simulated_only
    def test_bad_frees_never_reach_the_driver(self):
        for kind, name in itertools.product(
            HOST_KINDS, ["bad_frees", "another_kind_s_free_is_refused"]
        ):
            calls = self.driver_calls(name, f"{kind}-driver", **EVERY_POOL)
            self.assertEqual([call for call in calls if call.startswith("cuMemFree")], [])

    @simulated_only
    def test_managed_memory_is_forwarded_unless_every_device_is_concurrent(self):
        for devices in [0, 1]:
            done, counters = self.unload(
                "managed", 10, 1000, 2, DEVALLOC_SIM_CONCURRENT_MANAGED_DEVICES=devices
            )
            self.assertEqual((counters["allocations"], counters["driver_allocations"]), (20, 0))
            (line,) = messages(done)
            self.assertIn("managed", line)

    def test_memory_attached_to_the_host_is_forwarded(self):
        done, stats = self.scenario_for_stats("memory_attached_to_the_host", **EVERY_POOL)
        counters = stats["kinds"]["managed"]
        self.assertEqual((counters["allocations"], counters["driver_allocations"]), (3, 0))
        self.assertEqual(len(messages(done)), 1)


def add_tests():
    for kind in HOST_KINDS:
        own = [name for name, its in scenarios().items() if its in (kind, "host")]
        for name in filter(
            is_chosen, own + FOR_ANY_KIND + (FOR_MANAGED if kind == "managed" else [])
        ):
            setattr(
                SameTest, f"test_{kind}_{name}", lambda self, case=(name, kind): self.compare(*case)
            )


add_tests()

if __name__ == "__main__":
    unittest.main()
