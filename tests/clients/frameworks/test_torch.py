"""PyTorch's CUDA wheel on the simulated device. The checks themselves are in inside/."""

import json
import os
import re
import tempfile
import unittest
from pathlib import Path

from empty_libraries import write_libraries

from harness import COMMAND, DEPS, ROOT, SHIM, SIM, ProcessTest, installed

INSIDE = Path(__file__).resolve().parent / "inside"
PACKAGES = DEPS / "torch"
PYTHON = DEPS / "venv/bin/python"
NO_CACHE = {"PYTORCH_NO_CUDA_MEMORY_CACHING": 1}
ASYNC_BACK_END = {"PYTORCH_CUDA_ALLOC_CONF": "backend:cudaMallocAsync"}
MIB = 1 << 20


def examples(language, word, name="inside"):
    """The manual's examples in a language that hold a word."""
    page = (ROOT / f"docs/{name}.md").read_text()
    return [code for code in re.findall(rf"(?s)```{language}\n(.*?)```", page) if word in code]


class TorchTest(ProcessTest):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.libraries = Path(scratch.name)
        write_libraries(installed(PACKAGES / "torch/lib"), cls.libraries)
        (cls.libraries / SHIM.name).symlink_to(SHIM)

    def run_with_torch(self, *command, **options):
        everywhere = {
            "preload": False,
            "simulate": False,
            "LD_LIBRARY_PATH": self.libraries,
            "PYTHONPATH": f"{PACKAGES}:{ROOT}/python",
            "OMP_NUM_THREADS": 1,
            "DEVALLOC_SIM_DEVICES": 2,
            "DEVALLOC_SIM_MEMORY": "1G",
        }
        return self.run_program(*command, **everywhere | options)

    def on_the_driver(self, *command, **options):
        """The simulated device alone. The devalloc module can still find the library."""
        return self.run_with_torch(
            *command,
            preload=[SIM / "libcudart.so.13"],
            LD_LIBRARY_PATH=f"{SIM}:{self.libraries}",
            **options,
        )

    def with_devalloc(self, *command, **options):
        """Returns the allocations that the arenas served, and those that they took."""
        self.run_with_torch(
            COMMAND, "run", "--simulate", "--stats", "stats-%p.json", "--", *command, **options
        )
        arenas = [
            arena
            for path in self.folder.glob("stats-*.json")
            for arena in json.loads(path.read_text())["arenas"]
        ]
        return [
            sum(arena[key] for arena in arenas) for key in ("allocations", "driver_allocations")
        ]


class UnchangedProgram(TorchTest):
    command = PYTHON, "-S", INSIDE / "torch_plain.py"

    def check_snapshot(self):
        """The program recorded ten tensors of 1 to 10 MiB."""
        done = self.run_program(COMMAND, "replay", "--json", "snapshot.pickle", preload=False)
        replay = json.loads(done.stdout)
        self.assertGreaterEqual(replay["pytorch"]["peak_reserved_bytes"], 55 * MIB)
        for result in replay["results"]:
            arena = result["arenas"][0]
            self.assertEqual((arena["frees"], arena["failures"]), (10, 0))
            self.assertEqual(arena["peak_live_bytes"] - arena["live_bytes"], 55 * MIB)

    def check_empty_snapshot(self):
        """Only PyTorch's cache records anything."""
        done = self.run_program(COMMAND, "replay", "snapshot.pickle", preload=False)
        self.assertRegex(done.stdout, "^0 events")

    def test_cache_on_the_driver(self):
        self.on_the_driver(*self.command)
        self.check_snapshot()

    def test_cache_with_devalloc(self):
        served, _ = self.with_devalloc(*self.command)
        self.assertGreater(served, 20)
        self.check_snapshot()

    def test_no_cache_on_the_driver(self):
        self.on_the_driver(*self.command, **NO_CACHE)
        self.check_empty_snapshot()

    def test_no_cache_with_devalloc(self):
        served, taken = self.with_devalloc(*self.command, **NO_CACHE)
        self.assertGreater(served, 1800)
        self.assertLess(taken, served / 20)
        self.check_empty_snapshot()

    def test_no_cache_with_deferred_frees_and_pinned_memory_pooled(self):
        served, _ = self.with_devalloc(
            *self.command, DEVALLOC_FREE="deferred", DEVALLOC_POOL="device,pinned", **NO_CACHE
        )
        self.assertGreater(served, 1800)


class StreamOrderedBackEnd(TorchTest):
    command = PYTHON, "-S", INSIDE / "torch_async.py"

    def test_on_the_driver(self):
        self.on_the_driver(*self.command, **ASYNC_BACK_END)

    def test_with_devalloc(self):
        self.with_devalloc(*self.command, **ASYNC_BACK_END)


