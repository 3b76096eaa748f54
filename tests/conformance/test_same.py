"""Every scenario prints the same without devalloc and with it. One test for each scenario."""

import itertools
import random
import unittest

from runner import (
    BACKINGS,
    FREES,
    SHARED_WITH_THE_HOST,
    WAYS,
    ConformanceTest,
    is_chosen,
    scenarios,
    strategies,
    total,
)

# With "all", a scenario that fills the device is sure to leave the arena holding it.
KEEPS = ["auto", "all", "all", "auto", "0"]
FOR_EVERY_STRATEGY = {
    "blocks_keep_their_data",
    "reuse",
    "pointers_describe_their_block",
    "bad_frees",
}
# These keep most of the device live in awkward sizes, which a strategy that rounds up cannot hold.
FOR_TLSF_ALONE = {
    "many_buffers_grow_beside_kept_blocks",
    "phases_of_different_sizes_fit",
    "threads_share_a_tight_device",
}
# What must take much of the simulated device for a scenario to run out of room.
HUNGRY = {
    "room_for_kernels": {"DEVALLOC_SIM_MODULE_SIZE": 0, "DEVALLOC_SIM_KERNEL_SIZE": "512M"},
    "room_for_a_launch": {"DEVALLOC_SIM_MODULE_SIZE": 0, "DEVALLOC_SIM_KERNEL_SIZE": "512M"},
    "room_for_managed_and_pitched_memory": SHARED_WITH_THE_HOST,
    "room_for_contexts": {"DEVALLOC_SIM_CONTEXT_SIZE": "300M"},
    "room_for_graph_instantiation": {"DEVALLOC_SIM_GRAPH_SIZE": "300M"},
    "room_for_graph_uploads": {"DEVALLOC_SIM_GRAPH_SIZE": "300M"},
}
RACING = {
    "DEVALLOC_SIM_LINGER": "cuCtxDestroy,cuCtxDetach,cuDevicePrimaryCtxRelease,cuMemFree,cuMemUnmap"
}


def cases_for(name, kind):
    """With tlsf, every pair of two settings' values. Other strategies are chosen by the name."""
    frees = FREES if kind != "waiting" else ["wait", "wait"]
    settings = [
        (way, free, BACKINGS[(i + j) % len(BACKINGS)])
        for i, way in enumerate(WAYS)
        for j, free in enumerate(frees)
    ]
    choice = random.Random(name)
    others = [strategy for strategy in strategies() if strategy != "tlsf"]
    if name not in FOR_EVERY_STRATEGY:
        others = choice.sample(others, 0 if name in FOR_TLSF_ALONE else 3)
    return [(*setting, "tlsf") for setting in settings] + [
        (*choice.choice(settings), other) for other in others
    ]


class SameTest(ConformanceTest):
    def compare(self, name, kind):
        device = RACING if kind == "racing" else HUNGRY.get(name, {})
        plain = {way: self.without_devalloc(name, way, **device) for way in WAYS}

        def check(way, free, backing, strategy, keep):
            done, stats = self.scenario_for_stats(
                name,
                way,
                DEVALLOC_FREE=free,
                DEVALLOC_BACKING=backing,
                DEVALLOC_STRATEGY=strategy,
                DEVALLOC_KEEP=keep,
                **device,
            )
            self.assertEqual(done.stdout, plain[way].stdout)
            self.assertEqual(stats["strategy"], strategy)
            self.assertGreater(total(stats, "allocations"), 0)

        cases = zip(cases_for(name, kind), itertools.cycle(KEEPS))
        self.for_each(check, [(*case, keep) for case, keep in cases])

    def test_every_strategy_takes_part(self):
        """Each meets the scenarios that all must, and serves their blocks from few regions."""
        for name in FOR_EVERY_STRATEGY:
            met = {case[-1] for case in cases_for(name, scenarios()[name])}
            self.assertEqual(met, set(strategies()))

        def check(strategy):
            _, stats = self.scenario_for_stats("blocks_keep_their_data", DEVALLOC_STRATEGY=strategy)
            served, taken = total(stats, "allocations"), total(stats, "driver_allocations")
            self.assertEqual((stats["strategy"], stats["forwarded"]["allocations"]), (strategy, 0))
            self.assertEqual(taken < served / 2, strategy != "native", (served, taken))

        self.for_each(check, zip(strategies()))


def add_tests():
    for name, kind in scenarios().items():
        if kind in ("always", "waiting", "racing") and is_chosen(name):
            setattr(SameTest, f"test_{name}", lambda self, case=(name, kind): self.compare(*case))


add_tests()

if __name__ == "__main__":
    unittest.main()
