"""The whole suite on a GPU; skipped where there is none. Arguments go to unittest."""

import os
import sys
import unittest

os.environ["TEST_DEVICE"] = "gpu"

from runner import SKIPPED, ask

if __name__ == "__main__":
    device = ask("device_name", "driver")
    if device.returncode or "simulated" in device.stdout:
        print(f"No GPU: {(device.stderr or device.stdout).strip()}")
        sys.exit(SKIPPED)
    print(f"Running on {device.stdout}", end="", flush=True)
    modules = ["same", "promises", "policy", "waiting", "kinds", "ipc", "faults"]
    unittest.main(module=None, defaultTest=[f"test_{name}" for name in modules], verbosity=2)
