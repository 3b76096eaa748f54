"""What the tests of a process's end share."""

import csv
import json
import os
import subprocess
import time
from pathlib import Path

from harness import BUILD, COMMAND, ProcessTest, environment

PROGRAM = BUILD / "tests/process/endings/program"
BARE = [PROGRAM]
WATCHED = [COMMAND, "run", "--", PROGRAM]
FILES = {"DEVALLOC_STATS": "s.json", "DEVALLOC_TRACE": "t.csv"}
BLOCK = 1 << 20
NOBODY = 65534


def segments_of(pid):
    """The ids of the System V segments that a process has made."""
    rows = [line.split() for line in Path("/proc/sysvipc/shm").read_text().splitlines()[1:]]
    return [int(row[1]) for row in rows if int(row[4]) == pid]


def watchers_of(segment):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if path.read_bytes().endswith(b"--watch-record\0%d\0" % segment):
                found.append(int(path.parent.name))
        except OSError:
            continue
    return found


def end(process):
    """Kills a process and waits for its watcher, which still has files to write in the folder."""
    with process:
        process.kill()
        process.stdin.close()
        if not process.stderr.closed:
            process.stderr.read()


class EndingTest(ProcessTest):
    """A watcher has the program's stderr, so its work is done when that pipe has ended."""

    def play(self, way, steps, **options):
        return self.run_program(*way, *steps.split(), **FILES | options)

    def start(self, way, steps, **variables):
        """Returns once the program has printed its pid, which must be that of the process."""
        process = subprocess.Popen(
            [*way, *steps.split()],
            env=environment(**FILES | variables),
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.addCleanup(end, process)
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
