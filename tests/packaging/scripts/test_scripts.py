"""The scripts whose mistakes would hide a failure or pick the wrong toolkit."""

import json
import os
import shutil
import unittest

from harness import ROOT, ProcessTest

SCRIPTS = ROOT / "scripts"


class CountTests(ProcessTest):
    def count(self, *tests, status):
        log = self.folder / "testlog.json"
        log.write_text("".join(json.dumps({"result": r, "stdout": out}) + "\n" for r, out in tests))
        return self.run_program(SCRIPTS / "count-tests", log, preload=False, status=status).stdout

    def test_cases_of_a_real_unittest_run(self):
        (self.folder / "sample.py").write_text(
            "import unittest\n"
            "class Sample(unittest.TestCase):\n"
            "    def test_a(self): pass\n"
            "    def test_b(self):\n"
            "        print('ok 9 - not a result')\n"
            "        for i in range(3):\n"
            "            with self.subTest(i): self.fail()\n"
            "    def test_c(self): raise OSError\n"
            "    def test_d(self): self.skipTest('no GPU')\n"
            "unittest.main()\n"
        )
        runner = ROOT / "tests/support/run-unittest"
        output = self.run_program(runner, "sample.py", preload=False, status=1).stdout
        self.assertEqual(self.count(("FAIL", output), status=1), "1 passed, 2 failed, 1 skipped\n")

    def test_check_suites_and_plain_programs(self):
        tests = ("OK", "ok 1 - a\nok 2 - b\n1..2\n"), ("OK", ""), ("SKIP", "")
        self.assertEqual(self.count(*tests, status=0), "3 passed, 0 failed, 1 skipped\n")

    def test_a_suite_that_dies_after_its_cases(self):
        tests = ("FAIL", "ok 1 - a\nok 2 - b\n"), ("TIMEOUT", "")
        self.assertEqual(self.count(*tests, status=1), "2 passed, 2 failed, 0 skipped\n")

    def test_running_nothing_is_no_success(self):
        self.assertEqual(self.count(status=1), "0 passed, 0 failed, 0 skipped\n")
        done = self.run_program(SCRIPTS / "count-tests", "missing.json", preload=False, status=1)
        self.assertEqual(done.stdout, "0 passed, 1 failed, 0 skipped\n")


class FindCuda(ProcessTest):
    def is_chosen(self, version):
        home = self.folder / f"cuda {version}"
        for name, text in (
            ("include/cuda.h", f"#define CUDA_VERSION {version}\n"),
            ("bin/nvcc", ""),
        ):
            (home / name).parent.mkdir(parents=True)
            (home / name).write_text(text)
        done = self.run_program(SCRIPTS / "find-cuda", preload=False, status=None, CUDA_HOME=home)
        return done.stdout == f"{home}\n"

    def test_cuda_home_comes_first_unless_it_is_too_old(self):
        self.assertTrue(self.is_chosen(13010))
        self.assertFalse(self.is_chosen(12090))


