"""Statistics and traces arrive however a process ends."""

import multiprocessing
import os
import re
import signal
import sys
import time
import unittest
from pathlib import Path

from ending_test import BARE, PROGRAM, WATCHED, EndingTest, segments_of, watchers_of
from workers import PAIRS

from harness import COMMAND

# More rows than are written at once, and than the buffer holds.
WORK = "use keep pairs=2000"
COUNTS = (2001, 2000)


class UnderRun(EndingTest):
    def test_signals_from_outside_to_the_whole_group(self):
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGKILL, signal.SIGUSR1):
            with self.subTest(number):
                self.empty_folder()
                process = self.start(["env", "--default-signal", *WATCHED], f"{WORK} wait")
                os.killpg(process.pid, number)
                self.assertEqual((process.wait(), process.stderr.read()), (-number, ""))
                self.assert_recorded("abrupt", *COUNTS)
                self.assertEqual(self.stats()["pid"], process.pid)

    def test_crashes_a_raw_exit_and_an_exec(self):
        crashes = (signal.SIGINT, signal.SIGSEGV, signal.SIGABRT, signal.SIGKILL)
        ends = {f"raise={number:d}": -number for number in crashes} | {"raw-exit=7": 7, "exec": 0}
        for end, status in ends.items():
            with self.subTest(end):
                self.empty_folder()
                self.play(["env", "--default-signal", *WATCHED], f"{WORK} {end}", status=status)
                self.assert_recorded("abrupt", *COUNTS)

    def test_a_kill_at_any_moment_loses_no_row_and_repeats_none(self):
        for delay in (0, 0.001, 0.003, 0.01, 0.02):
            self.empty_folder()
            process = self.start(WATCHED, "use pairs=1 pairs-for-ever")
            time.sleep(delay)
            process.kill()
            process.stderr.read()
            actions = [row["Action"] for row in self.rows()]
            self.assertEqual((set(actions[::2]), set(actions[1::2])), ({"allocate"}, {"free"}))
            (arena,) = self.stats()["arenas"]
            self.assertAlmostEqual(len(actions), arena["allocations"] + arena["frees"], delta=1)

    def test_the_table_is_marked_and_follows_a_trace_on_stderr(self):
        options = {"DEVALLOC_STATS": "stderr", "DEVALLOC_TRACE": "/dev/stderr", "RANK": 5}
        said = self.play(WATCHED, f"{WORK} keep-managed raw-exit", **options).stderr
        said, notes = re.subn(r"devalloc: DEVALLOC_TRACE leaves out managed .*\n", "", said)
        self.assertEqual(notes, 1)
        trace, table = said.split("devalloc: ")
        self.assertEqual(trace.count("\n"), 1 + sum(COUNTS))
        self.assertRegex(table, r"^tlsf, pid \d+, rank 5, simulated device\n  not a normal end")
        self.assertIn("2001 allocations, 2000 frees", table)
        self.assertRegex(table, "forwarded .* 1 managed")
        self.assertNotIn("largest free", table)

    def test_a_pipe_given_as_a_descriptor_gets_the_statistics(self):
        script = '"$0" run --stats >(cat >&2) "$1" use keep raw-exit'
        self.assertIn("1 allocations", self.play(["bash", "-c", script, *WATCHED[::3]], "").stderr)

    def test_the_programs_stdout_is_still_refused(self):
        script = '"$0" run --stats out "$1" use keep pid raw-exit >out'
        done = self.play(["sh", "-c", script, COMMAND, PROGRAM], "")
        self.assertIn("standard output", done.stderr)
        self.assertRegex((self.folder / "out").read_text(), r"\A\d+\n\Z")

    def test_stdout_may_be_named_if_it_is_stderr_too(self):
        script = '"$0" run --stats /dev/stdout "$1" use keep raw-exit 2>&1'
        self.assertIn("1 allocations", self.play(["sh", "-c", script, COMMAND, PROGRAM], "").stdout)

    def test_each_descendant_has_its_own_and_may_outlive_the_program(self):
        outlive = "while [ -e /proc/$$/exe ]; do sleep 0.01; done"
        script = f'"$0" use pairs=300 raw-exit; ({outlive}; "$0" use pairs=400 raw-exit) &'
        paths = {"DEVALLOC_STATS": "%p.json", "DEVALLOC_TRACE": "%p.csv"}
        self.play([COMMAND, "run", "sh", "-c", script, PROGRAM], "", **paths)
        traces = [len(self.rows(name)) for name in self.names() if name.endswith(".csv")]
        self.assertEqual((len(self.names()), sorted(traces)), (4, [600, 800]))

    def test_a_raw_clone_that_lives_on_does_not_delay_them(self):
        process = self.start(WATCHED, f"{WORK} clone-and-stay pid raw-exit")
        path = self.folder / "s.json"
        self.wait_until(lambda: path.exists() and path.stat().st_size)
        self.assert_recorded("abrupt", *COUNTS)
        process.communicate()

    def test_a_program_that_closes_every_descriptor(self):
        self.play(WATCHED, "use keep close-from=0 pairs=2000 raw-exit")
        self.assert_recorded("abrupt", *COUNTS)

    def test_a_daemons_caller_is_not_kept_waiting(self):
        process = self.start(WATCHED, "use keep pid close-from=1 wait")
        self.assertEqual((process.stdout.read(), process.stderr.read()), ("", ""))
        self.assertIsNone(process.poll())
        process.kill()
        self.wait_until(lambda: not watchers_of(process.pid))
        self.assert_recorded("abrupt", 1, 0)

    def test_a_quick_rerun_replaces_the_files(self):
        try:
            os.setxattr(self.folder, "user.test", b"")
        except OSError:
            self.skipTest("the file system has no extended attributes")
        script = 'for i in 1 2 3 4 5; do "$0" run --stats s.json --trace t.csv "$1" use keep; done'
        self.run_program("sh", "-c", script, COMMAND, PROGRAM)
        self.assert_recorded("normal", 1, 0)


