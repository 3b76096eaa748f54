"""Runs numba-cuda's own tests of memory and IPC, and writes what became of each as JSON.

usage: numba_runner.py PACKAGES RESULTS
"""

import importlib
import json
import site
import sys
import unittest
from functools import partial
from pathlib import Path
from unittest import mock

DRIVER_MODULES = [
    "array_attr",
    "context_stack",
    "cuda_array_slicing",
    "cuda_auto_context",
    "cuda_devicerecord",
    "cuda_memory",
    "cuda_ndarray",
    "deallocations",
    "emm_plugins",
    "host_alloc",
    "managed_alloc",
    "pinned",
    "reset_device",
    "select_device",
]
IPC_MODULE = "numba.cuda.tests.cudapy.test_ipc"
MODULES = [*(f"numba.cuda.tests.cudadrv.test_{name}" for name in DRIVER_MODULES), IPC_MODULE]

# numba-cuda takes Numba's place through a .pth file. The IPC tests' children need that too.
site.addsitedir(sys.argv[1])


def make_copies_synchronous():
    """A copy to the device may return before its data arrives, and on the simulated one it does.

    The IPC tests let another process read the target, or close the source, straight after one.
    """
    from cuda.bindings import driver

    driver.cuInit(0)
    for device in range(driver.cuDeviceGetCount()[1]):
        (status,) = driver.cuDevicePrimaryCtxSetFlags(device, driver.CUctx_flags.CU_CTX_SYNC_MEMOPS)
        assert status == driver.CUresult.CUDA_SUCCESS


class Outcomes(unittest.TextTestResult):
    def __init__(self, launch, *arguments, **options):
        """`launch` is a spy on kernel launches."""
        super().__init__(*arguments, **options)
        self.launch = launch
        self.by_test = {}

    def startTest(self, test):
        super().startTest(test)
        self.launch.reset_mock()
        if type(test).__module__ == IPC_MODULE:
            make_copies_synchronous()

    def note(self, test, outcome):
        self.by_test.setdefault(test.id().removeprefix("numba.cuda.tests."), outcome)

    def addSuccess(self, test):
        self.note(test, "passed")

    def addSkip(self, test, reason):
        self.note(test, f"skipped: {reason}")

    def addFailure(self, test, err):
        super().addFailure(test, err)
        self.note(test, "wrong values after a kernel" if self.launch.called else "failed")

    def addError(self, test, err):
        super().addError(test, err)
        self.note(test, f"{err[0].__name__}: {err[1]}")

    def addSubTest(self, test, subtest, err):
        if err:
            (self.addFailure if err[0] is AssertionError else self.addError)(test, err)


def main():
    from numba.cuda.dispatcher import _Kernel

    # Four seconds are too few for a child to import Numba on a busy machine.
    importlib.import_module(IPC_MODULE).FUTURE_TIMEOUT = 600
    with mock.patch.object(_Kernel, "launch", autospec=True, side_effect=_Kernel.launch) as launch:
        tests = unittest.defaultTestLoader.loadTestsFromNames(MODULES)
        result = unittest.TextTestRunner(resultclass=partial(Outcomes, launch)).run(tests)
    Path(sys.argv[2]).write_text(json.dumps(result.by_test))


if __name__ == "__main__":
    main()
elif __name__ == "__mp_main__":
    make_copies_synchronous()
