"""devalloc compare, on a simulated device whose calls are made slow on request."""

import json
import shlex
import signal
import subprocess
import sys
import time
import unittest

from harness import BUILD, COMMAND, ProcessTest, environment

PROGRAM = BUILD / "tests/process/situations/program"
TWO = {"DEVALLOC_SIM_DEVICES": 2}


class CompareTest(ProcessTest):
    def compare(self, *words, status=0, **options):
        return self.run_program(
            COMMAND, "compare", *words, status=status, preload=False, **TWO, **options
        )

    def results(self, *words, **options):
        found = json.loads(self.compare("--json", *words, **options).stdout)
        return found, {each["flags"]: each for each in found["results"]}

    def script(self, text):
        return "--", "sh", "-c", f'{text}; exec "$0" pin_often', PROGRAM

    def test_it_finds_the_pool_that_helps(self):
        slow = {"DEVALLOC_SIM_LINGER": "cuMemAllocHost,cuMemHostAlloc,cuMemFreeHost"}
        found, ways = self.results("--runs=9", "--", PROGRAM, "pin_often", **slow)
        self.assertEqual(list(ways), [None, "", "--pool device,pinned"])
        self.assertEqual([way["driver_calls"] for way in ways.values()], [100, 100, 1])
        self.assertEqual(
            found["recommendation"],
            f"devalloc run --pool device,pinned -- {shlex.quote(str(PROGRAM))} pin_often",
        )

    def test_one_run_is_never_a_clear_difference(self):
        said = self.compare("--runs=1", "--", PROGRAM, "pin_often").stdout
        self.assertEqual(said.count("no clear difference"), 2)
        self.assertIn("mean nothing for a GPU", said)
        self.assertIn("Nothing to recommend", said)

    def test_a_faster_way_that_prints_or_ends_otherwise_is_not_recommended(self):
        for change in "echo other", "exit 3":
            script = self.script(f'if [ "$DEVALLOC_STATS" ]; then {change}; else sleep 0.2; fi')
            found, ways = self.results("--runs=3", *script)
            self.assertEqual((found["recommendation"], ways[""]["same_output"]), (None, False))

    def test_output_that_always_differs_is_not_compared(self):
        said = self.compare(
            "--runs=9", *self.script('echo $$; [ "$DEVALLOC_STATS" ] || sleep 0.2')
        ).stdout
        self.assertIn("was not compared", said)
        self.assertRegex(shlex.split(said.splitlines()[-1])[-2], r"^echo \$\$; .* pin_often$")

    def test_deferred_comes_with_its_condition(self):
        said = self.compare("--runs=1", PROGRAM, "wait_rarely").stdout
        self.assertRegex(said, r"(?s)--free deferred\n.*safe for programs that")

    def test_a_program_that_fails_alone_stops_it(self):
        done = self.compare("sh", "-c", "echo its own words >&2; exit 4", status=1)
        self.assertRegex(done.stderr, r"its own words\n.*without devalloc \(exit status 4\)")
        self.assertIn("No such file", self.compare("./missing", status=1).stderr)

    def test_bad_options_are_named(self):
        self.assertIn("--runs", self.compare("--runs=0", "true", status=2).stderr)
        self.assertIn("no program", self.compare(status=2).stderr)

    def test_an_interrupt_prints_what_there_is(self):
        script = "import os, time\nfor name in 'abc':\n if not os.path.exists(name):\n"
        script += "  open(name, 'w'); time.sleep(600 * (name == 'c')); break"
        with subprocess.Popen(
            [COMMAND, "compare", "--json", sys.executable, "-c", script],
            env=environment(preload=False),
            cwd=self.folder,
            stdout=subprocess.PIPE,
        ) as process:
            while process.poll() is None and not (self.folder / "c").exists():
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            found = json.load(process.stdout)
        self.assertEqual(process.returncode, 130)
        self.assertEqual([each["runs"] for each in found["results"]], [1, 1])


if __name__ == "__main__":
    unittest.main()