class Setup(ProcessTest):
    """A copy of the script with a table of its own, and stand-ins for the programs that install."""

    TABLE = (
        "one system present-by-probe has sh\n"
        "one system present-in-dpkg\n"
        "one system wanted has no-such-program\n"
        "two system other\n"
    )

    STAND_INS = (
        ("id", 'echo "${USER_ID:-0}"'),
        ("sudo", 'printf "sudo " >>log; exec "$@"'),
        ("apt-get", 'echo "apt-get $*" >>log; exit "${APT_STATUS:-0}"'),
        ("dpkg-query", 'case "$*" in *present-in-dpkg) echo installed ;; esac'),
        (
            ".deps/venv/bin/python",
            '[ "$1" = -m ] || exit 0; echo "$*" >>log; sleep "${PIP_SECONDS:-0}"\n'
            'while [ $# -gt 1 ]; do [ "$1" != --target ] || mkdir "$2"; shift; done\n'
            'exit "${PIP_STATUS:-0}"',
        ),
    )

    def setUp(self):
        super().setUp()
        self.table = shutil.copytree(SCRIPTS, self.folder / "scripts") / "dependencies.txt"
        self.table.write_text(self.TABLE)
        (self.folder / ".deps/venv/bin").mkdir(parents=True)
        for name, body in self.STAND_INS:
            (self.folder / name).write_text(f"#!/bin/sh\n{body}\n")
            (self.folder / name).chmod(0o755)

    def run_shell(self, script, **options):
        """Returns what it said, and the commands that it gave."""
        log = self.folder / "log"
        log.write_text("")
        path = f"{self.folder}:{os.environ['PATH']}"
        done = self.run_program("sh", "-c", script, preload=False, PATH=path, **options)
        return done.stderr, log.read_text()

    def run_setup(self, *groups, **options):
        return self.run_shell(f"scripts/setup {' '.join(groups)}", **options)

    def test_only_what_the_group_lacks_is_installed_and_named(self):
        said, commands = self.run_setup("one")
        self.assertEqual(said, "setup: installing with apt: wanted\n")
        self.assertRegex(commands, r"\Aapt-get .*update\napt-get .*recommends wanted\n\Z")

    def test_others_than_root_go_through_sudo(self):
        _, commands = self.run_setup("all", USER_ID=1000)
        self.assertRegex(commands, r"\Asudo apt-get .*\nsudo apt-get .* wanted other\n\Z")

    def test_a_failed_install_fails(self):
        said, _ = self.run_setup("two", APT_STATUS=100, status=1)
        self.assertIn("could not install: other", said)

    def test_an_unknown_group_is_refused_with_the_known_ones(self):
        said, commands = self.run_setup("one", "three", status=2)
        self.assertRegex(said, "(?s)'three'.*one two")
        self.assertEqual(commands, "")

    def test_two_runs_at_once_install_once(self):
        self.table.write_text("one venv a==1\none folder b==1\n")
        both = "scripts/setup one & scripts/setup one && wait $!"
        _, commands = self.run_shell(both, PIP_SECONDS=0.3)
        self.assertEqual([line.split()[-1] for line in commands.splitlines()], ["a==1", "b==1"])

    def test_going_back_to_an_earlier_pin_installs_it_again(self):
        for version in (1, 2, 1):
            self.table.write_text(f"one venv a=={version}\n")
            self.assertRegex(self.run_setup("one")[1], f"--no-deps a=={version}\n")
        self.assertEqual(self.run_setup("one"), ("", ""))

    def test_a_failed_download_keeps_the_old_folder_and_is_tried_again(self):
        installed = self.folder / ".deps/folder/installed.txt"
        self.table.write_text("one folder a==1\n")
        self.run_setup("one")
        self.table.write_text("one folder a==2\n")
        self.run_setup("one", PIP_STATUS=1, status=1)
        self.assertEqual(installed.read_text(), "a==1\n")
        self.run_setup("one")
        self.assertEqual(installed.read_text(), "a==2\n")


class Demo(ProcessTest):
    """A copy of the script, with stand-ins for all that it runs."""

    STAND_INS = (
        ("scripts/setup", '[ "$1" != offload ] || exit "${OFFLOAD_STATUS:-0}"'),
        ("scripts/configure", ""),
        ("scripts/gains", 'echo "gains $*"; exit "${GAINS_STATUS:-0}"'),
        ("ninja", ""),
        ("build/examples/malloc_large", 'echo benchmark; [ -n "$LD_LIBRARY_PATH$GPU" ]'),
    )

    def demo(self, **options):
        shutil.copytree(SCRIPTS, self.folder / "scripts", dirs_exist_ok=True)
        (self.folder / "build/examples").mkdir(parents=True, exist_ok=True)
        for name, body in self.STAND_INS:
            (self.folder / name).write_text(f"#!/bin/sh\n{body}\n")
            (self.folder / name).chmod(0o755)
        path = f"{self.folder}:{os.environ['PATH']}"
        options |= {"PATH": path, "BUILD_DIR": "build", "LD_LIBRARY_PATH": ""}
        return self.run_program("scripts/demo", preload=False, **options).stdout

    def test_the_solver_follows_the_benchmark_on_the_same_device(self):
        self.assertRegex(self.demo(), r"(?s)SIMULATED.*benchmark\n.*gains solver\n\Z")
        self.assertRegex(self.demo(GPU=1), r"(?s)on the GPU.*gains --gpu solver\n\Z")

    def test_it_goes_on_without_the_offload_compiler(self):
        said = self.demo(OFFLOAD_STATUS=1)
        self.assertIn("offload compiler could not be installed", said)
        self.assertNotIn("gains", said)

    def test_a_wrong_result_fails_it(self):
        self.demo(GAINS_STATUS=1, status=1)


class Dependencies(unittest.TestCase):
    def setUp(self):
        lines = (SCRIPTS / "dependencies.txt").read_text().splitlines()
        rows = [line.split()[:3] for line in lines if line and not line.startswith("#")]
        self.rows = [row for row in rows if row[1] != "system"]

    def test_each_package_has_one_exact_version_in_its_folder(self):
        versions = {}
        for _, into, package in self.rows:
            if into.startswith("debian-"):
                continue
            self.assertRegex(package, r"\A[\w.-]+==\d[\w.]*\Z")
            name, version = package.split("==")
            self.assertEqual(versions.setdefault((into, name), version), version, name)

    def test_each_folder_belongs_to_one_group(self):
        """It is replaced whole, which would take away another group's packages."""
        groups = {}
        for group, into, _ in self.rows:
            if into != "venv":
                self.assertEqual(groups.setdefault(into, group), group, into)


if __name__ == "__main__":
    unittest.main()
