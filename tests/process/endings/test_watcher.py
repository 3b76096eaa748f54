"""The one watcher of a launch: how long it lives, whom it serves, and what cannot stop it."""

import os
import signal
import socket
import subprocess
import sys
import time
import unittest
from pathlib import Path

from ending_test import (
    BARE,
    EACH,
    NOBODY,
    PROGRAM,
    RUN,
    WATCHED,
    EndingTest,
    as_user,
    status_of,
    watchers_of,
)

from harness import COMMAND

CANNOT_FOLLOW = r"\Adevalloc: the launch's watcher cannot follow this process.*\n\Z"
# A daemon with no trace of the launch in its descriptors, or in what /proc shows of its
# environment. It starts a worker once it has read a byte.
DAEMON = """
import ctypes, os, sys
if os.fork():
    os._exit(0)
os.setsid()
os.closerange(3, 1024)
start, end = map(int, open("/proc/self/stat").read().rsplit(")")[-1].split()[47:49])
ctypes.memset(start, 0, end - start)
ctypes.CDLL(None).prctl(4, 0)
os.read(0, 1)
os.execve(sys.argv[1], sys.argv[1:], os.environ)
"""


def address_of(variable):
    version = subprocess.check_output([COMMAND, "--version"], text=True).split()[1]
    return f"\0devalloc-{version}-{variable.split('.')[0]}".ljust(108, "\0")


class Life(EndingTest):
    def test_there_is_one_for_all_workers_and_it_holds_nothing_of_the_launchs(self):
        script = 'exec 3<&0; for i in 1 2 3; do "$@" use keep wait <&3 & done; wait'
        process = self.launch(*RUN, "sh", "-c", script, "sh", *WATCHED, **EACH)
        workers = [int(process.stdout.readline()) for _ in range(3)]
        self.assertEqual([watchers_of(worker) for worker in workers], [[]] * 3)
        (watcher,) = watchers_of(process.pid)
        self.assertEqual(os.readlink(f"/proc/{watcher}/cwd"), "/")
        self.assertNotEqual(os.getsid(watcher), os.getsid(process.pid))
        self.assertNotIn("libdevalloc", Path(f"/proc/{watcher}/maps").read_text())
        process.communicate()
        self.wait_until(lambda: not watchers_of(process.pid))

    def test_it_does_not_hold_a_file_that_is_stdout(self):
        """A script that is open for writing cannot be run."""
        script = 'exec "$@" >script'
        process = self.launch("sh", "-c", script, "sh", *WATCHED, "use", "keep", "wait")
        path = self.folder / "script"
        self.wait_until(lambda: path.exists() and path.read_text())
        (watcher,) = watchers_of(process.pid)
        held = [os.path.realpath(link) for link in Path(f"/proc/{watcher}/fd").iterdir()]
        self.assertIn(str((self.folder / "t.csv").resolve()), held)
        self.assertNotIn(str(path.resolve()), held)

    def test_it_sleeps(self):
        (watcher,) = watchers_of(self.start(WATCHED, "use keep wait").pid)
        before = int(status_of(watcher, "voluntary_ctxt_switches"))
        time.sleep(1)
        self.assertLess(int(status_of(watcher, "voluntary_ctxt_switches")) - before, 6)
        self.wait_until(lambda: status_of(watcher, "State") == "S")

    def test_it_stays_for_a_daemon_that_has_yet_to_allocate(self):
        process = self.launch(*RUN, sys.executable, "-c", DAEMON, *BARE, "use", "keep", "raw-exit")
        self.assertEqual(process.wait(), 0)
        (watcher,) = watchers_of(process.pid)

        def followed():
            assert watchers_of(process.pid)
            try:
                infos = [path.read_text() for path in Path(f"/proc/{watcher}/fdinfo").iterdir()]
            except FileNotFoundError:
                return set()
            return {int(info.split("\nPid:")[1].split()[0]) for info in infos if "\nPid:" in info}

        self.wait_until(lambda: followed() - {process.pid, -1})
        self.assertEqual(process.communicate("x")[1], "")
        self.assert_recorded("abrupt", 1, 0)
        self.wait_until(lambda: not watchers_of(process.pid))

    def test_it_ends_before_the_program_is_reaped_and_with_one_that_changed_user(self):
        self.need_root()
        process = self.start(WATCHED, f"use keep setuid={NOBODY} pid raise=9")
        self.wait_until(lambda: not watchers_of(process.pid))
        self.assertEqual(status_of(process.pid, "State"), "Z")
        self.assert_recorded("abrupt", 1, 0)

    def test_it_outlasts_a_signal_to_every_process_of_a_job(self):
        process = self.start(WATCHED, "use keep wait")
        for pid in (*watchers_of(process.pid), process.pid):
            os.kill(pid, signal.SIGTERM)
        self.assertEqual(process.stderr.read(), "")
        self.assert_recorded("abrupt", 1, 0)

    def test_with_the_monitor_off_there_is_no_segment_and_no_watcher(self):
        process = self.start(WATCHED, "use keep wait", DEVALLOC_MONITOR="off")
        self.assertNotIn("SYSV", Path(f"/proc/{process.pid}/maps").read_text())
        self.assertEqual(watchers_of(process.pid), [])
        self.assertEqual(process.communicate()[1], "")
        self.assert_recorded("normal", 1, 0)

    def test_its_word_is_refused_by_hand(self):
        self.assertIn("alone", self.run_program(COMMAND, "--watch", "1", status=1).stderr)


