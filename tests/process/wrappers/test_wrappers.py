"""A library that wraps CUDA sees the same calls with devalloc as without it."""

import itertools
import sys
import unittest

from preloading import EMULATOR, PreloadTest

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


if __name__ == "__main__":
    unittest.main()
