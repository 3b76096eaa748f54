"""The limits of `devalloc report`, and what it says has changed since --base."""

import json
import sys
import unittest

from profiling import FIXTURES, MIB, ProfileCase, snapshots

# All three say: a peak of 63 MiB and 4 KiB, 5 MiB never freed, and 21 allocations.
STATS, PPROF, FOLDED = (
    FIXTURES / name for name in ["stats-2.json", "profile-2.pprof", "profile-2.folded"]
)
FIGURES = {"--max-peak": 63 * MIB + 4096, "--max-leaked": 5 * MIB, "--max-allocations": 21}

SCRIPT = """import ctypes
runtime = ctypes.CDLL("libcudart.so.13")
def step():
"""


class Limits(ProfileCase):
    def stats(self, name, **changes):
        (self.folder / name).write_text(json.dumps(json.loads(STATS.read_text()) | changes))
        return name

    def test_a_figure_may_reach_its_limit_but_not_pass_it(self):
        for path in STATS, PPROF:
            for flag, figure in FIGURES.items():
                with self.subTest(path=path.name, flag=flag):
                    self.assertIn("none exceeded", self.sections(path, flag, figure)["Limits"])
                    said = self.sections(path, flag, figure - 1, status=3)["Limits"]
                    self.assertRegex(
                        said, rf"{path.name}: .* is 1( B)? over .* {flag} {figure - 1} "
                    )

    def test_the_page_is_still_written_and_stderr_names_the_limit(self):
        self.assertIn("--max-peak 1M", self.report(FOLDED, "--max-peak=1M", status=3).stderr)
        self.assertIn("1 exceeded", (self.folder / "report.html").read_text())

    def test_a_limit_of_nothing(self):
        self.run_profiled("idle", DEVALLOC_STATS="idle.json")
        for zero in "0", "0B", "0 MiB":
            self.sections("idle.json", "--max-leaked", zero)
            self.sections(STATS, "--max-leaked", zero, status=3)

    def test_each_process_is_held_to_it_and_not_their_sum(self):
        small = self.stats("small.json", arenas=[])
        self.sections(STATS, STATS, small, "--max-peak=64M")
        said = self.sections(small, STATS, "--max-peak=3M", status=3)["Limits"]
        self.assertNotIn("small.json", said)

    def test_margins_over_a_base(self):
        for blocks in 10, 11:
            self.run_profiled("grow", blocks, "ends", DEVALLOC_PROFILE=f"{blocks}.pprof")
        for flag, enough, less in [
            ("--max-peak", "+10%", "+9.9%"),
            ("--max-leaked", "+1M", "+1023K"),
            ("--max-allocations", "+1", "+0"),
            ("--max-allocations", "+200%", "+0%"),
        ]:
            self.sections("11.pprof", "--base=10.pprof", flag, enough)
            self.sections("11.pprof", "--base=10.pprof", flag, less, status=3)

    def test_a_missing_figure_or_file_is_never_a_pass(self):
        self.run_profiled("grow", 1, "killed", DEVALLOC_PROFILE="killed.pprof", status=-9)
        (self.folder / "empty.folded").touch()
        counters = dict.fromkeys(["allocations", "frees", "peak_live_bytes", "peak_held_bytes"], 1)
        unseen = {"arenas": [], "kinds": {}, "intercepted": False}
        for words, cause in [
            ([FOLDED, "--max-leaked=1T"], "only the peak"),
            ([FOLDED, "--max-allocations=99"], "only the peak"),
            ([PPROF, "--base", FOLDED, "--max-leaked=+1T"], "folded has no figure"),
            ([STATS, FIXTURES / "trace-2.csv", "--max-peak=1T"], "a trace may lack"),
            ([self.save_snapshot(snapshots.example()), "--max-leaked=1T"], "only part of a run"),
            (["killed.pprof", "--max-leaked=1T"], "before the process had ended"),
            (["empty.folded", "--max-peak=1T"], "saw no allocation"),
            ([self.stats("unseen.json", **unseen), "--max-peak=1T"], "saw no allocation"),
            (
                [STATS, self.stats("rank.json", **unseen, rank=1), "--max-peak=1T"],
                "rank.json has no",
            ),
            ([self.stats("cut.json", arenas=[counters]), "--max-leaked=1T"], "counter is missing"),
            ([STATS, "absent.json", "--max-peak=1T"], "No such file"),
            ([STATS, "--base=absent.json"], "No such file"),
            ([STATS, "--base", FIXTURES / "trace-2.csv"], "--base takes a profile"),
        ]:
            for form in "--text", "--output=-":
                done = self.report(form, *words, status=1)
                self.assertEqual((done.stdout, cause in done.stderr), ("", True), done.stderr)

    def test_limits_that_make_no_sense(self):
        for word in [
            "peak=",
            "peak=10%",
            "peak=-1",
            "peak=1.5",
            "leaked=0X",
            "leaked=+%",
            "peak=+1e3%",
            "allocations=1K",
            "allocations=1.5",
            f"allocations={2**64}",
        ]:
            self.assertIn(
                "is not a", self.report(STATS, "--base", STATS, f"--max-{word}", status=2).stderr
            )
        self.assertIn("needs --base", self.report(STATS, "--max-peak=+10%", status=2).stderr)
        self.assertIn("in place of", self.report(STATS, "--text", "-o", "a", status=2).stderr)
        bases = "--base", STATS, "--base", STATS
        self.assertIn("one file", self.report(STATS, *bases, status=2).stderr)
        self.assertIn("--max-peak", self.report(STATS, "--text", "--budget=1M").stderr)
        base = self.stats("base.json")
        self.assertIn("overwrite", self.report(STATS, "--base", base, "-o", base, status=2).stderr)


class Changes(ProfileCase):
    def run_version(self, name, header, sizes):
        """Each version has a folder of its own, and allocates each size on a line of its own."""
        calls = [
            f"    runtime.cudaMalloc(ctypes.byref(ctypes.c_void_p()), {size})\n" for size in sizes
        ]
        script = self.folder / name / "job.py"
        script.parent.mkdir()
        script.write_text(header + SCRIPT + "".join(calls) + "step()\n")
        self.run_profiled(script, program=sys.executable, DEVALLOC_PROFILE=f"{name}.pprof")
        return f"{name}.pprof"

    def test_only_lines_that_grew_are_named_though_all_have_moved(self):
        old = self.run_version("old", "", [100, 200, 300, 400])
        new = self.run_version("new", "# a new line\n", [100, 250, 300, 390, 7])
        rows = self.sections(new, "--base", old)["Changes"].splitlines()[2:]
        self.assertRegex(rows[0], r"\+47 B \(\+4.7%\) +\+47 B \(\+4.7%\) +\+1 \(\+25.0%\) +in all")
        self.assertRegex(rows[1], r"\+7 B +\+7 B +\+1 +step \(job.py:9\)")
        self.assertRegex(rows[2], r"\+50 B +\+50 B +same +step \(job.py:6\)")
        self.assertEqual(len(rows), 3)

    def test_files_of_two_formats_are_compared_in_all(self):
        said = self.sections(PPROF, "--base", STATS)["Changes"]
        self.assertRegex(said, r"same +same +same +in all\n +Only two files of one format")
        self.assertRegex(self.sections(PPROF, "--base", FOLDED)["Changes"], r"same +- +- +in all")


if __name__ == "__main__":
    unittest.main()
