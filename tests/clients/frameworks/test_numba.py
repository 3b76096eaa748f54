"""numba-cuda's own tests of memory and IPC give the same results without and with devalloc."""

import json
import unittest
from pathlib import Path

from harness import DEPS, SIM, ProcessTest, installed

RUNNER = Path(__file__).resolve().parent / "inside/numba_runner.py"
PACKAGES = DEPS / "numba"
TESTS = 183

# Every test that does not pass, under what the runner must see become of it.
CANNOT_PASS = {
    # The simulated device executes no kernel.
    "wrong values after a kernel": [
        "Test3rdPartyContext.test_cudajit_in_attached_primary_context",
        "CudaArraySetting.test_array_assign_all",
        "CudaArraySetting.test_array_assign_column",
        "CudaArraySetting.test_array_assign_deep_subarray",
        "CudaArraySetting.test_array_assign_row",
        "CudaArraySetting.test_array_assign_subarray",
        "CudaArraySetting.test_broadcast",
        "CudaArraySetting.test_rank",
        "CudaArraySetting.test_scalar",
        "CudaArraySetting.test_strides",
        "TestRecordDtypeWithStructArrays.test_structured_array2",
        "TestRecordDtypeWithStructArrays.test_structured_array3",
        "TestRecordDtypeWithStructArrays.test_structured_array4",
        "TestCudaNDArray.test_devicearray_transpose_T",
        "TestCudaNDArray.test_devicearray_transpose_ok",
        "TestRecarray.test_recarray",
        "TestManagedAlloc.test_managed_array_attach_global",
        "TestManagedAlloc.test_managed_array_attach_host",
    ],
    # CuPy's wheel cannot run on the simulated device.
    "Skipped: could not import 'cupy': No module named 'cupy'": [
        "TestCoreContiguous.test_kernel_with_buffer",
        "TestCoreContiguous.test_kernel_with_strided_memory_view",
    ],
    # numba-cuda skips these on any Linux machine; the last because it may exhaust host memory.
    "skipped: Requires PR #6367": ["CudaArraySetting.test_issue_6505"],
    "skipped: Windows only test": ["TestIpcNotSupported.test_unsupported"],
    "skipped: ": ["TestManagedAlloc.test_managed_alloc_driver_oversubscribe"],
}


class Numba(ProcessTest):
    def run_tests(self, **options):
        """Checks every test's result, and returns the statistics of each process."""
        done = self.run_program(
            *(DEPS / "venv/bin/python", "-S", RUNNER, installed(PACKAGES), "results.json"),
            simulate=False,
            LD_LIBRARY_PATH=f"{SIM}:{PACKAGES}/nvidia/cu13/lib",
            DEVALLOC_SIM_DEVICES=2,
            DEVALLOC_SIM_MEMORY="1G",
            DEVALLOC_STATS="stats-%p.json",
            **options,
        )
        results = json.loads((self.folder / "results.json").read_text())
        self.assertEqual(len(results), TESTS)
        self.assertEqual(
            {test.split(".", 2)[2]: got for test, got in results.items() if got != "passed"},
            {test: reason for reason, tests in CANNOT_PASS.items() for test in tests},
            done.stderr,
        )
        return [json.loads(path.read_text()) for path in self.folder.glob("stats-*.json")]

    def test_on_the_driver(self):
        self.assertEqual(self.run_tests(preload=False), [])

    def test_with_devalloc(self):
        arenas = [arena for process in self.run_tests() for arena in process["arenas"]]
        self.assertGreater(sum(arena["allocations"] for arena in arenas), 200)

    def test_with_every_kind_pooled(self):
        processes = self.run_tests(DEVALLOC_POOL="device,pinned,managed")
        for kind in "pinned", "managed":
            held = sum(process["kinds"][kind]["peak_held_bytes"] for process in processes)
            self.assertGreater(held, 0, kind)


if __name__ == "__main__":
    unittest.main()
