"""The scripts whose mistakes would hide a failure or pick the wrong toolkit."""

import json
import os
import shutil
import sys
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
            "    def test_b(self): self.fail()\n"
            "    def test_c(self): raise OSError\n"
            "    def test_d(self): self.skipTest('no GPU')\n"
            "unittest.main()\n"
        )
        output = self.run_program(sys.executable, "sample.py", preload=False, status=1).stderr
        self.assertEqual(self.count(("FAIL", output), status=1), "1 passed, 2 failed, 1 skipped\n")

    def test_check_suites_and_plain_programs(self):
        tests = ("OK", "100%: Checks: 12, Failures: 0, Errors: 0\n"), ("OK", ""), ("SKIP", "")
        self.assertEqual(self.count(*tests, status=0), "13 passed, 0 failed, 1 skipped\n")

    def test_a_suite_that_dies_after_its_cases(self):
        tests = ("FAIL", "100%: Checks: 2, Failures: 0, Errors: 0\n"), ("TIMEOUT", "")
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

    def run_setup(self, *groups, user=0, apt_status=0, status=0):
        """Returns what it said, and the commands that it gave."""
        copy, log = self.folder / "scripts", self.folder / "log"
        shutil.copytree(SCRIPTS, copy)
        (copy / "dependencies.txt").write_text(self.TABLE)
        log.touch()
        for name, body in {
            "id": f"echo {user}",
            "sudo": 'printf "sudo " >>log; exec "$@"',
            "apt-get": f'echo "apt-get $*" >>log; exit {apt_status}',
            "dpkg-query": 'case "$*" in *present-in-dpkg) echo installed ;; esac',
        }.items():
            (self.folder / name).write_text(f"#!/bin/sh\n{body}\n")
            (self.folder / name).chmod(0o755)
        path = f"{self.folder}:{os.environ['PATH']}"
        done = self.run_program(copy / "setup", *groups, preload=False, status=status, PATH=path)
        return done.stderr, log.read_text()

    def test_only_what_the_group_lacks_is_installed_and_named(self):
        said, commands = self.run_setup("one")
        self.assertEqual(said, "setup: installing with apt: wanted\n")
        self.assertRegex(commands, r"\Aapt-get .*update\napt-get .*recommends wanted\n\Z")

    def test_others_than_root_go_through_sudo(self):
        _, commands = self.run_setup("all", user=1000)
        self.assertRegex(commands, r"\Asudo apt-get .*\nsudo apt-get .* wanted other\n\Z")

    def test_a_failed_install_fails(self):
        said, _ = self.run_setup("two", apt_status=100, status=1)
        self.assertIn("could not install: other", said)

    def test_an_unknown_group_is_refused_with_the_known_ones(self):
        said, commands = self.run_setup("one", "three", status=2)
        self.assertRegex(said, "(?s)'three'.*one two")
        self.assertEqual(commands, "")


if __name__ == "__main__":
    unittest.main()
