"""The heap library as its users get it: built without CUDA, installed, and as a subproject."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from harness import ROOT, environment

EXAMPLE = ROOT / "examples/heap"
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
HEADER = (ROOT / "include/devalloc/heap.h").read_text()


def run(*command, **variables):
    done = subprocess.run(
        [str(word) for word in command],
        env=environment(preload=False, simulate=False, **variables),
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode != 0:
        raise AssertionError(f"{command}\n{done.stdout}{done.stderr}")
    return done.stdout


def symbols(*arguments):
    lines = run("nm", *arguments).splitlines()
    return {line.split()[-1].partition("@")[0] for line in lines if " " in line}


def dynamic(kind, path):
    return re.findall(rf"\({kind}\).*\[(.*)\]", run("readelf", "-d", path))


class Library(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.folder = Path(scratch.name)
        cls.lib = cls.folder / "prefix/lib"
        cls.shared = cls.lib / "libdevalloc-heap.so"
        cls.static = cls.lib / "libdevalloc-heap.a"
        cls.found = {"PKG_CONFIG_PATH": cls.lib / "pkgconfig", "LD_LIBRARY_PATH": cls.lib}
        build = cls.folder / "build"
        options = ["-Dcuda=disabled", "-Dtests=disabled", "-Dwerror=true", "--libdir=lib"]
        run("meson", "setup", build, ROOT, *options, f"--prefix={cls.lib.parent}")
        run("meson", "install", "-C", build, DESTDIR="")

    def build_example(self, compiler, *options, static=False):
        flags = run("pkg-config", "--cflags", "--libs", "devalloc-heap", **self.found)
        if static:
            flags = f"-Wl,-Bstatic {flags} -Wl,-Bdynamic"
        program = self.folder / self._testMethodName
        source = EXAMPLE / "example.c"
        run(*shlex.split(compiler), *STRICT, *options, source, "-o", program, *shlex.split(flags))
        return program

    def check_example(self, program, **variables):
        self.assertIn("2 blocks live, 1052672 bytes", run(program, **variables))
        self.assertIn("2 blocks live", run(program, "fibonacci-buddy", **variables))

    def test_c_program_with_the_shared_library(self):
        program = self.build_example(os.environ.get("CC", "cc"), "-std=c99")
        self.assertIn("libdevalloc-heap.so.0", dynamic("NEEDED", program))
        self.check_example(program, **self.found)

    def test_c_program_with_the_static_library(self):
        self.check_example(self.build_example(os.environ.get("CC", "cc"), static=True))

    def test_cpp_program(self):
        program = self.build_example(os.environ.get("CXX", "c++"), "-std=c++11", "-xc++")
        self.check_example(program, **self.found)

    def test_meson_finds_the_installed_copy(self):
        build = self.folder / "found"
        run("meson", "setup", build, EXAMPLE, "--wrap-mode=nofallback", **self.found)
        run("meson", "compile", "-C", build)
        self.check_example(build / "example", **self.found)

    def test_meson_subproject(self):
        project = shutil.copytree(EXAMPLE, self.folder / "project")
        (project / "subprojects").mkdir()
        (project / "subprojects/devalloc").symlink_to(ROOT)
        build = project / "build"
        run("meson", "setup", build, project, "--force-fallback-for=devalloc")
        run("meson", "compile", "-C", build)
        self.check_example(build / "example")

    def test_exports_the_header_and_nothing_else(self):
        declared = set(re.findall(r"DEVALLOC_HEAP_API\s[^;#(]*?(devalloc_\w+)\(", HEADER))
        self.assertIn("devalloc_heap_create", declared)
        self.assertEqual(symbols("-D", "--defined-only", self.shared), declared)

    def test_the_archive_keeps_to_its_prefixes(self):
        names = symbols("--extern-only", "--defined-only", self.static)
        self.assertEqual({name.partition("_")[0] for name in names}, {"da", "devalloc"})

    def test_needs_only_memory_and_strings_from_libc(self):
        self.assertEqual(dynamic("SONAME", self.shared), ["libdevalloc-heap.so.0"])
        needed = {name for name in dynamic("NEEDED", self.shared) if not name.startswith("ld-")}
        self.assertEqual(needed, {"libc.so.6"})
        used = {name for name in symbols("-D", "-u", self.shared) if not name.startswith("_")}
        self.assertLessEqual(used, {"malloc", "free", "memcpy", "memmove", "memset", "strlen"})

    def test_has_no_writable_data(self):
        sections = re.findall(r"^(\.\S+) +(\d+)", run("size", "-A", self.static), re.MULTILINE)
        self.assertIn(".bss", dict(sections))
        writable = re.compile(r"\.t?(bss|data)(?!\.rel\.ro)")
        self.assertEqual(
            [name for name, size in sections if writable.match(name) and int(size)], []
        )


if __name__ == "__main__":
    unittest.main()