class Reach(EndingTest):
    def test_it_writes_with_a_workers_rights(self):
        self.need_root()
        command, program, options = self.copy_for_others()
        # A container's root lacks the right to attach another user's segment.
        way = [*self.need("setpriv", "--bounding-set=-ipc_owner"), command, "run"]
        way += [*as_user(NOBODY), program]
        self.assertEqual(self.play(way, "use keep pairs=500 raw-exit", **options).stderr, "")
        self.assert_recorded("abrupt", 501, 500)
        written = (self.folder / "s.json").stat()
        self.assertEqual((written.st_uid, written.st_gid), (NOBODY, NOBODY))

        self.empty_folder()
        self.folder.chmod(0o775)
        said = self.play(way, "use keep raw-exit", DEVALLOC_TRACE="", **options).stderr
        self.assertIn("permission denied", said)
        self.assertEqual(self.names(), [])

    def test_a_process_in_an_inner_pid_namespace(self):
        unshare = self.need("unshare", "--pid", "--fork", "--mount-proc")
        self.assertEqual(self.play([*RUN, *unshare, *BARE], "use keep raw-exit").stderr, "")
        self.assert_recorded("abrupt", 1, 0)

    def test_a_process_out_of_reach_says_so_and_its_advice_works(self):
        for namespace in ("--net", "--ipc"):
            with self.subTest(namespace):
                way = [*RUN, *self.need("unshare", namespace)]
                self.empty_folder()
                self.assertRegex(self.play(way + BARE, "use keep").stderr, CANNOT_FOLLOW)
                self.assert_recorded("normal", 1, 0)
                self.empty_folder()
                self.assertEqual(self.play(way + WATCHED, "use keep raw-exit").stderr, "")
                self.assert_recorded("abrupt", 1, 0)

    def test_a_wrong_secret_is_refused(self):
        script = '_DEVALLOC_WATCHER=${_DEVALLOC_WATCHER%%.*}.1.1.99 "$0" use keep raw-exit; true'
        self.assertRegex(self.play([*RUN, "sh", "-c", script, PROGRAM], "").stderr, CANNOT_FOLLOW)
        self.assertEqual(self.names(), ["t.csv"])

    def test_another_users_socket_gets_no_descriptor(self):
        self.need_root()
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as stranger:
            variable = f"{os.getpid():x}.1.1.99"
            stranger.bind(address_of(variable))
            os.seteuid(NOBODY)
            stranger.listen()
            os.seteuid(0)
            said = self.play(BARE, "use keep", _DEVALLOC_WATCHER=variable).stderr
            self.assertRegex(said, CANNOT_FOLLOW)
            with stranger.accept()[0] as line:
                self.assertEqual(line.recv(1), b"")

    def test_a_variable_that_names_no_watcher_harms_nothing(self):
        for value, is_named in [("1.2.3.99", True), ("", False), ("/bin/devalloc", False)]:
            self.empty_folder()
            said = self.play(BARE, "use keep", _DEVALLOC_WATCHER=value).stderr
            self.assertRegex(said, CANNOT_FOLLOW if is_named else r"\A\Z")
            self.assert_recorded("normal", 1, 0)
            self.empty_folder()
            self.play(WATCHED, "use keep raw-exit", _DEVALLOC_WATCHER=value)
            self.assert_recorded("abrupt", 1, 0)


