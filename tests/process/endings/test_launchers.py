"""No launcher meets a process that it did not start, and statistics still arrive."""

import shutil
import sys
import time
import unittest
from pathlib import Path

from ending_test import BARE, NOBODY, WATCHED, EndingTest, segments_of, watchers_of

from harness import COMMAND

LAUNCHER = [sys.executable, Path(__file__).with_name("launcher.py")]
RUN = [COMMAND, "run", "--"]
EACH = {"DEVALLOC_STATS": "s%p.json", "DEVALLOC_TRACE": ""}
ENDINGS = {"": "normal", "raise=9": "abrupt", "raw-exit": "abrupt"}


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
        unshare = ["unshare", "--pid", "--fork", "--mount-proc"]
        if self.run_program(*unshare, "true", status=None).returncode:
            self.skipTest("cannot make a pid namespace")
        for steps in ENDINGS:
            self.assert_ten_workers([*unshare, *RUN, *LAUNCHER, *BARE], steps)

    def test_one_run_inside_another(self):
        self.assert_ten_workers([*RUN, *LAUNCHER, *WATCHED], "raise=9")

    def test_outside_run_if_the_program_ends_normally(self):
        self.assert_ten_workers([*LAUNCHER, *WATCHED], "")

    def test_a_tracer_is_not_kept_waiting(self):
        if not shutil.which("strace"):
            self.skipTest("needs strace")
        self.play(["timeout", "60", *RUN, "strace", "-o", "/dev/null", *BARE], "use keep")
        self.assert_recorded("normal", 1, 0)

    def test_a_workers_watcher_has_the_workers_rights(self):
        self.need_root()
        self.folder.chmod(0o777)
        drop = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
        if self.run_program(*drop, *BARE, status=None).returncode:
            self.skipTest("the build is closed to other users")
        self.play([*RUN, *drop, *BARE], "use keep raw-exit")
        self.assertEqual((self.folder / "s.json").stat().st_uid, NOBODY)

    def test_the_keeper_ends_with_a_program_that_gave_up_the_right_to_signal_it(self):
        self.need_root()
        script = (
            f"import os; print(os.environ['_DEVALLOC_KEEPER'], flush=True); os.setuid({NOBODY})"
        )
        done = self.play([*RUN, sys.executable, "-c", f"{script}; os.abort()"], "", status=-6)
        program = Path(f"/proc/{done.stdout.split('.')[1]}/exe")
        self.wait_until(lambda: not program.exists())

    def test_a_report_waits_for_the_watcher(self):
        script = 'for i in $(seq 30); do rm -f s.json; "$@" && "$1" report s.json || exit; done'
        self.play(["sh", "-c", script, "sh", *WATCHED], "use keep raw-exit", DEVALLOC_TRACE="")

    def test_a_watcher_sleeps(self):
        process = self.start(WATCHED, "use keep wait")
        (watcher,) = watchers_of(*segments_of(process.pid))

        def wakings():
            status = Path(f"/proc/{watcher}/status").read_text()
            return int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0])

        before = wakings()
        time.sleep(1)
        self.assertLess(wakings() - before, 6)

    def test_with_the_monitor_off_there_is_no_segment_and_no_child(self):
        process = self.start(WATCHED, "use keep wait", DEVALLOC_MONITOR="off")
        self.assertNotIn("SYSV", Path(f"/proc/{process.pid}/maps").read_text())
        self.assertEqual(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text(), "")
        self.assertEqual(process.communicate()[1], "")
        self.assert_recorded("normal", 1, 0)


if __name__ == "__main__":
    unittest.main()
