"""Every account of a program's memory says what the program itself counted."""

import csv
import json
import re
import subprocess
import unittest

from harness import BUILD, COMMAND, ProcessTest, chosen_seed, environment

MIXTURE = BUILD / "tests/process/ledger/mixture"
SETTINGS = [
    {},
    {"DEVALLOC_POOL": "device,pinned,managed"},
    {"DEVALLOC_FREE": "deferred", "DEVALLOC_BACKING": "vmm"},
    {"DEVALLOC_STRATEGY": "native", "DEVALLOC_POOL": "device,managed"},
    {"DEVALLOC_STRATEGY": "buddy", "DEVALLOC_BUDGET": "8G"},
]
LISTENERS = {"DEVALLOC_TRACE": "t.csv", "DEVALLOC_PROFILE": "p.folded", "DEVALLOC_CHECK": "leaks"}
UNITS = {"B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}
SIZE = r"([\d.]+) (B|[KMG]iB)"


def played(path):
    """The live and the peak bytes of each kind in a trace."""
    sizes, found = {}, {}
    with path.open() as file:
        for row in csv.DictReader(file):
            kind = found.setdefault(row.get("Kind", "device"), [0, 0])
            if row["Action"] == "allocate":
                assert row["Pointer"] not in sizes, row
                sizes[row["Pointer"]] = int(row["Size"])
                kind[0] += int(row["Size"])
                kind[1] = max(kind)
            elif row["Action"] == "free":
                kind[0] -= sizes.pop(row["Pointer"])
    return found


class Agreement(ProcessTest):
    def mix(self, seed, **settings):
        """Returns the program's own count, its rows in `top`, and its stderr."""
        with subprocess.Popen(
            [MIXTURE, str(seed)],
            env=environment(**settings),
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as program:
            line = program.stdout.readline()
            top = self.run_program(
                COMMAND, "top", "--json", program.pid, preload=False, status=None
            )
            said = program.communicate()[1]
        self.assertEqual(program.returncode, 0, said)
        return json.loads(line), json.loads(top.stdout)["processes"][0]["memory"], said

    def assert_shown(self, number, unit, expected):
        """Sizes are shown to three figures."""
        self.assertAlmostEqual(float(number) * UNITS[unit], expected, delta=expected / 100)

    def with_added_peaks(self, own, stats):
        """The peak of pooled pinned memory is the sum of its pool's and the driver's."""
        pinned, expected = stats["kinds"]["pinned"], own["kinds"]["pinned"]
        if not pinned["pooled"]:
            return own
        peak = expected["peak_live_bytes"]
        self.assertIn(pinned["peak_live_bytes"], range(peak, 2 * peak + 1))
        added = expected | {"peak_live_bytes": pinned["peak_live_bytes"]}
        return own | {"kinds": own["kinds"] | {"pinned": added}}

    def check_counters(self, own, stats, top):
        (device,) = stats["arenas"]
        rows = {row["kind"]: row for row in top}
        for kind, expected in own["kinds"].items():
            counters = device if kind == "device" else stats["kinds"][kind]
            self.assertEqual({name: counters[name] for name in expected}, expected, kind)
            for name in "live_bytes", "peak_live_bytes":
                self.assertEqual(rows[kind][name], expected[name], kind)
        self.assertGreaterEqual(device["held_bytes"], device["live_bytes"])
        self.assertGreaterEqual(device["peak_held_bytes"], device["peak_live_bytes"])

    def check_trace(self, own, said, traced):
        expected = {
            kind: [own["kinds"][kind]["live_bytes"], own["kinds"][kind]["peak_live_bytes"]]
            for kind in traced
        }
        self.assertEqual(played(self.folder / "t.csv"), expected)
        left_out = re.findall(r"DEVALLOC_TRACE leaves out (\S+) memory", said)
        self.assertCountEqual(
            [kind.replace("-", "_") for kind in left_out], set(own["kinds"]) - set(traced)
        )

    def check_stacks(self, own, said):
        lines = (self.folder / "p.folded").read_text().splitlines()
        self.assertEqual(sum(int(line.split()[-1]) for line in lines), own["peak"])
        kinds = own["kinds"].values()
        *size, blocks = re.search(rf"never freed: {SIZE} in (\d+) block", said).groups()
        self.assert_shown(*size, sum(kind["live_bytes"] + kind["dropped_bytes"] for kind in kinds))
        self.assertEqual(
            int(blocks), sum(kind["live_blocks"] + kind["dropped_blocks"] for kind in kinds)
        )

    def check_table(self, own, said):
        shown = re.findall(rf"^    live +{SIZE}, peak {SIZE}", said, re.M)
        for row, expected in zip(shown, own["kinds"].values(), strict=True):
            self.assert_shown(*row[:2], expected["live_bytes"])
            self.assert_shown(*row[2:], expected["peak_live_bytes"])

    def test_every_account_agrees(self):
        first = chosen_seed()
        for seed, settings in enumerate(SETTINGS * 2, first):
            with self.subTest(seed=seed, **settings):
                for listeners in {}, LISTENERS:
                    own, top, said = self.mix(seed, DEVALLOC_STATS="s.json", **settings | listeners)
                    stats = json.loads((self.folder / "s.json").read_text())
                    counted = self.with_added_peaks(own, stats)
                    self.check_counters(counted, stats, top)
                self.check_trace(own, said, settings.get("DEVALLOC_POOL", "device").split(","))
                self.check_stacks(own, said)
                self.check_table(counted, self.mix(seed, **settings)[2])


if __name__ == "__main__":
    unittest.main()