class Sturdiness(EndingTest):
    def start_launch(self, **options):
        """Returns its program, and the options that make another process a part of it."""
        process = self.launch(*RUN, "sh", "-c", 'echo "$_DEVALLOC_WATCHER"; read line', **options)
        return process, {"_DEVALLOC_WATCHER": process.stdout.readline().strip()}

    def test_a_full_pipe_delays_only_its_own_process(self):
        _, joining = self.start_launch()
        stuck = self.start(
            BARE, "use keep wait", DEVALLOC_STATS="stderr", DEVALLOC_TRACE="", **joining
        )
        pipe = os.open(f"/proc/{stuck.pid}/fd/2", os.O_WRONLY | os.O_NONBLOCK)
        os.write(pipe, bytes(1 << 24))
        os.close(pipe)
        stuck.kill()
        stuck.wait()
        self.assertEqual(self.play(BARE, "use keep raw-exit", **joining).stderr, "")
        self.assert_recorded("abrupt", 1, 0)
        self.assertIn("1 allocations", stuck.stderr.read())

    def test_callers_that_say_nothing_or_nonsense(self):
        _, joining = self.start_launch()
        for message in (None, b"x", bytes(56), b"\xff" * 4096):
            caller = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            self.addCleanup(caller.close)
            caller.connect(address_of(joining["_DEVALLOC_WATCHER"]))
            self.assertEqual(caller.recv(1), b"\0")
            if message:
                caller.send(message)
                self.assertEqual(caller.recv(1), b"")
        self.assertEqual(self.play(BARE, "use keep raw-exit", **joining).stderr, "")
        self.assert_recorded("abrupt", 1, 0)

    def test_a_caller_beyond_the_limit_on_descriptors_is_told_at_once(self):
        script = 'exec 3<&0; for i in 1 2 3; do "$0" use keep wait <&3 & done; wait'
        process = self.launch("prlimit", "--nofile=26", *RUN, "sh", "-c", script, PROGRAM, **EACH)
        for worker in [int(process.stdout.readline()) for _ in range(3)]:
            os.kill(worker, signal.SIGKILL)
        self.assertEqual(process.stderr.read().count("cannot follow"), 1)
        self.assertEqual(len(self.names()), 2)

    def test_a_killed_watcher_harms_no_process(self):
        script = 'echo $$; read line; "$0" use keep'
        process = self.start([*RUN, "sh", "-c", script, PROGRAM], "")
        self.wait_until(lambda: watchers_of(process.pid))
        os.kill(*watchers_of(process.pid), signal.SIGKILL)
        self.assertRegex(process.communicate()[1], CANNOT_FOLLOW)
        self.assertEqual(process.returncode, 0)
        self.assert_recorded("normal", 1, 0)

    def test_a_stopped_watcher_keeps_no_pipe_open(self):
        launch, joining = self.start_launch()
        self.wait_until(lambda: watchers_of(launch.pid))
        (watcher,) = watchers_of(launch.pid)
        os.kill(watcher, signal.SIGSTOP)
        try:
            process = self.launch(*BARE, "use", "keep", **joining)
            self.assertRegex(process.communicate(timeout=60)[1], CANNOT_FOLLOW)
        finally:
            os.kill(watcher, signal.SIGCONT)
        self.assert_recorded("normal", 1, 0)

    def test_run_may_start_with_its_standard_descriptors_closed(self):
        for closed in ("<&-", ">&-", "2>&-", "<&- >&- 2>&-"):
            self.empty_folder()
            script = f'echo $$; exec "$@" {closed}'
            done = self.play(["sh", "-c", script, "sh", *WATCHED], "use keep pairs=500 raw-exit")
            self.wait_until(lambda pid=int(done.stdout): not watchers_of(pid))
            self.assert_recorded("abrupt", 501, 500)


if __name__ == "__main__":
    unittest.main()
