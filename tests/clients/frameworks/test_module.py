"""The devalloc module for Python, without any framework."""

import dataclasses
import os
import re
import shutil
import subprocess
import sys
import unittest
from pathlib import Path

from harness import ROOT, SHIM, ProcessTest

INSIDE = Path(__file__).resolve().parent / "inside"
SOURCE = ROOT / "python"
SHOW = "import devalloc; print(devalloc.library_path(), devalloc.is_preloaded())"


def is_installed():
    """Ignores LD_LIBRARY_PATH, to which Meson adds the build folder."""
    return b"libdevalloc" in subprocess.check_output(["/sbin/ldconfig", "-p"])


def install(root, packages, libraries=None):
    """Copies the module and the library into two folders under `root`. Returns the first."""
    shutil.copytree(SOURCE / "devalloc", root / packages / "devalloc")
    if libraries:
        (root / libraries).mkdir(parents=True, exist_ok=True)
        shutil.copy(SHIM, root / libraries)
    return root / packages


class Finding(ProcessTest):
    def show(self, packages, preload=False, **options):
        return self.run_program(
            sys.executable, "-Sc", SHOW, preload=preload, PYTHONPATH=packages, **options
        )

    def test_each_way_of_installing(self):
        layouts = {
            "venv": ("lib/python3.11/site-packages", "lib"),
            "red hat": ("lib64/python3.11/site-packages", "lib64"),
            "debian": ("lib/python3/dist-packages", f"lib/{os.uname().machine}-linux-gnu"),
            "target": (".", "lib"),
            "checkout": ("python", "build/src/shim"),
        }
        for name, (packages, libraries) in layouts.items():
            with self.subTest(name):
                root = self.folder.resolve() / name
                done = self.show(install(root, packages, libraries))
                self.assertEqual(done.stdout, f"{root / libraries / SHIM.name} False\n")

    def test_a_preloaded_copy_comes_first(self):
        packages = install(self.folder, "packages", "packages/lib")
        self.assertEqual(self.show(packages, preload=True).stdout, f"{SHIM} True\n")

    def test_the_loaders_path_comes_last(self):
        packages = install(self.folder, "lib/python3/site-packages")
        done = self.show(packages, simulate=False, LD_LIBRARY_PATH=SHIM.parent)
        self.assertEqual(done.stdout, f"{SHIM} False\n")

    @unittest.skipIf(is_installed(), "the loader knows an installed copy")
    def test_a_missing_library_is_explained(self):
        packages = install(self.folder, "lib/python3/site-packages")
        done = self.show(packages, simulate=False, LD_LIBRARY_PATH="", status=1)
        self.assertRegex(done.stderr, "FileNotFoundError: cannot find .*LD_LIBRARY_PATH")


class Functions(ProcessTest):
    def test_with_and_without_the_preload(self):
        packages = install(self.folder, "packages", "packages/lib")
        for preload in True, False:
            with self.subTest(preload=preload):
                done = self.run_program(
                    *(sys.executable, "-S", INSIDE / "module.py"),
                    preload=preload,
                    PYTHONPATH=packages,
                    DEVALLOC_SIM_DEVICES=2,
                )
                self.assertEqual(done.stderr.count("cannot allocate during graph capture"), 1)

    def test_stats_has_the_members_of_the_header(self):
        sys.path.insert(0, str(SOURCE))
        from devalloc import Stats

        header = (ROOT / "include/devalloc/devalloc.h").read_text()
        members = re.search(r"(?s)struct devalloc_stats \{(.*?)\}", header)[1]
        self.assertEqual(
            [field.name for field in dataclasses.fields(Stats)], re.findall(r"(\w+);", members)
        )


if __name__ == "__main__":
    unittest.main()
