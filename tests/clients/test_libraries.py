"""NVIDIA's runtimes and libraries each receive the hook for each variant that they ask for.

They cannot go on to run on the simulated device, so this is as far as they are tested.
"""

import os
import sys
import unittest
from pathlib import Path

from preloading import PreloadTest

from harness import DEPS, installed

HOST = Path(__file__).resolve().parent / "library_client.py"


def from_wheel(folder, name):
    return installed(next((DEPS / folder).glob(f"nvidia/*/lib/{name}"), DEPS / folder / name))


def from_toolkit(name):
    path = Path(os.environ["TEST_TOOLKIT"]) / "lib64" / name
    return path if path.exists() else from_wheel("cuda-math", name)


class Libraries(PreloadTest):
    def look_ups_of(self, function, *libraries):
        return self.spy_on(sys.executable, HOST, function, *libraries, asker=libraries[-1].name)

    def test_runtime_11(self):
        look_ups = self.look_ups_of("cudaMalloc", from_wheel("runtime-11", "libcudart.so.11.0"))
        self.assert_given(look_ups, "cuGetProcAddress", 0, "cuGetProcAddress")
        self.assert_runtime_is_hooked(look_ups)

    def check_newer_runtime(self, look_ups):
        self.assert_given(look_ups, "cuGetProcAddress_v2", 0, "cuGetProcAddress_v2")
        self.assert_given(look_ups, "cuGetProcAddress", 12000, "cuGetProcAddress_v2")
        self.assert_runtime_is_hooked(look_ups)

    def test_runtime_12(self):
        runtime = from_wheel("runtime-12", "libcudart.so.12")
        self.check_newer_runtime(self.look_ups_of("cudaMalloc", runtime))

    def test_runtime_13(self):
        runtime = from_wheel("runtime-13", "libcudart.so.13")
        self.check_newer_runtime(self.look_ups_of("cudaMalloc", runtime))

    def test_cublas(self):
        libraries = map(from_toolkit, ("libcublasLt.so.13", "libcublas.so.13"))
        self.check_newer_runtime(self.look_ups_of("cublasCreate_v2", *libraries))

    def test_cufft(self):
        look_ups = self.look_ups_of("cufftPlan1d", from_toolkit("libcufft.so.12"))
        self.assert_given(look_ups, "cuMemAlloc_v2", 0, "cuMemAlloc_v2")
        self.assert_given(look_ups, "cuMemFree_v2", 0, "cuMemFree_v2")


if __name__ == "__main__":
    unittest.main()