class Budget(TorchTest):
    def test_each_back_end_runs_out_at_the_budget(self):
        budget = {"DEVALLOC_BUDGET": "512M", "DEVALLOC_SIM_MODULE_SIZE": 0}
        for back_end in {}, ASYNC_BACK_END:
            with self.subTest(**back_end):
                command = PYTHON, "-S", INSIDE / "torch_budget.py"
                self.with_devalloc(*command, DEVALLOC_SIM_COUNTS="counts", **budget | back_end)
                peak = json.loads((self.folder / "counts").read_text())["peakBytes"]
                self.assertIn(peak, range(500 * MIB, 512 * MIB + 1))


class Pool(TorchTest):
    command = PYTHON, "-S", INSIDE / "torch_pool.py"

    def test_without_the_preload(self):
        self.on_the_driver(*self.command)

    def test_with_the_preload(self):
        self.with_devalloc(*self.command)


class Holders(TorchTest):
    LINES = "512.00 MiB", "remember (leaky.py:10)", "336.00 MiB", "look_up (leaky.py:15)"

    def test_each_line_has_its_own_bytes(self):
        options = "--stats=off", "--check=leaks", "--profile=a.folded", "--simulate"
        for settings in [{}, NO_CACHE]:
            said = self.run_with_torch(
                COMMAND, "run", *options, PYTHON, "-S", INSIDE / "leaky.py", **settings
            ).stderr
            self.assertRegex(said, "(?s)" + ".*".join(map(re.escape, self.LINES)))
            self.assertLessEqual(said.count("devalloc:"), 10)
            self.assertEqual("cache is on" in said, not settings)
            profile = (self.folder / "a.folded").read_text()
            self.assertRegex(profile, rf";remember \(leaky.py:10\);.* {512 * MIB}\n")

    def test_a_snapshot_has_the_same_lines(self):
        code = "import runpy, sys, torch; torch.cuda.memory._record_memory_history()\n"
        code += "kept = runpy.run_path(sys.argv[1]); torch.cuda.memory._dump_snapshot('snapshot')"
        self.on_the_driver(PYTHON, "-Sc", code, INSIDE / "leaky.py")
        page = self.run_program(COMMAND, "report", "snapshot", "-o", "-", preload=False).stdout
        peak = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["holders"]["peak"]
        self.assertEqual(
            [(stack[0], peak["names"][stack[-1]]) for stack in peak["stacks"]],
            [
                (512 * MIB, f"remember ({INSIDE}/leaky.py:10)"),
                (336 * MIB, f"look_up ({INSIDE}/leaky.py:15)"),
            ],
        )


class Manual(TorchTest):
    def test_the_commands(self):
        (self.folder / "train.py").write_text(
            "import devalloc, torch\n"
            "tensors = [torch.empty(100, device='cuda') for _ in range(10)]\n"
            "print(devalloc.stats().live_blocks)\n"
        )
        (commands,) = examples("sh", "train.py")
        path = f"{COMMAND.parent}:{PYTHON.parent}:{os.environ['PATH']}"
        done = self.on_the_driver("sh", "-ec", commands, PATH=path)
        self.assertEqual(done.stdout.split(), ["1", "10"])

    def test_the_simulated_device_alone(self):
        (self.folder / "train.py").write_text("import torch\ntorch.empty(100, device='cuda')\n")
        (commands,) = examples("sh", "train.py", "simulator")
        self.run_with_torch(
            "sh", "-ec", commands, PATH=f"{PYTHON.parent}:{os.environ['PATH']}", SIM=SIM
        )

    def test_torchrun(self):
        (self.folder / "train.py").write_text("import torch\ntorch.empty(100, device='cuda')\n")
        (commands,) = examples("sh", "torchrun", "install")
        path = f"{COMMAND.parent}:{PACKAGES}/bin:{os.environ['PATH']}"
        self.assertNotIn("devalloc", self.on_the_driver("sh", "-ec", commands, PATH=path).stderr)
        ranks = [json.loads(path.read_text()) for path in sorted(self.folder.glob("rank*.json"))]
        self.assertEqual(
            [(each["rank"], each["intercepted"]) for each in ranks], [(0, True), (1, True)]
        )

    def test_the_python_example(self):
        (code,) = examples("python", "torch")
        self.assertGreaterEqual(int(self.on_the_driver(PYTHON, "-Sc", code).stdout), 4 * MIB)


if __name__ == "__main__":
    unittest.main()
