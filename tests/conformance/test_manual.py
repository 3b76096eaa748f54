"""docs/compatibility.md names every hook, and no call that is not one."""

import re
import unittest

from harness import ROOT

TABLES = "".join(path.read_text() for path in ROOT.glob("src/driver/*entry_points.h"))
MANUAL = (ROOT / "docs/compatibility.md").read_text()
HOOKS = set(re.findall(r"ROW\((cu[^\W_]+)\w*, cu", TABLES))


def named_in(heading):
    section = MANUAL.split(f"## {heading}\n")[1].split("\n## ")[0]
    return set(re.findall(r"`(cu[A-Z]\w+)`", section))


class ManualTest(unittest.TestCase):
    def test_hooks(self):
        self.assertEqual(named_in("Hooks"), HOOKS)


if __name__ == "__main__":
    unittest.main()
