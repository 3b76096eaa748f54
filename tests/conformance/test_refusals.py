"""Drivers that refuse a thread in other ways than the simulated device does by itself."""

import unittest

from runner import FREES, ConformanceTest, simulated_only, values

SCENARIO = "a_second_thread_allocates_and_frees"
INVALID_CONTEXT, NOT_PERMITTED = 201, 800


@simulated_only
class RefusalsTest(ConformanceTest):
    def visit(self, failures, **settings):
        """Every result. `failures` numbers each call from the start of the second thread."""
        before = self.driver_calls(SCENARIO, "driver", "no visit", **settings)
        rules = [
            f"{call}:{before.get(call, 0) + nth}{onwards}:{error}"
            for call, nth, onwards, error in failures
        ]
        return values(self.scenario(SCENARIO, DEVALLOC_SIM_FAIL=",".join(rules), **settings))

    def test_a_callback_on_the_drivers_own_thread_may_have_a_current_context(self):
        calls = "cuCtxGetDevice", "cuMemAlloc", "cuMemFree", "cuMemGetAddressRange"
        for free in FREES:
            results = self.visit([(c, 1, "+", NOT_PERMITTED) for c in calls], DEVALLOC_FREE=free)
            self.assertEqual(results, [NOT_PERMITTED] * 5)

    def test_a_driver_may_free_without_a_context(self):
        """Such a driver may still say "no context" of an address that it does not know."""
        no_context = [("cuCtxGetDevice", 1, "+", INVALID_CONTEXT)]
        for more in [], [("cuMemFree", 1, "", INVALID_CONTEXT)]:
            # Checks close the fast path, which a thread with no context could not take.
            self.assertEqual(self.visit(no_context + more, DEVALLOC_CHECK="leaks"), [0] * 5)


if __name__ == "__main__":
    unittest.main()
