"""`devalloc doctor`, on the simulated device."""

import os
import re
import shutil
import unittest

from command_test import PROGRAMS, THREADS, CommandTest
from harness import BUILD, COMMAND, SHIM, SIM


class Doctor(CommandTest):
    def doctor(self, *words, problems=0, **options):
        text = self.devalloc(
            "doctor", "--simulate", *words, status=min(problems, 1), **options
        ).stdout
        self.assertEqual(len(re.findall(r"^  PROBLEM .*\n {11}\S", text, re.M)), problems, text)
        return text

    def copy(self, contents, mode=0o755):
        (self.folder / "app").write_bytes(contents)
        (self.folder / "app").chmod(mode)
        return "./app"

    def test_healthy_machine(self):
        settings = {"DEVALLOC_TRACE": "t.csv", "devalloc_limit": "1M", "DEVALLOC_SIM_DEVICES": 2}
        text = self.doctor(THREADS, preload=True, DEVALLOC_STATS="off", **settings)
        for part in [str(SHIM), "CUDA 13.0", "device 1:", "LIMIT=1M\n", "links the CUDA driver"]:
            self.assertIn(part, text)
        self.assertRegex(text, r"served them with \d\d? driver allocations")
        self.assertNotRegex(text, r"ratio|\d us")
        self.assertEqual(os.listdir(self.folder), [])

    def test_only_changed_settings_are_listed(self):
        self.assertIn("\nSettings\n  ok       every setting has its default\n\n", self.doctor())
        self.assertIn("\nSettings\n  ok       DEVALLOC_KEEP=all\n\n", self.doctor("--keep=all"))

    def test_a_mig_instance_is_named(self):
        self.assertIn("a MIG instance", self.doctor(DEVALLOC_SIM_MIG="on"))
        self.assertNotIn("MIG", self.doctor())

    def test_ratio_is_printed_for_a_driver_that_is_not_labelled_simulated(self):
        driver = (SIM / "libcuda.so.1").read_bytes()
        unlabelled = driver.replace(b"devalloc_sim_device", b"devalloc_sim_unseen")
        (self.folder / "libcuda.so.1").write_bytes(unlabelled)
        text = self.devalloc("doctor", LD_LIBRARY_PATH=self.folder).stdout
        without, with_shim, ratio = map(float, re.findall(r"\d+\.\d\d", text.split("free: ")[1]))
        self.assertAlmostEqual(ratio, without / with_shim, delta=0.1 * ratio + 0.01)

    def test_drivers_that_do_not_work(self):
        (self.folder / "libcuda.so.1").write_text("not a library")
        done = self.devalloc("doctor", status=1, LD_LIBRARY_PATH=self.folder)
        self.assertIn("no CUDA driver", done.stdout)
        self.assertIn("CUDA_VISIBLE_DEVICES", self.doctor(problems=1, DEVALLOC_SIM_DEVICES=0))
        self.assertIn("stub", self.doctor(problems=1, DEVALLOC_SIM_FAIL="cuInit:1:34"))
        text = self.doctor(problems=1, DEVALLOC_SIM_FAIL="cuMemAlloc:1+")
        self.assertIn("even without devalloc it fails: cuMemAlloc: CUDA_ERROR_OUT_OF_MEMORY", text)

    def test_missing_features_are_problems_only_when_asked_for(self):
        old = {"DEVALLOC_SIM_DRIVER_VERSION": 12040, "DEVALLOC_SIM_VMM": "off"}
        self.assertEqual(self.doctor(**old).count("is not available"), 2)
        self.doctor("--free=deferred", "--backing=vmm", problems=2, **old)
        self.assertIn("managed memory is not", self.doctor("--pool=pinned", problems=1, **old))

    def test_bad_settings(self):
        self.assertIn("not valid: 1", self.doctor(problems=1, DEVALLOC_FREE="soon"))
        self.assertIn("more than this device", self.doctor("--arena-size=1T", problems=1))

    def test_command_without_its_library(self):
        alone = shutil.copy(COMMAND, self.folder)
        done = self.run_program(alone, "doctor", preload=False, status=None)
        if "the library is" in done.stdout:
            self.skipTest("devalloc is installed on this machine")
        self.assertIn("libdevalloc.so is missing", done.stdout)
        self.run_program(alone, "run", "true", preload=False, status=125)

    def test_shared_runtime(self):
        shared = self.nvcc_program(BUILD / "examples/malloc_large")
        self.assertIn("shared CUDA runtime, libcudart.so.", self.doctor(shared))

    def test_pooled_kinds(self):
        text = self.doctor("--pool=pinned,managed")
        for part in ["device memory is left to the driver", "not run on hardware", "served them"]:
            self.assertIn(part, text)
        self.assertNotRegex(self.doctor(), "managed|pinned")
        text = self.doctor("--pool=managed", problems=1, DEVALLOC_SIM_CONCURRENT_MANAGED_DEVICES=0)
        self.assertIn("DEVALLOC_POOL=managed is not available", text)

    def test_the_self_test_takes_neither_the_profile_nor_the_amount_to_keep(self):
        text = self.doctor("--keep=0", "--profile=p.folded")
        self.assertRegex(text, r"(?s)KEEP=0\n.*almost every free.*served them with \d\d? driver")
        self.assertEqual(os.listdir(self.folder), [])

    def test_what_defeats_a_preload(self):
        elf = THREADS.read_bytes()
        self.assertIn("fully static", self.doctor(PROGRAMS / "fully_static", problems=1))
        self.assertIn("no program", self.doctor("absent", problems=1))
        cases = [
            ("setuid", elf, 0o4755),
            ("not executable", elf, 0o644),
            ("another architecture", elf[:18] + b"\xf3\0" + elf[20:], 0o755),
            ("damaged", elf[:70], 0o755),
        ]
        for finding, contents, mode in cases:
            self.assertIn(finding, self.doctor(self.copy(contents, mode), problems=1))

    def test_programs_that_may_load_cuda_later(self):
        self.assertIn("does not link CUDA", self.doctor("sh"))
        self.assertIn("script for /bin/sh", self.doctor(self.copy(b"#! /bin/sh\ntouch ran\n")))
        self.assertFalse((self.folder / "ran").exists())
        for program in "sh", "./app":
            self.assertIn("RTLD_DEEPBIND", self.doctor(program))


if __name__ == "__main__":
    unittest.main()
