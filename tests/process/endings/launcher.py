"""launcher.py COMMAND...: adopts orphans, starts the command ten times, and waits for any child."""

import contextlib
import ctypes
import os
import sys

PR_SET_CHILD_SUBREAPER = 36

ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1)
for _ in range(10):
    worker = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ)
    assert os.wait()[0] == worker
# An orphan is adopted before wait() returns its parent, so any stranger is here by now.
with contextlib.suppress(ChildProcessError):
    sys.exit(f"a stranger: {os.waitpid(-1, os.WNOHANG)}")
