"""What the tests of the devalloc command share."""

import json
import re
from pathlib import Path

from harness import BUILD, COMMAND, ProcessTest

FIXTURES = Path(__file__).with_name("fixtures")
PROGRAMS = BUILD / "tests/cli"
THREADS = PROGRAMS / "threads"
MIB = 1 << 20


class CommandTest(ProcessTest):
    def devalloc(self, *words, **options):
        return self.run_program(COMMAND, *words, **{"preload": False, "simulate": False} | options)

    def refusal(self, *words, status=2, **options):
        """Returns the one line with which the command declines."""
        done = self.devalloc(*words, status=status, **options)
        self.assertEqual((done.stdout, done.stderr.count("\n")), ("", 1), done.stderr)
        return done.stderr

    def replay(self, *words, **options):
        return json.loads(self.devalloc("replay", "--json", *words, **options).stdout)

    def trace(self, *rows, name="trace.csv"):
        """Each row is (action, pointer, size)."""
        lines = ["Action,Pointer,Size", *(",".join(map(str, row)) for row in rows), ""]
        (self.folder / name).write_text("\n".join(lines))
        return name

    def choices(self, flag):
        """The words that a setting takes, from the table in the command."""
        valid = self.refusal("run", f"--{flag}=%?").partition("; use ")[2].strip()
        return [word for word in valid.split(", ") if re.fullmatch(r"[a-z-]+", word)]

    def nvcc_program(self, path):
        if not path.exists():
            self.skipTest("needs nvcc")
        return path
