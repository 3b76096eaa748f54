"""What the tests that drive whole processes share.

Meson names the build folder in TEST_BUILD_DIR. Every child gets an environment without the
caller's own preloads and settings.
"""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("TEST_BUILD_DIR", ROOT / "build")).resolve()
SHIM = BUILD / "src/shim/libdevalloc.so"
COMMAND = BUILD / "src/cli/devalloc"
SIM = BUILD / "src/sim"
DEPS = ROOT / ".deps"


def installed(path):
    """Returns `path`, which scripts/setup provides. Without it the test is skipped, or fails if
    scripts/test has installed everything. `path` may be the None of a search that found nothing."""
    if path and Path(path).exists():
        return path
    problem = f"{path or 'a program'} is missing; run scripts/setup all"
    raise (AssertionError if os.environ.get("TEST_ALL_INSTALLED") else unittest.SkipTest)(problem)


def chosen_seed():
    """TEST_SEED, or else the usual one. It is printed, so that a failure can be run again."""
    seed = int(os.environ.get("TEST_SEED", "1"), 0)
    print(f"TEST_SEED={seed}")
    return seed


def environment(preload=True, simulate=True, **variables):
    """`preload` is True for the shim alone, False for nothing, or a list of libraries."""
    env = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("DEVALLOC_") and name != "LD_PRELOAD"
    }
    if preload:
        env["LD_PRELOAD"] = ":".join(map(str, [SHIM] if preload is True else preload))
    if simulate:
        env["LD_LIBRARY_PATH"] = str(SIM)
    return env | {name: str(value) for name, value in variables.items()}


class ProcessTest(unittest.TestCase):
    """A test with a scratch folder, `self.folder`, in which its programs run."""

    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = Path(scratch.name)

    def run_program(self, *command, status=0, **options):
        """Runs to the end and checks the exit status, unless `status` is None."""
        done = subprocess.run(
            [str(word) for word in command],
            env=environment(**options),
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=600,
            check=False,
        )
        if status is not None:
            self.assertEqual(done.returncode, status, f"{command}\n{done.stdout}{done.stderr}")
        return done

    def run_for_stats(self, *command, **options):
        """Returns the finished process and the statistics that the shim wrote for it."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "stats.json"
            done = self.run_program(*command, DEVALLOC_STATS=path, **options)
            return done, json.loads(path.read_text())
