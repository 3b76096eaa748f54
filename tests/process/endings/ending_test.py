"""What the tests of a process's end share."""

import contextlib
import csv
import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from harness import BUILD, COMMAND, SHIM, SIM, ProcessTest, environment

PROGRAM = BUILD / "tests/process/endings/program"
BARE = [PROGRAM]
RUN = [COMMAND, "run", "--"]
WATCHED = [*RUN, PROGRAM]
FILES = {"DEVALLOC_STATS": "s.json", "DEVALLOC_TRACE": "t.csv"}
EACH = {"DEVALLOC_STATS": "s%p.json", "DEVALLOC_TRACE": ""}
BLOCK = 1 << 20
NOBODY = 65534


def as_user(user):
    return ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups"]


def status_of(pid, name):
    return Path(f"/proc/{pid}/status").read_text().split(f"\n{name}:")[1].split()[0]


def segments_of(pid):
    """The ids of the System V segments that a process has made."""
    rows = [line.split() for line in Path("/proc/sysvipc/shm").read_text().splitlines()[1:]]
    return [int(row[1]) for row in rows if int(row[4]) == pid]


def watchers_of(program):
    """The running watchers of the launch whose program had this pid."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            if path.read_bytes() == b"devalloc\0--watch\0%d\0" % program:
                found.append(int(path.parent.name))
    return found


def end(process):
    """Kills a process and waits for the watcher, which still has files to write in the folder."""
    with process:
        process.kill()
        process.stdin.close()
        if not process.stderr.closed:
            process.stderr.read()


class EndingTest(ProcessTest):
    """The watcher has a process's stderr, so its work is done when that pipe has ended."""

    def play(self, way, steps, **options):
        return self.run_program(*way, *steps.split(), **FILES | options)

    def launch(self, *command, **options):
        process = subprocess.Popen(
            command,
            env=environment(**FILES | options),
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.addCleanup(end, process)
        return process

    def start(self, way, steps, **variables):
        """Returns once the program has printed its pid, which must be that of the process."""
        process = self.launch(*way, *steps.split(), **variables)
        self.assertEqual(process.stdout.readline(), f"{process.pid}\n")
        return process

    def wait_until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.02)

    def each_way(self):
        """Each starts with an empty folder."""
        for way in (BARE, WATCHED):
            self.empty_folder()
            yield way

    def empty_folder(self):
        for path in self.folder.iterdir():
            path.unlink()

    def names(self):
        return sorted(path.name for path in self.folder.iterdir())

    def stats(self, name="s.json"):
        return json.loads((self.folder / name).read_text())

    def rows(self, name="t.csv"):
        text = (self.folder / name).read_text()
        self.assertTrue(text.endswith("\n"))
        return list(csv.DictReader(text.splitlines()))

    def assert_recorded(self, ending, allocations, frees):
        self.assertEqual(self.names(), ["s.json", "t.csv"])
        stats = self.stats()
        (arena,) = stats["arenas"]
        self.assertEqual(
            (stats["ending"], arena["allocations"], arena["frees"], arena["live_bytes"]),
            (ending, allocations, frees, (allocations - frees) * BLOCK),
        )
        actions = [row["Action"] for row in self.rows()]
        self.assertEqual((actions.count("allocate"), actions.count("free")), (allocations, frees))

    def need_root(self):
        if os.geteuid() != 0:
            self.skipTest("only root can become another user")

    def need(self, *command):
        """Returns a prefix such as `unshare --pid`, or skips if this machine refuses it."""
        if self.run_program(*command, "true", status=None).returncode:
            self.skipTest(f"this machine refuses {' '.join(command)}")
        return list(command)

    def copy_for_others(self):
        """The command and the program, and the options that run them, where any user can."""
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        copy = Path(scratch.name)
        for path in (COMMAND, SHIM, SIM / "libcuda.so.1", PROGRAM):
            (copy / path.parent.name).mkdir()
            shutil.copy(path, copy / path.parent.name)
        self.run_program("chmod", "-R", "a+rX", copy)
        self.folder.chmod(0o777)
        options = {"preload": False, "LD_LIBRARY_PATH": copy / "sim"}
        return copy / "cli/devalloc", copy / "endings/program", options
