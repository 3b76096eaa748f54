"""Each driver call and each of devalloc's host allocations fails in turn."""

import itertools
import unittest

from runner import BACKINGS, EVERY_POOL, FREES, HOST_KINDS, ConformanceTest, simulated_only, total

from harness import BUILD, SHIM

FAILING_MMAP = BUILD / "tests/conformance/libfailing-mmap.so"
# Large chunks keep vmm's calls few enough to fail every one.
SETTINGS = [
    {"DEVALLOC_FREE": free, "DEVALLOC_BACKING": backing, "DEVALLOC_SIM_GRANULARITY": "64M"}
    for free, backing in itertools.product(FREES, BACKINGS)
]
OUT_OF_MEMORY, UNKNOWN = 2, 999


class FaultsTest(ConformanceTest):
    def survive(self, failure, way, settings):
        # A chunk whose handle the driver will not release is lost, so one must be spare.
        if failure.startswith("cuMemRelease:"):
            settings = settings | {"DEVALLOC_SIM_MEMORY": "8G"}
        _, stats = self.scenario_for_stats("survive", way, DEVALLOC_SIM_FAIL=failure, **settings)
        self.assertEqual(total(stats, "live_bytes"), 0)
        self.assertEqual([stats["kinds"][kind]["live_bytes"] for kind in HOST_KINDS], [0, 0])

    def fail_each_call(self, way, settings):
        errors = itertools.cycle([OUT_OF_MEMORY, UNKNOWN])
        cases = [
            (f"{name}:{nth}:{next(errors)}", way, settings)
            for name, count in self.driver_calls("survive", way, **settings).items()
            for nth in range(1, count + 1)
        ]
        self.assertGreater(len(cases), 50)
        self.for_each(self.survive, cases)

    @simulated_only
    def test_each_driver_call(self):
        for settings in SETTINGS:
            self.fail_each_call("driver", settings)

    @simulated_only
    def test_each_driver_call_for_pinned_and_managed_memory(self):
        for kind, free in itertools.product(HOST_KINDS, FREES):
            self.fail_each_call(f"{kind}-driver", EVERY_POOL | {"DEVALLOC_FREE": free})

    @simulated_only
    def test_order_is_kept_when_a_call_for_it_fails(self):
        def check(name, when):
            failure = f"{name}:{when}:{UNKNOWN}"
            done = self.scenario("reuse", DEVALLOC_FREE="deferred", DEVALLOC_SIM_FAIL=failure)
            self.assertTrue(done.stdout.endswith(": 0\n"), done.stdout)

        names = ["cuEventCreate", "cuCtxRecordEvent", "cuEventQuery"]
        self.for_each(check, itertools.product(names, ["1", "2", "1+"]))

    def test_each_host_allocation(self):
        def check(settings, onwards):
            for nth in itertools.count(1):
                done = self.scenario(
                    "survive",
                    "driver",
                    "many",
                    preload=[SHIM, FAILING_MMAP],
                    FAILING_MMAP=f"{nth}{onwards}",
                    **settings,
                )
                if "mmap refused" not in done.stderr:
                    break
            self.assertGreater(nth, 2)

        self.for_each(check, zip(SETTINGS, ["", "+", "+", ""], strict=True))


if __name__ == "__main__":
    unittest.main()
