"""clean_up.py COMMAND...: starts a worker, and then ends all its descendants as psutil advises."""

import subprocess
import sys

import psutil
from workers import work

work(None)
worker = subprocess.Popen(sys.argv[1:], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
worker.stdout.readline()
descendants = psutil.Process().children(recursive=True)
assert [each.pid for each in descendants] == [worker.pid], descendants
for each in descendants:
    each.terminate()
psutil.wait_procs(descendants)
