"""usage: run.py TARGET SEED_FOLDER...   Runs a libFuzzer target briefly, seeded by TEST_SEED."""

import os
import subprocess
import sys
import tempfile

from harness import BUILD

RUNS = 10_000

program = BUILD / "tests/unit/fuzz" / sys.argv[1]
if not program.exists():
    print("needs clang")
    sys.exit(1 if os.environ.get("TEST_ALL_INSTALLED") else 77)

seed = os.environ.get("TEST_SEED") or "1"
print(f"TEST_SEED={seed}", flush=True)
options = [f"-seed={seed}", f"-runs={RUNS}", "-max_len=5000", "-close_fd_mask=2", "-verbosity=0"]
# What the fuzzer learns goes into the first folder, and a failing input beside the program.
with tempfile.TemporaryDirectory() as corpus:
    command = [program, *options, f"-artifact_prefix={program}-", corpus, *sys.argv[2:]]
    sys.exit(subprocess.run(command, check=False).returncode)
