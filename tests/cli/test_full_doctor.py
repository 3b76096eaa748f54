"""devalloc doctor --full, with the real scenarios and with some that go wrong."""

import re
import shutil
import unittest

from harness import BUILD, COMMAND, ProcessTest

FAULTY = """#!/bin/sh
case $1:$LD_PRELOAD in
:*) printf '%s always\\n' fine prints_more hangs always_fails needs_more ;;
prints_more:*libdevalloc*) echo more ;;
hangs:*libdevalloc*) sleep 600 ;;
always_fails:*) echo the cause >&2; exit 1 ;;
needs_more:*) exit 77 ;;
esac
"""


class FullDoctorTest(ProcessTest):
    def examine(self, command, status):
        words = command, "doctor", "--full", "--simulate"
        return self.run_program(*words, status=status, preload=False, simulate=False).stdout

    def test_every_scenario_is_the_same(self):
        summary = self.examine(COMMAND, 0).partition("bug report")[2]
        same = re.search(r"(\d+) the same, 0 different, 0 failing.*, 0 not run", summary)
        self.assertGreater(int(same[1]), 100)

    def test_each_fault_is_named_and_blamed_rightly(self):
        for folder in ("src/cli", "tests/conformance/program"):
            (self.folder / folder).mkdir(parents=True)
        for part in ("src/shim", "src/sim"):
            (self.folder / part).symlink_to(BUILD / part)
        program = self.folder / "tests/conformance/program/conformance"
        program.write_text(FAULTY)
        program.chmod(0o755)
        said = self.examine(shutil.copy(COMMAND, self.folder / "src/cli"), 1)
        self.assertRegex(said, r"note +always_fails .*not devalloc's fault.*the cause")
        summary = said.partition("bug report")[2]
        self.assertRegex(summary, r"prints_more .*something else\n.*hangs .*it hung")
        self.assertIn("1 the same, 2 different, 1 failing without devalloc too, 1 skipped", summary)


if __name__ == "__main__":
    unittest.main()
