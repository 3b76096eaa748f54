"""A library that wraps CUDA sees the same calls with devalloc as without it."""

import itertools
import sys
import unittest

import preloading
from preloading import EMULATOR, PROGRAMS, PreloadTest, readelf, total

from harness import BUILD, SHIM

HERE = BUILD / "tests/process/wrappers"
WRAPPER = HERE / "libwrapper.so"
WAYS = ({}, {"TEST_NEXT": 1})
SIZES = 24
SERVED = 3 * SIZES + 10


class WrapperTest(PreloadTest):
    def assert_alike(self, command, before=(), after=(), served=SERVED, **options):
        plain = self.run_program(*command, preload=[*before, *after], **options).stdout
        done, stats = self.run_for_stats(*command, preload=[*before, SHIM, *after], **options)
        self.assertEqual(done.stdout, plain)
        self.assertEqual(sum(arena["allocations"] for arena in stats["arenas"]), served)
        self.assertEqual(sum(arena["frees"] for arena in stats["arenas"]), served)
        return plain.count("cudaFree")

    def test_linked_in_either_order(self):
        self.assertIn(WRAPPER.name, readelf("--dynamic", HERE / "wrapper_last"))
        for way in WAYS:
            with self.subTest(way):
                self.assertEqual(self.assert_alike([HERE / "wrapper_first"], **way), 2 * SIZES + 10)
                self.assertEqual(self.assert_alike([HERE / "wrapper_last"], **way), 0)

    def test_preloaded_on_either_side(self):
        for way, side in itertools.product(WAYS, ["before", "after"]):
            with self.subTest(way, side=side):
                self.assertTrue(self.assert_alike([HERE / "unwrapped"], **{side: [WRAPPER]}, **way))

    def test_loaded_after_cuda_has_been_used(self):
        if EMULATOR:
            self.skipTest("Python is not built for that architecture")
        script = "import ctypes, sys\nfor path in sys.argv[1:]: ctypes.CDLL(path).work()"
        libraries = (HERE / f"lib{name}.so" for name in ("unwrapped", "wrapped", "unwrapped"))
        command = [sys.executable, "-c", script, *libraries]
        for way in WAYS:
            with self.subTest(way):
                seen = self.assert_alike(command, served=3 * SERVED, **way)
                self.assertEqual(seen, 2 * SIZES + 10)


class NvidiasTools(PreloadTest):
    """What the tools do to a process, on the simulated device, on which they do not run."""

    def test_every_way_reaches_the_pool_beside_a_stand_in_for_the_driver(self):
        ways = preloading.WAYS
        for allocate_by, free_by in zip(ways, ways[1:] + ways[:1], strict=True):
            with self.subTest(allocate_by=allocate_by, free_by=free_by):
                command = PROGRAMS / "ways", allocate_by, free_by
                done, stats = self.run_for_stats(*command, preload=[SHIM, HERE / "libstand_in.so"])
                self.assert_served(stats, 100)
                self.assertEqual(done.stderr.count("stand-in cuMemAlloc_v2"), 1)

    def test_nothing_is_pooled_under_compute_sanitizer_unless_a_strategy_is_set(self):
        command = PROGRAMS / "ways", "linked-runtime", "resolver"
        for strategy, calls, lines in [("", 100, 1), ("tlsf", 1, 0), ("native", 100, 0)]:
            with self.subTest(strategy):
                done, stats = self.run_for_stats(
                    *command, NV_SANITIZER_INJECTION_PORT_BASE=49152, DEVALLOC_STRATEGY=strategy
                )
                self.assertEqual(stats["device_calls"]["cuMemAlloc"], calls)
                self.assertEqual((total(stats, "allocations"), total(stats, "frees")), (100, 100))
                self.assertEqual(done.stderr.count("\n"), lines)
                self.assertEqual(done.stderr.count("not pooling under compute-sanitizer"), lines)


if __name__ == "__main__":
    unittest.main()
