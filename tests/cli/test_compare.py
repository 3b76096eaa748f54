"""devalloc compare, on a simulated device whose calls are made slow on request."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
import unittest

from command_test import PROGRAMS
from harness import COMMAND, ProcessTest, environment, installed

SUBJECT = PROGRAMS / "subject"
# Makes a script's run without devalloc slow, and its run without `deferred` too.
SLOW_ALONE = '[ "$DEVALLOC_STATS" ] || sleep 0.4'
SLOW_UNLESS_DEFERRED = '[ "$DEVALLOC_FREE" = deferred ] || sleep 0.3'
COUNT_RUNS = "echo >>runs; run=$(wc -l <runs)"


class CompareTest(ProcessTest):
    def compare(self, *words, status=0, **options):
        return self.run_program(COMMAND, "compare", *words, status=status, preload=False, **options)

    def results(self, *words, **options):
        found = json.loads(self.compare("--json", *words, **options).stdout)
        return found, {each["flags"]: each for each in found["results"]}

    def script(self, text, subject="once"):
        return "--", "sh", "-c", f'{text}\nexec "$0" {subject}', SUBJECT

    def start(self, *words, **streams):
        process = subprocess.Popen(
            [COMMAND, "compare", "--json", *words],
            env=environment(preload=False),
            cwd=self.folder,
            **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | streams,
        )
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def await_file(self, process, name):
        while not (self.folder / name).exists():
            self.assertIsNone(process.poll())
            time.sleep(0.01)


class Gains(CompareTest):
    def test_it_finds_the_pool_that_helps(self):
        slow = {"DEVALLOC_SIM_LINGER": "cuMemAllocHost,cuMemHostAlloc,cuMemFreeHost"}
        found, ways = self.results("--", SUBJECT, "pin", **slow)
        self.assertEqual(list(ways), [None, "", "--pool device,pinned"])
        self.assertEqual([way["driver_calls"] for way in ways.values()], [300, 300, 1])
        self.assertEqual(
            found["recommendation"],
            f"devalloc run --pool device,pinned -- {shlex.quote(str(SUBJECT))} pin",
        )

    def test_slow_first_runs_are_warm_ups(self):
        cold = f"{COUNT_RUNS}; [ $run -gt 2 ] || sleep 1; {SLOW_ALONE}"
        found, _ = self.results("--runs=7", *self.script(cold))
        self.assertIsNotNone(found["recommendation"])
        self.assertEqual([each["runs"] for each in found["results"]], [7, 7])
        self.assertEqual((self.folder / "runs").read_text().count("\n"), 16)

    def test_one_slow_run_brings_more_runs_and_not_a_wrong_verdict(self):
        script = self.script(f"{COUNT_RUNS}; [ $run != 5 ] || sleep 3; {SLOW_ALONE}")
        found, ways = self.results(*script)
        self.assertEqual((ways[""]["runs"], ways[""]["clear"]), (10, True))
        self.assertGreater(ways[""]["most_seconds"], 3)
        self.assertIsNotNone(found["recommendation"])

    def test_a_way_that_runs_out_of_memory_is_not_recommended(self):
        script = '[ "$DEVALLOC_KEEP" = all ] && exec "$0" probe; sleep 0.3'
        found, ways = self.results("--keep=0", "--runs=6", *self.script(script, "churn"))
        self.assertEqual(ways["--overhead 25% --keep all"]["failure"], None)
        self.assertGreater(ways["--overhead 25% --keep all"]["speedup"], 1)
        self.assertNotIn("--keep all", found["recommendation"] or "")


class Results(CompareTest):
    def deferred(self, text, *flags):
        """What compare says of a script that is fast only with `deferred`."""
        script = self.script(f"{text}; {SLOW_UNLESS_DEFERRED}", "free")
        return self.compare(*flags, *script).stdout

    def assertRecommends(self, said, flags):
        self.assertIn(f"\nRecommended:\n  devalloc run {flags} -- sh", said)

    def test_deferred_with_nothing_to_check_shows_its_gain_and_how_to_check(self):
        for output in "true", "echo $$; echo":
            said = self.deferred(output)
            self.assertRegex(said, r"(?s)--free deferred\n.*times faster\n.*--result")
            self.assertNotRegex(said, "devalloc run.*deferred")

    def test_the_user_s_own_deferred_needs_checking_too(self):
        found, ways = self.results("--free=deferred", *self.script(SLOW_ALONE))
        self.assertEqual((found["recommendation"], found["checked"]), (None, False))
        self.assertTrue(ways[""]["clear"])

    def test_steady_lines_in_any_order_check_deferred(self):
        said = self.deferred("echo took $$; seq 20 | shuf")
        self.assertIn("Compared 20 of 21 lines", said)
        self.assertRecommends(said, "--free deferred")

    def test_a_result_that_shares_its_line_with_a_time_is_checked(self):
        right = '$([ "$DEVALLOC_FREE" = deferred ] && echo none || echo all)'
        said = self.deferred(f"echo banner; echo {right} right in $$ s")
        self.assertIn('did not print "all"', said)
        self.assertNotRegex(said, "devalloc run.*deferred")

    def test_a_result_file_checks_deferred(self):
        self.assertRecommends(self.deferred("echo 7 >out", "--result=out"), "--free deferred")

    def test_a_result_that_varies_anyway_checks_nothing(self):
        said = self.deferred("echo steady; echo $$ >out", "--result=out")
        self.assertIn("out varies without devalloc", said)
        self.assertNotRegex(said, "devalloc run.*deferred")

    def test_a_faster_way_that_prints_otherwise_is_not_recommended(self):
        script = self.script(f'echo "$DEVALLOC_STATS" | wc -w; {SLOW_ALONE}')
        found, ways = self.results(*script)
        self.assertEqual((found["recommendation"], ways[""]["clear"]), (None, True))


class Differences(CompareTest):
    def objection(self, alone, ours, *flags):
        script = f'if [ "$DEVALLOC_STATS" ]; then {ours}; else {alone}; fi'
        _, ways = self.results("--runs=2", *flags, *self.script(script))
        said = self.compare("--runs=2", *flags, *self.script(script)).stdout
        objection = said.partition("not recommended: ")[2].partition("\n")[0]
        self.assertEqual(ways[""]["same_output"], not objection)
        return objection

    def test_lines(self):
        self.assertEqual(self.objection("echo a; echo $$; echo b", "echo b; echo a; echo $$"), "")
        self.assertIn('print "sum 7"', self.objection("echo $$; echo sum 7", "echo $$; echo sum 8"))
        self.assertIn(
            'print "a"', self.objection("echo a; echo a; echo b", "echo a; echo b; echo b")
        )
        self.assertIn("3 lines in place of 2", self.objection("echo $$; echo a", "seq 2; echo a"))
        self.assertIn("1 line in place of 2", self.objection("echo $$; echo a", "echo a"))

    def test_one_wrong_run_is_enough(self):
        once = "if [ -e was ]; then rm was; echo a; else touch was; echo b; fi"
        self.assertIn('print "a"', self.objection("echo a", once))

    def test_result_files(self):
        flags, right = ["--result=one", "--result=two"], "echo 1 >one; echo 2 >two"
        self.assertEqual(self.objection(right, right, *flags), "")
        self.assertIn("file one differed", self.objection(right, "echo 2 | tee one >two", *flags))
        # The file that an earlier run left is right, but it is not this run's.
        self.assertIn("file two differed", self.objection(right, "echo 1 >one", *flags))

    def test_the_file_that_is_left_is_from_a_run_without_devalloc(self):
        self.objection("echo right >out", "echo wrong >out", "--result=out")
        self.assertEqual((self.folder / "out").read_text(), "right\n")

    def test_a_result_that_is_never_written_is_named_and_left_alone(self):
        (self.folder / "input").write_text("precious")
        for name in "input", "absent", ".":
            done = self.compare("--result", name, "true", status=1)
            self.assertIn(f"did not write the file {name},", done.stderr)
        self.assertEqual((self.folder / "input").read_text(), "precious")


class Ways(CompareTest):
    def test_too_few_runs_are_called_that(self):
        said = self.compare("--runs=3", *self.script("echo $$")).stdout
        self.assertRegex(said, "Nothing to recommend: too few runs.*--runs 4")
        self.assertNotIn("no clear difference", said)
        self.assertIn("mean nothing for a GPU", said)

    def test_the_fields_of_the_first_release_remain(self):
        found, ways = self.results("--runs=1", SUBJECT, "once")
        top = "schema simulated interrupted recommendation results"
        each = "flags runs median_seconds least_seconds most_seconds speedup clear same_output "
        each += "failure driver_calls peak_bytes"
        self.assertLessEqual(set(top.split()), set(found))
        self.assertLessEqual(set(each.split()), set(ways[""]))
        self.assertEqual((ways[""]["runs"], ways[""]["same_output"]), (1, True))

    def test_vmm_is_tried_when_regions_come_and_go(self):
        _, ways = self.results("--runs=1", "--keep=0", SUBJECT, "churn")
        self.assertIsNone(ways["--backing vmm"]["failure"])
        _, ways = self.results("--runs=1", "--keep=all", SUBJECT, "churn")
        self.assertNotIn("--backing vmm", ways)

    def test_only_ways_that_ran_are_combined(self):
        script = '[ "$DEVALLOC_KEEP" = all ] && exit 1; "$0" pin; "$0" free'
        _, ways = self.results("--runs=1", "--keep=0", *self.script(script, "churn"))
        safe = "--pool device,pinned --backing vmm"
        self.assertEqual(list(ways)[-2:], [safe, f"{safe} --free deferred"])


class Programs(CompareTest):
    def test_a_way_that_fails_shows_the_end_of_its_stderr(self):
        script = self.script('[ -z "$DEVALLOC_STATS" ] || { seq 5000 >&2; exit 3; }')
        said = self.compare(*script).stdout
        self.assertRegex(said, r"(?s)it failed: exit status 3\n  \| 4981\n.*  \| 5000\n")
        found, ways = self.results(*script)
        self.assertEqual((found["recommendation"], ways[""]["same_output"]), (None, False))
        self.assertTrue(ways[""]["stderr"].endswith("5000\n"))

    def test_a_way_that_hangs_is_timed_out_though_it_then_exits_with_0(self):
        hang = '[ -z "$DEVALLOC_STATS" ] || { trap "exit 0" TERM; while :; do sleep 0.1; done; }'
        _, ways = self.results("--timeout=2.5", *self.script(hang))
        self.assertEqual((ways[""]["runs"], ways[None]["failure"]), (1, None))
        self.assertIn("timed out after 2.5 s", ways[""]["failure"])

    def test_a_program_that_fails_alone_stops_it(self):
        done = self.compare("sh", "-c", "echo its own words >&2; exit 4", status=1)
        self.assertRegex(done.stderr, r"its own words\n.*without devalloc \(exit status 4\)")
        self.assertIn("No such file", self.compare("./missing", status=1).stderr)
        self.assertIn("hung", self.compare("--timeout=0.1", "sleep", "600", status=1).stderr)

    def test_bad_options_are_named(self):
        for option in "--runs=0", "--runs=-1", "--timeout=0", "--timeout=nan", "--timeout=1m":
            self.assertIn(option.split("=")[0], self.compare(option, "true", status=2).stderr)
        self.assertIn("no program", self.compare(status=2).stderr)

    def test_every_run_gets_all_of_a_pipe_or_a_file(self):
        data = b"0123456789" * 100_000
        (self.folder / "input").write_bytes(data)
        # The first run leaves most of it unread.
        script = f"{COUNT_RUNS}; [ $run = 1 ] && exec head -c 1; cmp - input && echo $run >>same"
        with open(self.folder / "input", "rb") as file:
            for source, sent in (subprocess.PIPE, data), (file, None):
                process = self.start("--runs=2", "sh", "-c", script, stdin=source)
                process.communicate(sent)
                self.assertEqual((self.folder / "same").read_text().split(), list("23456"))
                for name in "runs", "same":
                    (self.folder / name).unlink()

    def test_a_pipe_that_never_ends_is_not_waited_for(self):
        process = self.start("--runs=2", "true", stdin=subprocess.PIPE)
        self.assertEqual(process.wait(300), 0)

    def test_an_interrupt_prints_what_there_is(self):
        script = f"{COUNT_RUNS}; [ $run = 3 ] && touch waiting && exec sleep 600; true"
        process = self.start("--timeout=600", "sh", "-c", script)
        self.await_file(process, "waiting")
        process.send_signal(signal.SIGINT)
        found = json.load(process.stdout)
        self.assertEqual((process.wait(), found["interrupted"]), (130, True))
        self.assertEqual([each["runs"] for each in found["results"]], [1, 1])

    def test_an_interrupt_lets_a_launcher_behind_a_script_stop_its_worker(self):
        (self.folder / "launcher.py").write_text(
            "import subprocess, time\n"
            "worker = subprocess.Popen(['sleep', '60'], start_new_session=True)\n"
            "try:\n open('waiting', 'w'); worker.wait()\n"
            "finally:\n time.sleep(0.3); worker.terminate(); worker.wait(); open('stopped', 'w')\n"
        )
        process = self.start("sh", "-c", '"$0" launcher.py; true', sys.executable)
        self.await_file(process, "waiting")
        process.send_signal(signal.SIGINT)
        self.assertEqual(process.wait(), 130)
        self.assertTrue((self.folder / "stopped").exists())

    def test_inside_a_launcher_it_says_to_go_outside(self):
        for variable in "OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_STEP_NUM_TASKS":
            said = self.compare("true", status=2, **{variable: 2}).stderr
            self.assertRegex(said, f"{variable} .*outside the launcher")
        for alone in {"SLURM_PROCID": 0}, {"SLURM_STEP_NUM_TASKS": 1, "PMIX_RANK": 0}:
            self.compare("--runs=1", "true", **alone)

    def test_it_uses_tmpdir_and_leaves_it_empty(self):
        scratch = self.folder / "a [5]%p"
        scratch.mkdir()
        script = self.script("cd /; readlink /proc/$$/fd/1 >&2; exit 1")
        self.assertIn(str(scratch), self.compare(*script, status=1, TMPDIR=scratch.name).stderr)
        _, ways = self.results("--runs=1", *self.script("cd /"), TMPDIR=scratch.name)
        self.assertEqual((ways[None]["driver_calls"], os.listdir(scratch)), (1, []))
        self.assertIn("TMPDIR", self.compare("true", status=1, TMPDIR="absent").stderr)


class Stubborn(CompareTest):
    def test_by_default_a_hang_is_stopped_even_if_it_ignores_the_request(self):
        script = self.script('[ -z "$DEVALLOC_STATS" ] || { trap "" TERM; sleep 600; }')
        _, ways = self.results(*script)
        self.assertRegex(ways[""]["failure"], r"timed out after \d\d")

    def test_mpirun(self):
        mpirun = (
            installed(shutil.which("mpirun")),
            "--allow-run-as-root",
            "--oversubscribe",
            "-n",
            2,
        )
        _, ways = self.results("--runs=1", "--", *mpirun, SUBJECT, "once")
        self.assertEqual(ways[None]["driver_calls"], 2)
        inside = self.run_program(*mpirun, COMMAND, "compare", "true", status=2, preload=False)
        self.assertIn("outside the launcher", inside.stderr)


if __name__ == "__main__":
    unittest.main()
