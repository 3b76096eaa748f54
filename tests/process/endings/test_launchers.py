"""No program meets a process that it did not start, and statistics still arrive."""

import itertools
import os
import shutil
import signal
import sys
import unittest
from pathlib import Path

from ending_test import BARE, EACH, PROGRAM, RUN, WATCHED, EndingTest, as_user

from harness import DEPS, installed

LAUNCHER = [sys.executable, Path(__file__).with_name("launcher.py")]
ENDINGS = {"": "normal", "raise=9": "abrupt", "raw-exit": "abrupt"}
UNUSED_USERS = itertools.count(1_000_000_000 + 10 * os.getpid())
# Runs its arguments as a subreaper, with SIGCHLD blocked. Both last through an exec.
SUBREAPER = [
    sys.executable,
    "-c",
    "import ctypes, os, signal, sys; ctypes.CDLL(None).prctl(36, 1);"
    "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD]);"
    "os.execv(sys.argv[1], sys.argv[1:])",
]


class Children(EndingTest):
    def test_the_program_has_none_of_any_kind(self):
        for steps, ending in [("", "normal"), ("raw-exit", "abrupt")]:
            self.empty_folder()
            self.play(WATCHED, f"count-children use keep expect-no-children {steps}")
            self.assert_recorded(ending, 1, 0)

    def test_a_handler_of_sigchld_is_never_called(self):
        for steps, ending in [("", "normal"), ("_exit", "_exit")]:
            self.empty_folder()
            self.play(WATCHED, f"end-with-a-child use keep {steps}")
            self.assert_recorded(ending, 1, 0)

    def test_a_program_that_becomes_a_subreaper_adopts_nothing(self):
        self.play(WATCHED, "adopt-orphans use keep expect-no-children=1 raw-exit")
        self.assert_recorded("abrupt", 1, 0)

    def test_one_that_starts_as_a_subreaper_stays_one_and_keeps_its_pid(self):
        process = self.start(SUBREAPER + WATCHED, "use keep expect-no-children=1 pid raise=9")
        self.assertEqual((process.stderr.read(), process.wait()), ("", -9))
        self.assert_recorded("abrupt", 1, 0)

    def test_psutils_clean_up(self):
        installed(next(DEPS.glob("venv/lib/*/site-packages/psutil"), None))
        script = [DEPS / "venv/bin/python", Path(__file__).with_name("clean_up.py")]
        self.assertEqual(self.play([*RUN, *script, *BARE], "use keep wait", **EACH).stderr, "")
        endings = sorted(self.stats(name)["ending"] for name in self.names())
        self.assertEqual(endings, ["abrupt", "normal"])

    def test_strace_behind_a_script_and_in_front_of_run(self):
        installed(shutil.which("strace"))
        script = ["sh", "-c", 'exec strace -f -o /dev/null "$@"', "sh"]
        for way in ([*RUN, *script, *BARE], [*script, *WATCHED]):
            self.empty_folder()
            self.play(way, "use keep raw-exit")
            self.assert_recorded("abrupt", 1, 0)


class Launchers(EndingTest):
    def assert_ten_workers(self, way, steps):
        self.empty_folder()
        self.assertEqual(self.play(way, f"use keep {steps}", **EACH).stderr, "")
        self.assertEqual(
            [self.stats(name)["ending"] for name in self.names()], [ENDINGS[steps]] * 10
        )

    def test_under_run_however_its_workers_end(self):
        for steps in ENDINGS:
            self.assert_ten_workers([*RUN, *LAUNCHER, *BARE], steps)

    def test_as_the_first_process_of_a_namespace(self):
        unshare = self.need("unshare", "--pid", "--fork", "--mount-proc")
        for steps in ENDINGS:
            self.assert_ten_workers([*unshare, *RUN, *LAUNCHER, *BARE], steps)
        self.assert_ten_workers([*unshare, *RUN, *LAUNCHER, *WATCHED], "raise=9")

    def test_one_run_inside_another(self):
        self.assert_ten_workers([*RUN, *LAUNCHER, *WATCHED], "raise=9")

    def test_outside_run_with_the_monitor_off(self):
        self.assert_ten_workers(["env", "DEVALLOC_MONITOR=off", *LAUNCHER, *WATCHED], "")

    def test_a_report_waits_for_the_watcher(self):
        script = 'for i in $(seq 30); do rm -f s.json; "$@" && "$1" report s.json || exit; done'
        self.play(["sh", "-c", script, "sh", *WATCHED], "use keep raw-exit", DEVALLOC_TRACE="")

    def test_the_workers_files_are_whole_when_the_program_ends_normally(self):
        workers = 'for i in $(seq 20); do "$0" use keep raw-exit & done; wait'
        script = ["sh", "-c", '"$@"; cat s*.json | grep -c abrupt', "sh"]
        done = self.play([*script, *RUN, "sh", "-c", workers, PROGRAM], "", **EACH)
        self.assertEqual(done.stdout, "20\n")


class ProcessLimit(EndingTest):
    def limited_to(self, count):
        """A prefix under which no other process counts against the limit. Root has no limit."""
        alone = as_user(next(UNUSED_USERS)) if os.geteuid() == 0 else ["unshare", "-Ur"]
        return self.need(*alone, "prlimit", f"--nproc={count}")

    def start_workers(self, count, limit):
        command, program, options = self.copy_for_others()
        script = f'exec 3<&0; for i in $(seq {count}); do "$0" use keep wait <&3 & done; wait'
        way = [*self.limited_to(limit), command, "run", "sh", "-c", script, program]
        return self.launch(*way, **EACH | options)

    def test_40_workers_fit_a_limit_of_60_and_are_killed_at_once(self):
        launcher = self.start_workers(40, limit=60)
        workers = [int(launcher.stdout.readline()) for _ in range(40)]
        for worker in workers:
            os.kill(worker, signal.SIGKILL)
        self.assertNotIn("devalloc", launcher.stderr.read())
        self.assertEqual(launcher.wait(), 0)
        endings = [self.stats(f"s{worker}.json")["ending"] for worker in workers]
        self.assertEqual(endings, ["abrupt"] * 40)

    def test_the_limit_is_in_force(self):
        launcher = self.start_workers(60, limit=60)
        self.assertIn("fork", launcher.stderr.readline())

    def test_with_no_room_for_a_watcher_the_program_still_runs(self):
        command, program, options = self.copy_for_others()
        for limit in (1, 2):
            self.empty_folder()
            way = [*self.limited_to(limit), command, "run", program]
            said = self.play(way, "use keep expect-no-children", **options).stderr
            self.assertRegex(said, r"\Adevalloc: cannot start the watcher \(Resource temp.*\n\Z")
            self.assert_recorded("normal", 1, 0)


if __name__ == "__main__":
    unittest.main()
