"""Keeps scripts/bench working. Nothing here depends on a time."""

import json
import os
import shutil
import subprocess
import unittest

from harness import BUILD, ROOT, ProcessTest, environment

SCRIPT = ROOT / "scripts/bench"
PYTHON = ROOT / ".deps/venv/bin/python"
MIB = 1 << 20

# Its peak is 300 MiB, and it ends with a block still live.
TRACE = f"""Action,Pointer,Size
allocate,0x1,{100 * MIB}
allocate,0x2,{200 * MIB}
free,0x1,{100 * MIB}
allocate,0x3,{50 * MIB}
free,0x2,{200 * MIB}
"""


class Arguments(ProcessTest):
    def test_mistakes_are_named_before_anything_is_built(self):
        for words, cause in (
            (["--only", "speed,sped"], "no section is called 'sped'"),
            (["missing"], "missing is not a folder"),
            (["."], "has no *.csv trace"),
            (["--update-docs"], "needs a TRACE_FOLDER"),
        ):
            done = self.run_program(SCRIPT, *words, status=2, preload=False, BUILD_DIR="build")
            self.assertIn(cause, done.stderr)
        done = self.run_program(SCRIPT, "--help", preload=False, BUILD_DIR="build")
        self.assertIn("real-time", done.stdout)
        self.assertEqual(list(self.folder.iterdir()), [])


@unittest.skipUnless(os.environ.get("TEST_BENCH_BUILT"), "needs scripts/setup bench")
class Measuring(ProcessTest):
    def run_suite(self, *words, status=0):
        command = [PYTHON, ROOT / "bench/suite/main.py", "--quick", "--output", "out"]
        return self.run_program(*command, *words, status=status, preload=False, BUILD_DIR=BUILD)

    def test_every_section_reports(self):
        (self.folder / "small.csv").write_text(TRACE)
        # The simulated device is on the library path, and must not be taken for a GPU.
        self.run_suite(".")
        report = (self.folder / "out/report.md").read_text()
        page = (ROOT / "docs/performance.md").read_text()
        sections = [line[3:] for line in report.splitlines() if line.startswith("## ")]
        sections.remove("targets")
        self.assertEqual(len(sections), page.count("<!-- end -->"))
        for name in sections:
            self.assertIn(f"<!-- scripts/bench: {name} -->", page)
        targets = report.partition("## targets")[2]
        self.assertIn("**simulated**", report)
        self.assertIn("not judged", targets)
        self.assertNotIn("not measured", targets)
        self.assertRegex(report, r"\| small +\| +315 \| +completes")
        self.assertRegex(report, r"\| Real traces +\| devalloc +\|.* 0\.00% \(\d+\.\d\d%\) \|")
        self.assertRegex(report, r"\| Real traces +\| CUB +\|.* 100\.00% \(100\.00%\) \|")
        self.assertRegex(targets, r"System calls of a fixed arena.*\| 0 ")
        self.assertRegex(report, r"\| pinned +\| No pool +\| +200 \|")
        self.assertRegex(report, r"\| managed +\| RMM +\| +\d\d? \|")
        for plot in ("latency", "memory"):
            self.assertEqual((self.folder / f"out/plots/{plot}.png").read_bytes()[1:4], b"PNG")

    def test_the_gpu_path_with_the_simulated_device_in_its_place(self):
        program = "import main, sys; main.find_gpus = lambda: ['A stand-in']; sys.exit(main.main())"
        done = self.run_program(
            *(PYTHON, "-c", program, "--quick", "--output", "out", "--only", "speed,threads,paper"),
            preload=False,
            BUILD_DIR=BUILD,
            PYTHONPATH=ROOT / "bench/suite",
        )
        self.assertRegex(done.stdout, r"\| +`cudaMalloc` \| `cudaMallocAsync` \|")
        self.assertRegex(done.stdout, r"\| `cudaMalloc` .* 0 of 200 \| +1\.0 \|")
        self.assertRegex(done.stdout, r"\| `immediate` .* not run \|\n")

    def test_one_section_can_be_measured_again_for_the_page(self):
        (self.folder / "small.csv").write_text(TRACE)
        page = self.folder / "page.md"
        old = (ROOT / "docs/performance.md").read_text()
        page.write_text(old)
        program = "import main, sys; main.PAGE = main.Path('page.md'); sys.exit(main.main())"
        self.run_program(
            *(PYTHON, "-c", program, ".", "--output", "out", "--only", "tight", "--update-docs"),
            preload=False,
            BUILD_DIR=BUILD,
            PYTHONPATH=ROOT / "bench/suite",
        )
        mark = "<!-- scripts/bench: tight -->"
        before, _, rest = page.read_text().partition(mark)
        block, _, after = rest.partition("<!-- end -->")
        self.assertIn("| small ", block)
        self.assertEqual(before, old.partition(mark)[0])
        self.assertEqual(after, old.partition(mark)[2].partition("<!-- end -->")[2])

    def test_the_readme_leads_with_the_calls_that_remain_once_warm(self):
        (self.folder / "small.csv").write_text(TRACE)
        for name in ("README.md", "docs/performance.md"):
            shutil.copy(ROOT / name, self.folder)
        program = (
            "import main, options, sys;"
            "main.PAGE, main.README = main.Path('performance.md'), main.Path('README.md');"
            "main.USUAL = ['memory'];"
            "given = options.read_options(); given.update_docs = True;"
            "main.read_options = lambda: given; sys.exit(main.main())"
        )
        self.run_program(
            *(PYTHON, "-c", program, ".", "--quick", "--output", "out", "--only", "memory"),
            preload=False,
            BUILD_DIR=BUILD,
            PYTHONPATH=ROOT / "bench/suite",
        )
        block = (self.folder / "README.md").read_text().partition("scripts/bench: headlines")[2]
        self.assertRegex(block.splitlines()[4], r"once a program is warm +\| +0\.00% \|")

    def test_a_bad_trace_fails_the_run_and_is_named(self):
        (self.folder / "bad.csv").write_text(TRACE.replace("free,0x1", "lose,0x1"))
        self.assertIn("bad.csv:4", self.run_suite("--only", "tight", ".", status=2).stderr)

    def test_contestants_get_the_same_operations(self):
        seen = set()
        for name in ("runtime", "driver", "cub-default", "cub-tuned", "rmm-growing"):
            workload = ["churn", "20", "uniform", "1024", str(MIB)]
            output = subprocess.check_output(
                [BUILD / "bench/player/player", name, "1", "1", *workload],
                input="watch 500\n",
                env=environment(preload=False),
                text=True,
            )
            answer = json.loads(output)
            self.assertGreaterEqual(answer["peak_held"], answer["peak_live"], name)
            seen.add((answer["allocations"], answer["peak_live"]))
        self.assertEqual(len(seen), 1)


if __name__ == "__main__":
    unittest.main()
