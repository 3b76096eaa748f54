"""devalloc doctor --full, with the real scenarios and with some that go wrong."""

import json
import re
import shutil
import unittest

from harness import BUILD, COMMAND, SIM, ProcessTest, installed

GIB = 1 << 30
FAULTY = """#!/bin/sh
echo >>"$1.runs"
run=$(wc -l <"$1.runs")
case $1:$LD_PRELOAD in
:*) printf '%s always\\n' $SCENARIOS ;;
prints_other:*libdevalloc*) printf 'same: 1\\nfreed: 0\\n' ;;
prints_other:*) printf 'same: 1\\nfreed: 1\\n' ;;
hangs:*libdevalloc*) sleep 600 ;;
always_fails:*) printf 'a warning\\nthe cause\\n' >&2; exit 1 ;;
needs_more:*) echo it needs more >&2; exit 77 ;;
fails_twice:*libdevalloc*) [ "$run" -gt 4 ] || { echo the cause >&2; exit 1; } ;;
machine_gives_way:*) [ "$run" = 1 ] ;;
always_varies:*) echo "$run" ;;
esac
"""
# Runs a command where /dev has WSL's device.
AS_WSL = """
    mkdir dev && mount -t tmpfs none dev && touch dev/dxg dev/null &&
    mount --bind /dev/null dev/null && mount --rbind dev /dev && exec "$@"
"""


class FullDoctorTest(ProcessTest):
    def examine(self, *command, status=0, **options):
        words = *command, "doctor", "--full", "--simulate"
        options |= {"preload": False, "simulate": False}
        return self.run_program(*words, status=status, **options).stdout

    def assertAllAgree(self, said, least):
        same = re.search(r"(\d+) the same, 0 different, 0 failing.*, 0 unsteady, 0 not run", said)
        self.assertTrue(same and int(same[1]) >= least, said)
        self.assertTrue(said.endswith("\nNo problem found.\n"), said)


class RealScenarios(FullDoctorTest):
    def watch(self, *command, **options):
        """Returns the report, the most memory that a scenario held, and the kernels launched."""
        counted = {"DEVALLOC_SIM_COUNTS": self.folder / "%p.json", "DEVALLOC_SIM_MEMORY": "4G"}
        said = self.examine(*command, COMMAND, **counted, **options)
        counts = [json.loads(path.read_text()) for path in self.folder.glob("*.json")]
        peak = max(each["peakBytes"] for each in counts)
        return said, peak, sum(each.get("cuLaunchKernel", 0) for each in counts)

    def test_every_scenario_is_the_same(self):
        said, peak, launches = self.watch()
        self.assertAllAgree(said.partition("bug report")[2], 100)
        self.assertEqual((peak, launches > 0), (4 * GIB, True))

    def test_an_integrated_gpu_is_not_filled(self):
        said, peak, launches = self.watch(DEVALLOC_SIM_INTEGRATED="on")
        self.assertAllAgree(said, 60)
        self.assertRegex(said, r"(?s)fill the device: an integrated.*skipped \d\d .*it fills the")
        self.assertEqual((peak < 2 * GIB, launches > 0), (True, True))

    def test_wsl_is_not_filled(self):
        unshare = installed(shutil.which("unshare")), "--map-root-user", "--mount"
        if self.run_program(*unshare, "true", status=None, preload=False).returncode:
            self.skipTest("needs a mount namespace")
        said, peak, _ = self.watch(*unshare, "sh", "-c", AS_WSL, "sh", DEVALLOC_SIM_SPILL="on")
        self.assertAllAgree(said, 60)
        self.assertIn("fill the device: under WSL", said)
        self.assertLess(peak, 2 * GIB)

    def test_no_kernel_faults_under_mps(self):
        for mps in {"DEVALLOC_SIM_MPS": "on"}, {"CUDA_MPS_PIPE_DIRECTORY": self.folder}:
            said, peak, launches = self.watch(**mps)
            self.assertAllAgree(said, 100)
            self.assertRegex(said, r"(?s)kernel fault: MPS.*skipped \d .*it makes a kernel fault")
            self.assertEqual((peak, launches), (4 * GIB, 0))

    def test_an_older_driver_runs_what_it_has(self):
        for version, least in (12000, 90), (12040, 105), (12080, 110):
            said = self.examine(COMMAND, DEVALLOC_SIM_DRIVER_VERSION=version)
            self.assertAllAgree(said, least)
            self.assertIn("because it needs a newer driver", said)
        said = self.examine(COMMAND, DEVALLOC_SIM_DRIVER_VERSION=11080)
        self.assertIn("skipped every scenario", said)


class FaultyScenarios(FullDoctorTest):
    def setUp(self):
        super().setUp()
        for folder in ("src/cli", "tests/conformance/program"):
            (self.folder / folder).mkdir(parents=True)
        for part in ("src/shim", "src/sim"):
            (self.folder / part).symlink_to(BUILD / part)
        program = self.folder / "tests/conformance/program/conformance"
        program.write_text(FAULTY)
        program.chmod(0o755)
        self.command = shutil.copy(COMMAND, self.folder / "src/cli")

    def test_each_fault_is_named_and_blamed_rightly(self):
        scenarios = "fine prints_other hangs always_fails needs_more"
        said = self.examine(self.command, status=1, SCENARIOS=scenarios)
        self.assertRegex(said, r"note +always_fails .*not devalloc's fault.*the cause")
        self.assertIn("skipped 1 scenario because it needs more", said)
        summary = said.partition("bug report")[2]
        self.assertRegex(
            summary, r'prints_other .*"freed: 0" in place of "freed: 1"\n.*hangs .*hung'
        )
        self.assertIn("1 the same, 2 different, 1 failing without devalloc too, 1 skipped", summary)

    def test_devalloc_is_not_blamed_for_what_does_not_repeat(self):
        scenarios = "fine fails_twice machine_gives_way always_varies"
        said = self.examine(self.command, SCENARIOS=scenarios)
        self.assertRegex(said.partition("bug report")[2], r"fails_twice .*unsteady.*the cause")
        self.assertIn("0 different, 0 failing without devalloc too, 0 skipped, 3 unsteady", said)
        self.assertTrue(said.endswith("but 3 scenarios gave no answer.\n"), said)

    def test_a_cuda_12_driver_gets_the_stand_in_runtime(self):
        driver = (SIM / "libcuda.so.1").read_bytes()
        unlabelled = driver.replace(b"devalloc_sim_device", b"devalloc_sim_unseen")
        (self.folder / "libcuda.so.1").write_bytes(unlabelled)
        options = {"LD_LIBRARY_PATH": f"{self.folder}:{SIM}", "SCENARIOS": "fine", "preload": False}
        for version in 12080, 13000:
            words = self.command, "doctor", "--full"
            said = self.run_program(*words, DEVALLOC_SIM_DRIVER_VERSION=version, **options).stdout
            self.assertEqual("stand-in takes its place" in said, version < 13000)


if __name__ == "__main__":
    unittest.main()
