"""Under work that never ends, a call that returns without devalloc returns with it."""

import unittest

from runner import EVERY_POOL, ON_GPU, ConformanceTest, is_chosen, scenarios, values

# However often it is asked, the simulated device must not run the work to answer a query.
PATIENT = {"DEVALLOC_SIM_POLLS": 1000000, "DEVALLOC_SIM_MEMORY": "4G"}
TRACED = {"DEVALLOC_TRACE": "%p.csv"}
CASES = [
    ("driver", {}),
    ("runtime", TRACED | {"DEVALLOC_KEEP": "all"}),
    ("lookup", {"DEVALLOC_KEEP": "0"}),
    ("driver", TRACED | {"DEVALLOC_FREE": "deferred"}),
    ("runtime", {"DEVALLOC_FREE": "immediate"}),
    ("lookup", TRACED | {"DEVALLOC_BACKING": "vmm"}),
    ("driver", {"DEVALLOC_BACKING": "vmm", "DEVALLOC_FREE": "deferred"}),
    ("driver", {"DEVALLOC_CHECK": "leaks,guard"}),
    ("driver", {"DEVALLOC_LIMIT": "1T"} | EVERY_POOL),
    ("driver", TRACED | {"DEVALLOC_STRATEGY": "native"}),
    ("driver", {"DEVALLOC_SIM_DRIVER_VERSION": 12040}),
    ("pinned-driver", EVERY_POOL),
    ("pinned-runtime", EVERY_POOL | TRACED | {"DEVALLOC_FREE": "deferred"}),
    ("managed-driver", EVERY_POOL | TRACED),
    ("managed-runtime", EVERY_POOL | {"DEVALLOC_FREE": "deferred"}),
]


class WaitingTest(ConformanceTest):
    def compare(self, name):
        plain = {way: self.without_devalloc(name, way, **PATIENT) for way in dict(CASES)}
        if not ON_GPU:
            self.assertEqual({value for done in plain.values() for value in values(done)}, {0})

        def check(way, settings):
            done = self.scenario(name, way, **PATIENT, **settings)
            lines = zip(done.stdout.splitlines(), values(done), values(plain[way]), strict=True)
            self.assertEqual([line for line, ours, drivers in lines if ours > drivers], [])

        self.for_each(check, CASES)


def add_tests():
    for name, kind in scenarios().items():
        if kind == "endless" and is_chosen(name):
            setattr(WaitingTest, f"test_{name}", lambda self, name=name: self.compare(name))


add_tests()

if __name__ == "__main__":
    unittest.main()