class EitherWay(EndingTest):
    def test_exits_that_run_no_destructor(self):
        ends = {"_exit": ("_exit", 0), "_Exit": ("_exit", 0), "quick_exit": ("quick_exit", 1)}
        for end, (ending, more) in ends.items():
            for way in self.each_way():
                with self.subTest(end=end, way=way):
                    self.play(way, f"{WORK} {end}=7", status=7)
                    self.assert_recorded(ending, COUNTS[0] + more, COUNTS[1])

    def test_a_normal_end_is_reported_once_and_not_marked(self):
        for way in self.each_way():
            said = self.play(way, "use keep", DEVALLOC_STATS="stderr").stderr
            self.assertEqual((said.count("devalloc: "), said.count("normal")), (1, 0))

    def test_exit_from_a_handler_that_interrupts_the_allocator(self):
        process = self.start(BARE, "_exit-on-sigterm=7 use pairs=500 pairs-for-ever")
        process.terminate()
        self.assertEqual((process.wait(), process.stderr.read()), (7, ""))
        (arena,) = self.stats()["arenas"]
        self.assertAlmostEqual(len(self.rows()), arena["allocations"] + arena["frees"], delta=1)

    def test_exit_from_a_handler_also_reports_leaks(self):
        process = self.start(BARE, "_exit-on-sigterm=7 use keep wait", DEVALLOC_CHECK="leaks")
        process.terminate()
        self.assertEqual(process.wait(), 7)
        self.assertIn("never freed", process.stderr.read())
        self.assert_recorded("_exit", 1, 0)

    def test_no_handler_is_installed_and_no_signal_left_blocked(self):
        for way in self.each_way():
            self.play(way, "use keep expect-no-handlers")

    def test_nothing_is_left_after_a_kill(self):
        for way in self.each_way():
            process = self.start(way, "use keep wait")
            self.assertEqual(len(segments_of(process.pid)), 1)
            self.assertEqual(len(watchers_of(process.pid)), way is WATCHED)
            process.kill()
            self.wait_until(lambda pid=process.pid: not segments_of(pid) + watchers_of(pid))

    def test_multiprocessing(self):
        script = Path(__file__).with_name("workers.py")
        paths = {"DEVALLOC_STATS": "%p.json", "DEVALLOC_TRACE": "%p.csv"}
        for method in multiprocessing.get_all_start_methods():
            for way in self.each_way():
                with self.subTest(method=method, way=way):
                    done = self.play([*way[:-1], sys.executable, script], method, **paths)
                    returned, terminated = done.stdout.split()
                    self.assert_worker(returned, {"normal", "_exit"})
                    if way is WATCHED:
                        self.assert_worker(terminated, {"abrupt"})
                    self.assertEqual(len(self.names()), 4 if way is WATCHED else 3)

    def assert_worker(self, pid, endings):
        stats = self.stats(f"{pid}.json")
        self.assertIn(stats["ending"], endings)
        self.assertEqual(stats["arenas"][0]["frees"], PAIRS)
        self.assertEqual(len(self.rows(f"{pid}.csv")), 2 * PAIRS)


if __name__ == "__main__":
    unittest.main()
