"""Binaries from nvcc that know nothing of devalloc."""

import unittest

from preloading import PROGRAMS, PreloadTest, readelf, total

from harness import BUILD

MALLOC_LARGE = BUILD / "examples/malloc_large"


class MallocLarge(PreloadTest):
    def test_twenty_thousand_allocations_take_at_most_forty_from_the_driver(self):
        plain = self.run_program(MALLOC_LARGE, preload=False)
        done, stats = self.run_for_stats(MALLOC_LARGE)
        result = done.stdout.splitlines()[0]
        self.assertRegex(result, "^20000 allocations, 20 live, .*: data correct$")
        self.assertEqual(result, plain.stdout.splitlines()[0])
        self.assert_served(stats, 20000, most_from_driver=40)
        self.assertEqual(stats["device_calls"]["cuMemAlloc"], total(stats, "driver_allocations"))
        self.assertIn(f"peak {total(stats, 'peak_live_bytes')} bytes", result)

    def test_other_seeds_and_ways_of_freeing(self):
        for seed, free in enumerate(("wait", "deferred", "immediate"), start=2):
            with self.subTest(free):
                _, stats = self.run_for_stats(MALLOC_LARGE, f"--seed={seed}", DEVALLOC_FREE=free)
                self.assert_served(stats, 20000, most_from_driver=40)

    def test_it_notices_a_broken_allocator(self):
        broken = [PROGRAMS / "libinterposer_faulty.so"]
        done = self.run_program(MALLOC_LARGE, preload=broken, status=1)
        self.assertIn("two blocks overlap", done.stderr)

    def test_bad_options_are_named(self):
        for option in ("--live=0", "--seed=-1", "--allocations=1e3", "--min-size=99999999999"):
            with self.subTest(option):
                done = self.run_program(MALLOC_LARGE, option, preload=False, status=2)
                self.assertIn(option.partition("=")[0], done.stderr)


class StaticRuntime(PreloadTest):
    def test_the_real_runtime_receives_the_hooks(self):
        program = PROGRAMS / "malloc_large_static"
        self.assertNotIn("cudaMalloc", readelf("--dyn-syms", program))
        look_ups = self.spy_on(program, asker=program.name, status=1)
        self.assert_runtime_is_hooked(look_ups)
        self.assert_given(look_ups, "cuGetProcAddress", 12000, "cuGetProcAddress_v2")


if __name__ == "__main__":
    unittest.main()
