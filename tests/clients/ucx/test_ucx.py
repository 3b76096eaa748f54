"""NVIDIA's wheel of UCX patches the driver's functions, which under the preload are ours."""

import platform
import shutil
import unittest

from preloading import WAYS, PreloadTest, readelf, total

from harness import BUILD, DEPS, ROOT, SIM, installed

PROGRAM = BUILD / "tests/clients/ucx/ucx"
LIBRARIES = DEPS / "ucx/libucx/lib"
# UCX writes a longer jump when its own code is over 2 GiB away.
FAR = {"UCX_MEM_BISTRO_FORCE_FAR_JUMP": "yes"}
MAIN_WAYS = ("linked-runtime", "linked-driver", "resolver")
DEVICE_BLOCKS = 33
ARM = platform.machine() == "aarch64"


class UcxTest(PreloadTest):
    def watch(self, way, run=None, **options):
        """The program itself checks every event, and the registration cache."""
        options["LD_LIBRARY_PATH"] = f"{SIM}:{installed(LIBRARIES)}"
        return (run or self.run_program)(installed(PROGRAM), way, **options)

    def assert_sees_the_arena(self, way, **options):
        done, stats = self.watch(way, self.run_for_stats, **options)
        self.assertEqual((done.stdout, done.stderr), ("done\n", ""))
        self.assertEqual(total(stats, "allocations"), DEVICE_BLOCKS)
        self.assertEqual(total(stats, "frees"), DEVICE_BLOCKS)
        self.assertLess(total(stats, "driver_allocations"), 5)


class Hooks(UcxTest):
    def test_without_devalloc(self):
        for way in MAIN_WAYS:
            with self.subTest(way):
                self.assertEqual(self.watch(way, preload=False, **FAR).stdout, "done\n")

    def test_every_way_in(self):
        for way in WAYS:
            with self.subTest(way):
                self.assert_sees_the_arena(way)

    def test_the_longer_patch(self):
        self.assert_sees_the_arena("linked-runtime", **FAR)

    def test_the_short_cut_with_other_settings(self):
        for settings in (
            {"DEVALLOC_FREE": "deferred"},
            {"DEVALLOC_FREE": "immediate"},
            {"DEVALLOC_STRATEGY": "buddy"},
            {"DEVALLOC_BACKING": "vmm"},
            {"DEVALLOC_POOL": "device,pinned,managed"},
        ):
            with self.subTest(settings):
                self.assert_sees_the_arena("linked-runtime", **settings)

    def test_the_program_notices_missing_events(self):
        done = self.watch("linked-driver", status=1, UCX_MEM_CUDA_HOOK_MODE="none")
        self.assertIn("failed: seen.count == 1", done.stderr)


class OtherBuilds(UcxTest):
    def check_build(self, compiler, *options):
        installed(PROGRAM)
        build = self.folder / "build"
        tools = {"preload": False, "simulate": False, "CC": installed(shutil.which(compiler))}
        self.run_program(ROOT / "scripts/configure", build, "-Dtests=disabled", *options, **tools)
        self.run_program("ninja", "-C", build, "src/shim/libdevalloc.so", **tools)
        shim = build / "src/shim/libdevalloc.so"
        for way in MAIN_WAYS:
            self.assert_sees_the_arena(way, preload=[shim], **FAR)
        self.assertNotRegex(readelf("--notes", shim), "IBT|BTI")

    def test_clang_without_optimisation(self):
        self.check_build("clang", "-Doptimization=0")

    def test_gcc_as_distributions_build(self):
        pads = "-mbranch-protection=standard" if ARM else "-fcf-protection=full"
        self.check_build("gcc", "-Doptimization=2", "-Db_lto=true", f"-Dc_args={pads}")


if __name__ == "__main__":
    unittest.main()
