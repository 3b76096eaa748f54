"""Every way to the allocation calls leads to the same arena."""

import unittest

from preloading import DRIVER, PROGRAMS, WAYS, PreloadTest, total

from harness import SHIM


class Ways(PreloadTest):
    def check(self, allocate_by, free_by, **options):
        done, stats = self.run_for_stats(PROGRAMS / "ways", allocate_by, free_by, **options)
        self.assertEqual((done.stdout, done.stderr), ("done\n", ""))
        return stats

    def test_the_program_works_without_the_shim(self):
        for way in WAYS:
            with self.subTest(way):
                self.run_program(PROGRAMS / "ways", way, way, preload=False)

    def test_each_way_is_served(self):
        for way in WAYS:
            with self.subTest(way):
                stats = self.check(way, way)
                self.assert_served(stats, 100)
                self.assertEqual(stats["device_calls"]["cuMemAlloc"], 1)

    def test_a_block_may_go_back_by_another_way(self):
        for allocate_by, free_by in zip(WAYS, WAYS[1:] + WAYS[:1], strict=True):
            with self.subTest(allocate_by=allocate_by, free_by=free_by):
                self.assert_served(self.check(allocate_by, free_by), 100)

    def test_native_counts_each_call_once(self):
        for way in WAYS:
            with self.subTest(way):
                stats = self.check(way, way, DEVALLOC_STRATEGY="native")
                for counter in ("allocations", "frees", "driver_allocations", "driver_frees"):
                    self.assertEqual(total(stats, counter), 100, counter)


class NewerDriver(PreloadTest):
    """One block is allocated before the program asks for a newest variant, and ten after."""

    def ask_for(self, name, *, changed):
        done, stats = self.run_for_stats(
            PROGRAMS / "newest",
            name,
            DEVALLOC_SIM_DRIVER_VERSION=14000,
            DEVALLOC_SIM_NEW_VARIANT=changed,
        )
        return done.stdout.strip(), stats

    def test_a_variant_that_did_not_change_is_still_hooked(self):
        for name in ("cuMemAlloc", "cuMemFree"):
            with self.subTest(name):
                library, stats = self.ask_for(name, changed="")
                self.assertEqual(library, SHIM.name)
                self.assert_served(stats, 11)

    def test_a_new_allocation_call_is_left_alone(self):
        library, _ = self.ask_for("cuMemAlloc", changed="cuMemAlloc")
        self.assertEqual(library, DRIVER.name)

    def test_serving_stops_once_a_block_could_reach_the_driver(self):
        for name in ("cuMemFree", "cuDevicePrimaryCtxReset", "cuGetProcAddress"):
            with self.subTest(name):
                library, stats = self.ask_for(name, changed=name)
                self.assertEqual(library, DRIVER.name)
                self.assert_served(stats, 1)

    def test_a_call_that_is_not_hooked_may_change(self):
        library, stats = self.ask_for("cuMemcpyHtoD", changed="cuMemcpyHtoD")
        self.assertEqual(library, DRIVER.name)
        self.assert_served(stats, 11)


if __name__ == "__main__":
    unittest.main()
