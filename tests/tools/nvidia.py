"""What the tests of NVIDIA's own code share. It runs with no network but loopback."""

import functools
import platform
import shutil
import subprocess
import unittest

from harness import BUILD, DEPS, ProcessTest, installed

ROUTES = BUILD / "tests/tools/routes"
CALLS_BY_EVERY_ROUTE = 2**8 - 1
LOOPBACK_ONLY = ["sh", "-c", 'PATH=$PATH:/usr/sbin ip link set lo up && exec "$@"', "sh"]


def from_conda(pattern):
    found = next(DEPS.glob(pattern), None)
    if not found and not shutil.which("micromamba"):
        raise unittest.SkipTest("NVIDIA's libraries come from conda-forge, which needs micromamba")
    if not found and platform.machine() != "x86_64":
        raise unittest.SkipTest("NVIDIA's libraries are installed on x86-64 only")
    return installed(found or DEPS / pattern)


def driver(version):
    return from_conda(f"conda-driver-{version}/cuda-compat/libcuda.so.1")


@functools.cache
def without_network():
    """A prefix that gives a command a network namespace of its own."""
    for unshare in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]):
        trial = subprocess.run([*unshare, *LOOPBACK_ONLY, "true"], capture_output=True, check=False)
        if trial.returncode == 0:
            return [*unshare, *LOOPBACK_ONLY]
    raise unittest.SkipTest("this machine refuses a network namespace, or lacks `ip`")


class NvidiaTest(ProcessTest):
    def run_on(self, library, *command, **options):
        """Runs a command on this driver library. Any GPU is hidden, so that all machines agree."""
        return self.run_program(
            *without_network(),
            *command,
            LD_LIBRARY_PATH=library.parent,
            TEST_DRIVER=library,
            CUDA_VISIBLE_DEVICES="",
            HOME=self.folder,
            TMPDIR=self.folder,
            **options,
        )
