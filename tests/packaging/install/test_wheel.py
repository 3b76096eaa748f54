"""The manylinux wheel of scripts/build-wheel, its instruction counts, and an old glibc."""

import os
import platform
import re
import shutil
import sys
import unittest
from pathlib import Path

from installing import PLAIN, TOOLKIT, InstallTest

from harness import BUILD, DEPS, ROOT, installed

CHROOT = 'mount --rbind /dev "$0/dev" && mount --rbind /proc "$0/proc" && exec chroot "$0" "$@"'


class Wheel(InstallTest):
    def test_wheel(self):
        """One test, as the build is the slow part."""
        wheel = self.tool(ROOT / "scripts/build-wheel", "-Dwerror=true", "wheels").strip()
        self.assertRegex(wheel, rf"-py3-none-manylinux_2_28_{platform.machine()}\.whl$")
        prefix = self.folder / "environment"
        self.pip_install(prefix, wheel, "--no-index")
        with self.subTest("symbol versions"):
            self.check_symbols(prefix)
        with self.subTest("instructions"):
            self.check_instructions(prefix)
        with self.subTest("old glibc"):
            self.check_on_old_glibc(prefix)

    def check_symbols(self, prefix):
        binaries = [prefix / "bin/devalloc", *prefix.glob("lib/devalloc/**/*.so*")]
        versions = re.findall(r"GLIBC_2\.(\d+)", self.tool("readelf", "-V", *binaries))
        self.assertLessEqual(max(map(int, versions)), 28)
        # See add_compiler in scripts/make-sysroot. Jansson uses stdin, which has no other name.
        relocations = self.tool("readelf", "--relocs", "--wide", *binaries)
        self.assertLessEqual(set(re.findall(r"_COPY +\w+ (\w+)", relocations)), {"stdin"})

    def check_instructions(self, prefix):
        """The benchmark holds an ordinary build to the targets, so the wheel must do as well."""
        installed(BUILD / "bench/player/player")
        other = self.folder / "build"
        (other / "src/shim").mkdir(parents=True)
        shutil.copy(prefix / "lib/libdevalloc.so", other / "src/shim")
        for name in "bench", "src/sim":
            (other / name).symlink_to(BUILD / name)
        for mode in "wait", "deferred", "immediate":
            ordinary, wheel = self.instructions(BUILD, mode), self.instructions(other, mode)
            print(f"{mode}: {wheel} instructions a pair in the wheel, {ordinary} in this build")
            self.assertLessEqual(wheel, ordinary + 1)

    def instructions(self, build, mode):
        table = self.tool(sys.executable, ROOT / "bench/suite/tune.py", mode, BUILD_DIR=build)
        return float(table.splitlines()[-1].split()[0])

    def check_on_old_glibc(self, prefix):
        """In a root folder that holds Debian 11's libc, the wheel's files and one program."""
        root = shutil.copytree(installed(DEPS / "debian-bullseye"), self.folder / "root", True)
        for name in "dev", "proc", "tmp", "opt/bin":
            (root / name).mkdir(parents=True)
        shutil.copy(prefix / "bin/devalloc", root / "opt/bin")
        shutil.copytree(prefix / "lib", root / "opt/lib", ignore=shutil.ignore_patterns("python*"))
        self.build_threads(root / "threads", root / "opt/lib/devalloc/sim")

        def run(*command):
            unshare = installed(shutil.which("unshare")), "--map-root-user", "--mount"
            path = f"{os.environ['PATH']}:/usr/sbin"
            return self.run_program(
                *unshare, "sh", "-c", CHROOT, root, *command, PATH=path, **PLAIN
            )

        (libc,) = root.glob("lib/*/libc.so.6")
        self.assertIn("version 2.31", run(Path("/") / libc.relative_to(root)).stdout)
        command = "/opt/bin/devalloc"
        self.assertIn("devalloc served them", run(command, "doctor", "--simulate").stdout)
        files = "--trace=t.csv", "--stats=s.json"
        run(command, "run", "--simulate", *files, "/threads", 8000)
        self.assertEqual(self.served(root / "s.json"), 8000)
        run(command, "report", "s.json", "-o", "report.html")
        self.assertIn("8000", (root / "report.html").read_text())
        self.assertIn("tlsf", run(command, "replay", "--strategy=tlsf", "t.csv").stdout)

    def build_threads(self, program, simulator):
        self.tool(ROOT / "scripts/make-sysroot", "sysroot")
        sources = ROOT / "tests/clients/threads.c", ROOT / "tests/support/random.c"
        includes = (
            f"-I{path}" for path in (ROOT / "tests", ROOT / "include", f"{TOOLKIT}/include")
        )
        libraries = simulator / "libcuda.so.1", simulator / "libcudart.so.13", "-pthread"
        check = f"-idirafter{self.tool('pkg-config', '--variable=includedir', 'check').strip()}"
        self.tool(self.folder / "sysroot/cc", check, *includes, *sources, *libraries, "-o", program)


if __name__ == "__main__":
    unittest.main()
