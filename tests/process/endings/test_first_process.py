"""As process 1 of a namespace, `devalloc run` stays as the program's parent and is the watcher."""

import os
import pty
import signal
import subprocess
import unittest
from pathlib import Path

from ending_test import PROGRAM, RUN, WATCHED, EndingTest

from harness import environment


class FirstProcess(EndingTest):
    def setUp(self):
        super().setUp()
        self.unshare = self.need("unshare", "--pid", "--fork", "--kill-child", "--mount-proc")

    def contain(self, way, steps="", **options):
        """Returns `unshare` and the pid of process 1, once the program has printed a line."""
        process = self.launch(
            *self.unshare, "env", "--default-signal", *way, *steps.split(), **options
        )
        process.stdout.readline()
        return process, self.child_of(process.pid)

    def child_of(self, pid):
        return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())

    def test_the_program_has_no_child_and_no_changed_signal(self):
        steps = "use keep expect-no-handlers expect-no-children end-with-a-child"
        for unshare in (self.unshare, ["unshare", "--pid", "--fork"]):
            self.empty_folder()
            self.assertEqual(self.play(unshare + WATCHED, steps).stderr, "")
            self.assert_recorded("normal", 1, 0)

    def test_the_status_is_passed_on_after_the_files_are_written(self):
        for end, status in {"raw-exit=7": 7, "raise=9": 137, "raise=11": 139, "exec": 0}.items():
            self.empty_folder()
            self.play(self.unshare + WATCHED, f"use keep pairs=2000 {end}", status=status)
            self.assert_recorded("abrupt", 2001, 2000)
        self.assertIn("cannot run", self.play(self.unshare + RUN, "./absent", status=127).stderr)

    def test_the_status_comes_even_if_sigchld_was_ignored(self):
        way = [*self.unshare, "env", "--ignore-signal=CHLD", *WATCHED]
        self.play(way, "use keep raw-exit=7", status=7)
        self.assert_recorded("abrupt", 1, 0)

    def test_stopping_the_container_ends_the_program(self):
        process, first = self.contain(WATCHED, "use keep wait")
        os.kill(first, signal.SIGTERM)
        self.assertEqual(process.wait(), 128 + signal.SIGTERM)
        self.assert_recorded("abrupt", 1, 0)

    def test_signals_are_passed_on(self):
        process, first = self.contain(WATCHED, "print-signals")
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGUSR1, signal.SIGRTMIN + 1):
            os.kill(first, number)
            self.assertEqual(process.stdout.readline(), f"{number:d}\n")
        self.assertNotEqual(os.getpgid(first), process.pid)
        self.assertEqual(os.getpgid(self.child_of(first)), process.pid)
        os.kill(first, signal.SIGTERM)
        self.assertEqual((process.stdout.read(), process.wait()), ("", 0))

    def start_on_terminal(self, *command):
        """Returns the terminal, `unshare` and the pid of process 1, which leads the session."""
        terminal, theirs = pty.openpty()
        self.addCleanup(os.close, terminal)
        self.addCleanup(os.close, theirs)
        command = [*self.unshare, "setsid", "--ctty", "env", "--default-signal", *command]
        process = subprocess.Popen(command, stdin=theirs, stdout=subprocess.PIPE, env=environment())
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        process.stdout.readline()
        return terminal, process, self.child_of(process.pid)

    def test_a_signal_from_the_terminal_or_to_the_group_comes_once(self):
        terminal, process, first = self.start_on_terminal(*WATCHED, "print-signals")
        # While process 1 is stopped, a second signal cannot merge with the first.
        os.kill(first, signal.SIGSTOP)
        os.write(terminal, b"\x03")
        self.assertEqual(process.stdout.readline(), b"%d\n" % signal.SIGINT)
        os.killpg(os.getpgid(self.child_of(first)), signal.SIGUSR1)
        self.assertEqual(process.stdout.readline(), b"%d\n" % signal.SIGUSR1)
        os.kill(first, signal.SIGCONT)
        self.assertEqual(process.stdout.readline(), b"%d\n" % signal.SIGCONT)

    def test_the_program_reads_the_terminal_even_after_ctrl_z(self):
        terminal, process, _ = self.start_on_terminal(*WATCHED, "wait")
        os.write(terminal, b"\x1a\x04")
        self.assertEqual(process.wait(60), 0)

    def test_orphans_are_reaped(self):
        script = (
            'orphan=$(sh -c "true & echo \\$!"); while [ -e /proc/$orphan ]; do sleep 0.01; done'
        )
        self.run_program(*self.unshare, *RUN, "sh", "-c", script)

    def test_a_worker_that_outlives_the_program_is_written_for(self):
        script = 'exec 3<&0; ("$0" use keep pairs=500 wait <&3 &) | head -1; exit 5'
        process = self.launch(*self.unshare, *RUN, "sh", "-c", script, PROGRAM)
        self.assertEqual(process.wait(), 5)
        self.assert_recorded("abrupt", 501, 500)

    def test_it_keeps_neither_stdin_nor_stdout_open(self):
        process, first = self.contain(WATCHED, "use keep wait")
        held = {os.readlink(path) for path in Path(f"/proc/{first}/fd").iterdir()}
        pipes = {os.readlink(f"/proc/{process.pid}/fd/{number}") for number in (0, 1)}
        self.assertEqual(held & pipes, set())

    def test_with_the_monitor_off_the_program_is_process_1(self):
        done = self.play(self.unshare + WATCHED, "pid", DEVALLOC_MONITOR="off")
        self.assertEqual(done.stdout, "1\n")


if __name__ == "__main__":
    unittest.main()
