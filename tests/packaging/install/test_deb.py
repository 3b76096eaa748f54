"""The Debian package, built from the tarball and installed with apt, and the manual's Slurm job."""

import os
import re
import shutil
import unittest

from installing import HERE, PLAIN, TOOLKIT, UNOPTIMISED, InstallTest

from harness import ROOT

USE = """
LD_LIBRARY_PATH=$(echo /usr/lib/*/devalloc/sim)
export LD_LIBRARY_PATH
LD_PRELOAD=libdevalloc.so DEVALLOC_STATS=bare.json ./app --allocations 100
devalloc doctor --simulate >doctor.txt
./slurm.sh job.sh
apt-get -qq remove devalloc
find /usr/bin /usr/lib/*-linux-gnu /usr/include -maxdepth 1 -name '*devalloc*' >left.txt
"""


def slurm_example():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    (example,) = re.findall(r"```sh\n(#!/bin/sh\n#SBATCH.*?)```", manual, re.DOTALL)
    return example


class Package(InstallTest):
    def build_package(self):
        source = self.configured_clone()
        self.tool("meson", "dist", "-C", source / "build", "--no-tests", "--formats=gztar")
        self.tool("tar", "xf", *source.glob("build/meson-dist/devalloc-*.tar.gz"))
        shutil.rmtree(source)
        (unpacked,) = self.folder.glob("devalloc-*")
        script = unpacked / "scripts/build-deb"
        package = self.tool(script, UNOPTIMISED, "packages", CUDA_HOME=TOOLKIT).strip()
        shutil.rmtree(unpacked)
        return package

    def test_package(self):
        """One test, as the build is the slow part."""
        package = self.build_package()
        with self.subTest("unpacked"):
            self.check_unpacked(package)
        with self.subTest("installed"):
            self.check_installed(package)

    def check_unpacked(self, package):
        self.assertRegex(self.tool("dpkg-deb", "-f", package, "Depends"), r"libc6.*libjansson")
        self.tool("dpkg-deb", "-x", package, "root")
        prefix = self.folder / "root/usr"
        self.assert_serves(prefix / "bin/devalloc", prefix)
        self.assertTrue((prefix / "share/bash-completion/completions/devalloc").exists())
        self.assertTrue((prefix / "share/man/man1/devalloc.1.gz").exists())
        # In a folder that the loader searches, the simulated driver would hide the real one.
        (driver,) = prefix.rglob("libcuda.so.1")
        self.assertEqual(driver.parts[-3:-1], ("devalloc", "sim"))

    def check_installed(self, package):
        if os.geteuid() != 0:
            self.skipTest("apt needs root")
        shutil.copy(self.example(), self.folder / "app")
        shutil.copy(HERE / "slurm.sh", self.folder)
        (self.folder / "job.sh").write_text(slurm_example())
        command = (
            HERE / "throwaway.sh",
            self.folder,
            "sh",
            "-ec",
            f"apt-get -qq install ./{package}{USE}",
        )
        done = self.run_program(*command, status=None, DEBIAN_FRONTEND="noninteractive", **PLAIN)
        logs = "".join(log.read_text() for log in self.folder.glob("*.log"))
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr + logs)

        self.assertEqual(self.served("bare.json"), 100)
        self.assertIn("the library is /usr/lib/", (self.folder / "doctor.txt").read_text())
        self.assertEqual(logs.count("data correct"), 8, logs)
        self.assertEqual([self.served(f"job1-{rank}.json") for rank in range(8)], [20000] * 8)
        self.assertEqual((self.folder / "left.txt").read_text(), "")


if __name__ == "__main__":
    unittest.main()
