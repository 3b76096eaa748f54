"""The profile of a program that is still running, and the thread that writes it."""

import contextlib
import os
import signal
import subprocess
import time
import unittest
from pathlib import Path

from profiling import HERE, MIB, ProfileCase, pprof_totals

from harness import environment

# The bytes in use and at the peak, once the program has gone quiet.
QUIET = [2 * MIB, 100 * MIB]


def threads(process):
    """Each thread's name, and the signals that it blocks."""
    found = {}
    for task in Path(f"/proc/{process.pid}/task").iterdir():
        status = dict(line.split(":", 1) for line in (task / "status").read_text().splitlines())
        found[status["Name"].strip()] = int(status["SigBlk"], 16)
    return found


class Current(ProfileCase):
    @contextlib.contextmanager
    def quiet(self, name="quiet", **settings):
        env = environment(**{"DEVALLOC_PROFILE": "a.pprof", "DEVALLOC_STATS": "off"} | settings)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen([HERE / "program", name], env=env, cwd=self.folder, **pipes) as child:
            try:
                self.assertEqual(child.stdout.readline(), b"quiet\n")
                yield child
            finally:
                child.kill()

    def await_totals(self, expected):
        """The wait is long only so that a busy machine passes. The benchmark has the time."""
        deadline = time.monotonic() + 120
        totals = None
        while totals != expected and time.monotonic() < deadline:
            time.sleep(0.05)
            with contextlib.suppress(EOFError):  # after a change of user it is written in place
                totals = (pprof_totals(self.folder / "a.pprof") or [])[2:]
        self.assertEqual(totals, expected)

    def assert_ends(self, process):
        self.assertEqual((process.communicate(timeout=120)[1], process.returncode), (b"", 0))

    def test_it_follows_a_program_that_goes_quiet_below_its_peak(self):
        with self.quiet() as process:
            self.await_totals(QUIET)
            self.assert_ends(process)
        # At the end, a block that went with its context counts as never freed.
        self.assertEqual(pprof_totals(self.folder / "a.pprof"), [4, 107 * MIB, 3 * MIB, 100 * MIB])
        self.assertEqual(os.listdir(self.folder), ["a.pprof"])

    def test_the_writer_takes_no_signal_and_exists_only_for_a_file(self):
        with self.quiet() as process:
            self.await_totals(QUIET)
            blocked = threads(process)["devalloc-prof"]
        for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
            self.assertTrue(blocked >> (number - 1) & 1, number)
        counts = []
        for path in ["", "/dev/null", "a.pprof"]:
            with self.quiet(DEVALLOC_PROFILE=path, DEVALLOC_CHECK="leaks") as process:
                counts.append(len(os.listdir(f"/proc/{process.pid}/task")))
        self.assertEqual(counts, [counts[0], counts[0], counts[0] + 1])

    def test_it_outlives_the_main_thread_but_not_the_last(self):
        with self.quiet("main-thread-ends") as process:
            self.await_totals([2 * MIB, 100 * MIB + 1])
            self.assert_ends(process)

    def test_it_and_the_traces_thread_do_not_wait_for_each_other(self):
        with self.quiet("main-thread-ends", DEVALLOC_TRACE="trace.csv") as process:
            self.assert_ends(process)

    def test_a_forked_child_has_a_writer_of_its_own(self):
        with self.quiet("quiet-child") as process:
            self.await_totals(QUIET)
            self.assert_ends(process)

    def test_a_descriptor_that_the_program_takes_meanwhile_is_left_alone(self):
        preloads = f"{HERE / 'libnumber_taker.so'}:{environment()['LD_PRELOAD']}"
        with self.quiet(LD_PRELOAD=preloads) as process:
            self.await_totals(QUIET)
            self.assert_ends(process)
        self.assertEqual((self.folder / "mine.txt").read_bytes(), b"")
        self.assertEqual(sorted(os.listdir(self.folder)), ["a.pprof", "mine.txt"])

    @unittest.skipUnless(os.geteuid() == 0, "needs root")
    def test_it_goes_on_after_a_change_of_user(self):
        with self.quiet("quiet-as-nobody") as process:
            self.await_totals([2 * MIB, 100 * MIB + 1])
            self.assert_ends(process)


if __name__ == "__main__":
    unittest.main()
