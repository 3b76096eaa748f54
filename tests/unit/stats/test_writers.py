"""The trace and the statistics as files: their contents, who gets a path, and what can go wrong."""

import csv
import json
import os
import pty
import signal
import subprocess
import time
import unittest

from harness import BUILD, ProcessTest, environment

WRITER = BUILD / "tests/unit/stats/writer"
BOTH = {"DEVALLOC_TRACE": "t.csv", "DEVALLOC_STATS": "s.json"}
WHOLE_RUN = ["open", "events=3000", "finish", "stats=1"]
SHELL_RUN = f"'{WRITER}' {' '.join(WHOLE_RUN)}"


class WriterTest(ProcessTest):
    def write(self, *steps, **variables):
        return self.run_program(WRITER, *steps, preload=False, **variables)

    def start(self, *steps, **variables):
        """Returns once the writer has reached its `pause`."""
        process = subprocess.Popen(
            [WRITER, *steps],
            env=environment(preload=False, **variables),
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.addCleanup(process.__exit__, None, None, None)
        process.stdout.readline()
        return process

    def rows(self, name="t.csv"):
        text = (self.folder / name).read_text()
        self.assertTrue(text.endswith("\n"))
        return list(csv.DictReader(text.splitlines()))

    def names(self, pattern="*"):
        return sorted(path.name for path in self.folder.glob(pattern))

    def assert_separate_files(self, processes):
        owners = []
        for name in self.names("t*.csv"):
            rows = self.rows(name)
            self.assertEqual(len(rows), 3000)
            (owner,) = {int(row["Size"]) for row in rows}
            self.assertIn(name, ["t.csv", f"t.{owner}.csv"])
            owners.append(owner)
        pids = [json.loads(path.read_text())["pid"] for path in self.folder.glob("s*.json")]
        self.assertEqual(len(set(owners)), processes)
        self.assertCountEqual(pids, owners)


class Trace(WriterTest):
    def test_format(self):
        self.write("open", "events=5000", "finish", "events=1", **BOTH)
        header, first, *rest = (self.folder / "t.csv").read_text().splitlines()
        self.assertEqual(header, "Thread,Time,Action,Pointer,Size,Stream,Device")
        self.assertRegex(first, r"^(\d+),\d\d:\d\d:\d\d\.\d{6},allocate,0x200,\1,0x0,1$")
        self.assertEqual([int(r.split(",")[3], 16) // 512 for r in rest], list(range(2, 5002)))

    def test_program_that_goes_quiet_and_is_killed_loses_nothing(self):
        process = self.start("open", "events=500", "pause", **BOTH)
        deadline = time.monotonic() + 60
        while (self.folder / "t.csv").read_text().count("\n") < 501:
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.02)
        process.kill()
        self.assertEqual(len(self.rows()), 500)

    def test_a_few_rows_need_no_flush(self):
        self.write("open", "events=20", **BOTH)
        self.assertEqual(len(self.rows()), 20)

    def test_flusher_keeps_no_process_alive_and_takes_no_signal(self):
        self.write(
            "open", "events=500", f"take-signal={signal.SIGUSR1:d}", "end-main-thread", **BOTH
        )
        self.assertEqual(len(self.rows()), 500)

    def test_forked_child_writes_nothing_of_its_parent(self):
        self.write("open", "events=500", "fork=7", "finish", **BOTH)
        self.assertCountEqual([len(self.rows(name)) for name in self.names()], [500, 7])

    def test_descriptor_is_out_of_the_way(self):
        self.write("close=0", "open", "expect-closed=0", "expect-nothing-inherited", **BOTH)

    def test_program_may_take_our_descriptor(self):
        done = self.write("open", "events=9", "take-descriptors", "events=9000", "finish", **BOTH)
        self.assertEqual(done.stderr, "")
        self.assertEqual((self.folder / "own.txt").read_text(), "")
        self.assertEqual(len(self.rows()), 9009)

    def test_full_file_ends_with_a_whole_row(self):
        done = self.write("limit-files=10000", "open", "events=9000", "finish", **BOTH)
        self.assertRegex(done.stderr, r"\Adevalloc: DEVALLOC_TRACE: .*file size limit.*\n\Z")
        self.assertGreater(len(self.rows()), 150)
        self.assertEqual(self.rows()[-1]["Device"], "1")


class Statistics(WriterTest):
    def test_table(self):
        text = self.write("stats=1", RANK=3).stderr
        self.assertRegex(text, r"^devalloc: tlsf, pid \d+, rank 3, simulated device\n")
        for line in ["7 allocations, 4 frees", "peak 3.00 MiB", "3 blocks, 1.50 KiB", "3 managed"]:
            self.assertIn(line, text)
        self.assertEqual(self.write("stats=1", DEVALLOC_STATS="s.txt").stderr, "")
        self.assertEqual((self.folder / "s.txt").read_text().split("\n")[1:], text.split("\n")[1:])

    def test_off(self):
        self.assertEqual(self.write("stats=1", DEVALLOC_STATS="off").stderr, "")
        self.assertEqual(self.names(), [])

    def test_nothing_intercepted(self):
        self.assertRegex(self.write("stats=0").stderr, "nothing was intercepted.*devalloc doctor")

    def test_json_holds_any_text_and_many_arenas(self):
        odd = 'a"\\\n\té\udcff' + "\x01" * 3000
        self.write("stats=100", DEVALLOC_STATS="s%r.JSON", DEVALLOC_TRACE=odd, RANK=12)
        stats = json.loads((self.folder / "s12.JSON").read_bytes())
        self.assertEqual(stats["settings"]["DEVALLOC_TRACE"], odd.replace("\udcff", "\ufffd"))
        self.assertEqual((stats["schema"], stats["rank"], stats["simulated"]), (1, 12, True))
        self.assertEqual([arena["device"] for arena in stats["arenas"]], list(range(100)))
        self.assertEqual(stats["arenas"][99]["host_bytes"], 2**64 - 1)


class SharedPaths(WriterTest):
    def test_rerun_replaces(self):
        try:
            os.setxattr(self.folder, "user.test", b"")
            pause = 0
        except OSError:
            pause = 1.1
        for _ in range(20 if not pause else 2):
            self.assertEqual(self.write(*WHOLE_RUN, **BOTH).stderr, "")
            self.assert_separate_files(1)
            time.sleep(pause)

    def test_children_one_after_another(self):
        done = self.run_program("sh", "-c", f"{SHELL_RUN}; {SHELL_RUN}; exec {SHELL_RUN}", **BOTH)
        self.assert_separate_files(3)
        self.assertEqual(done.stderr.count("another process has written"), 4)

    def test_children_at_once(self):
        self.run_program("sh", "-c", f"{SHELL_RUN} & " * 8 + "wait", **BOTH)
        self.assert_separate_files(8)

    def test_ranks_given_the_setting_by_a_launcher_without_it(self):
        given = "DEVALLOC_TRACE=t.csv DEVALLOC_STATS=s.json"
        self.run_program("sh", "-c", f"for r in 0 1 2; do RANK=$r {given} {SHELL_RUN}; done; :")
        self.assert_separate_files(3)

    def test_separate_launches_that_overlap(self):
        first = self.start("open", "events=3000", "finish", "pause", "stats=1", **BOTH)
        self.write(*WHOLE_RUN, **BOTH)
        # The hardest case: the second wrote within the clock tick in which the first began.
        with open(f"/proc/{first.pid}/stat") as stat:
            ticks = int(stat.read().rpartition(")")[2].split()[19])
        boot = time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)
        written = boot + (ticks + 0.5) / os.sysconf("SC_CLK_TCK")
        os.utime(self.folder / "s.json", (written, written))
        first.communicate()
        self.assert_separate_files(2)

    def test_typed_commands_are_launches_of_their_own(self):
        terminal, theirs = pty.openpty()
        self.addCleanup(os.close, terminal)
        self.addCleanup(os.close, theirs)
        subprocess.run(
            ["setsid", "-wc", "bash", "-mc", f"{SHELL_RUN}; sleep 1.1; {SHELL_RUN}; :"],
            env=environment(preload=False, **BOTH),
            cwd=self.folder,
            stdin=theirs,
            stderr=theirs,
            check=True,
        )
        self.assert_separate_files(1)

    def test_one_process_writing_thrice(self):
        self.write("stats=1", "stats=1", "stats=1", DEVALLOC_STATS="stats")
        self.assertRegex(" ".join(self.names()), r"^stats stats\.(\d+) stats\.\1-2$")


class OddPaths(WriterTest):
    def write_to(self, path):
        return self.write(*WHOLE_RUN, DEVALLOC_TRACE=path, DEVALLOC_STATS=path)

    def test_unwritable_paths_give_one_warning_each(self):
        os.mkfifo(self.folder / "pipe")
        causes = {
            "/dev/full": "no space left",
            "missing/file": "no such folder",
            ".": "it is a folder",
            "pipe": "nothing is reading",
            "/dev/stdout": "standard output",
        }
        for path, cause in causes.items():
            with self.subTest(path):
                done = self.write_to(path)
                self.assertEqual([cause in line for line in done.stderr.splitlines()], [True] * 2)
                self.assertEqual(done.stdout, "")

    def test_null_device(self):
        self.assertEqual(self.write_to("/dev/null").stderr, "")

    def test_stderr_that_is_a_file_keeps_what_it_had(self):
        script = f"exec 2>log; echo before >&2; {SHELL_RUN}; echo after >&2"
        self.run_program("sh", "-c", script, DEVALLOC_TRACE="/dev/stderr", DEVALLOC_STATS="off")
        lines = (self.folder / "log").read_text().splitlines()
        self.assertEqual((lines[0], len(lines), lines[-1]), ("before", 3003, "after"))

    def test_pipe_whose_reader_stalls(self):
        os.mkfifo(self.folder / "pipe")
        reader = os.open(self.folder / "pipe", os.O_RDONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, reader)
        done = self.write("open", "events=50000", "finish", DEVALLOC_TRACE="pipe")
        self.assertEqual(done.stderr.count("stopped reading"), 1)
        self.assertTrue(os.read(reader, 1 << 22).endswith(b",0x0,1\n"))


if __name__ == "__main__":
    unittest.main()
