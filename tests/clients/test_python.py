"""Driver-API clients from PyPI, on the simulated device."""

import os
import unittest
from pathlib import Path

from preloading import PreloadTest

from harness import DEPS, ROOT, installed

HERE = Path(__file__).resolve().parent
VENV = DEPS / "venv"


class PythonClients(PreloadTest):
    def check(self, script, package, **options):
        installed(next(VENV.glob(f"lib/*/site-packages/{package}"), VENV / package))
        command = VENV / "bin/python", HERE / script
        self.assertEqual(self.run_program(*command, preload=False, **options).stdout, "done\n")
        done, stats = self.run_for_stats(*command, **options)
        self.assertEqual((done.stdout, done.stderr), ("done\n", ""))
        self.assert_served(stats, 100)

    def test_the_table_of_dependencies_leaves_none_out(self):
        self.run_program(installed(VENV / "bin/python"), "-m", "pip", "check", preload=False)

    def test_cuda_bindings(self):
        self.check("bindings_client.py", "cuda/bindings")

    def test_pycuda(self):
        self.check("pycuda_client.py", "pytools", PYTHONPATH=installed(DEPS / "pycuda"))

    def test_a_pycuda_loop_of_gpuarrays(self):
        command = VENV / "bin/python", ROOT / "examples/gpuarray_loop.py"
        options = {
            "PYTHONPATH": installed(DEPS / "pycuda"),
            "PYCUDA_CACHE_DIR": self.folder,
            "PATH": f"{os.environ['TEST_TOOLKIT']}/bin:{os.environ['PATH']}",
        }
        plain = self.run_program(*command, preload=False, **options)
        done, stats = self.run_for_stats(*command, **options)
        self.assertEqual((done.stdout, done.stderr), (plain.stdout, ""))
        # Three arrays a step, two to start from, and ten saved copies.
        self.assert_served(stats, 3 * 500 + 2 + 10, most_from_driver=10)

    def test_tinygrad(self):
        # tinygrad would take CUDA_PATH for the driver, and keep a cache in the home folder.
        self.check("tinygrad_client.py", "tinygrad", CUDA_PATH="", XDG_CACHE_HOME=self.folder)


if __name__ == "__main__":
    unittest.main()
