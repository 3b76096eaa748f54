"""Builds programs with GCC's offload compiler, to run with the simulated device's host kernels."""

import shutil

from harness import ProcessTest, installed

# GCC checks its PTX with any ptxas on PATH, and CUDA 13's refuses GCC's default architecture.
FOR_THE_GPU = "-foffload=nvptx-none", "-foffload-options=-misa=sm_75"
# With these, a program fails rather than fall back to the host unseen.
ON_THE_DEVICE = {
    "DEVALLOC_SIM_KERNELS": "host",
    "DEVALLOC_STATS": "off",
    "ACC_DEVICE_TYPE": "nvidia",
    "OMP_TARGET_OFFLOAD": "mandatory",
}
SETTINGS = {
    "the defaults": {},
    "deferred": {"DEVALLOC_FREE": "deferred"},
    "vmm": {"DEVALLOC_BACKING": "vmm"},
    "poison,guard": {"DEVALLOC_CHECK": "poison,guard"},
}


class OffloadTest(ProcessTest):
    @classmethod
    def setUpClass(cls):
        installed(shutil.which("nvptx-none-as"))

    def compile(self, *words, compiler="gcc-12"):
        command = installed(shutil.which(compiler)), "-O2", *FOR_THE_GPU, *words
        self.run_program(*command, preload=False, simulate=False)
