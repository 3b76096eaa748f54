"""Python frames, under every CPython that the machine has."""

import collections
import functools
import json
import os
import re
import subprocess
import sys
import unittest
from pathlib import Path

from profiling import ProfileCase

from harness import DEPS

SCRIPT = Path(__file__).with_name("frames.py")
KNOWN = range(10, 15)


@functools.cache
def interpreters():
    """Maps each that has ctypes to its minor version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    places = [*pyenv.glob("versions/3*/bin"), *DEPS.glob("conda-*/bin"), Path("/usr/bin")]
    paths = {sys.executable, *(place / "python3" for place in places)}
    found = {}
    for path in sorted({Path(path).resolve() for path in paths if Path(path).exists()}):
        probe = "import ctypes, sys; print(sys.version_info.minor)"
        done = subprocess.run([path, "-c", probe], capture_output=True, check=False)
        if done.returncode == 0:
            found[path] = int(done.stdout)
    print(*found, sep="\n")
    return found


def python_part(stack):
    frames = [re.fullmatch(r"(.*) \((?:.*/)?(.*:\d+)\)", frame) for frame in stack.split(";")]
    return ";".join(f"{frame[1]} ({frame[2]})" for frame in frames if frame)


class PythonFrames(ProfileCase):
    def each(self, check):
        for path, minor in interpreters().items():
            if minor in KNOWN:
                with self.subTest(path):
                    check(functools.partial(self.run_profiled, "-S", SCRIPT, program=path))

    def test_every_stack_equals_the_interpreters_own(self):
        def check(run):
            done = run("agreement")
            found = collections.Counter()
            for stack, size in self.written().items():
                self.assertNotRegex(stack, "PyEval|_PyObject|Py_RunMain")
                found[python_part(stack)] += size
            self.assertEqual((dict(found), done.stderr), (json.loads(done.stdout), ""))

        self.each(check)

    def test_a_leak_list_leads_with_the_scripts_line(self):
        def check(run):
            said = run("shapes", DEVALLOC_CHECK="leaks").stderr
            self.assertRegex(
                said, r"550 B in 50 blocks at allocate \(frames.py:\d+\)\n.*from größe"
            )
            self.assertNotIn("base_events", said)

        self.each(check)

    def test_shutdown_with_threads_still_allocating(self):
        def check(run):
            for _ in range(5):
                run("shutdown")
                (late,) = [stack for stack, size in self.written().items() if size == 12345]
                self.assertEqual(python_part(late), "")

        self.each(check)

    def test_a_frame_that_cannot_be_read_ends_the_stack(self):
        def check(run):
            run("unreadable")
            ((stack, size),) = self.written().items()
            self.assertRegex(f"{python_part(stack)} {size}", r"^unreadable \(frames.py:\d+\) 3$")

        self.each(check)

    def test_names_stay_text(self):
        def check(run):
            said = run("hostile", DEVALLOC_CHECK="leaks").stderr
            self.assertTrue(said.replace("\n", "").isprintable())
            (stack,) = self.written()
            self.assertRegex(stack, r";a\?b\?\?\[2J\?\?\? \(\?\?\?y+\.\.\.#\w{16}:\d+\);")

        self.each(check)

    def test_files_of_one_name_stay_apart(self):
        code = "import ctypes\n"
        code += "ctypes.CDLL('libcudart.so.13').cudaMalloc(ctypes.byref(ctypes.c_void_p()), 5)\n"
        paths = ["encoder/model.py", "decoder/model.py", "other/alone.py"]
        script = f"for path in {paths}: exec(compile({code!r}, path, 'exec'))"
        said = self.run_profiled(
            "-c", script, program=sys.executable, DEVALLOC_CHECK="leaks"
        ).stderr
        shown = [*paths[:2], "alone.py"]
        self.assertEqual(
            [re.findall(r"\((\S+\.py):2", stack)[0] for stack in self.written()], shown
        )
        self.assertCountEqual(re.findall(r"\((\S+\.py):2", said), shown)

    def test_an_unknown_version_gets_native_frames_and_one_line(self):
        others = [path for path, minor in interpreters().items() if minor not in KNOWN]
        if not others:
            self.skipTest("needs a CPython before 3.10")
        calls = "from ctypes import *\nfor _ in 1, 2:\n"
        calls += " CDLL('libcudart.so.13').cudaMalloc(byref(c_void_p()), 5)"
        for path in others:
            (line,) = self.run_profiled("-c", calls, program=path).stderr.splitlines()
            self.assertIn(f"cannot read the frames of this Python 3.{interpreters()[path]}.", line)
            ((stack, size),) = self.written().items()
            self.assertEqual((size, "PyEval" in stack), (10, True))


if __name__ == "__main__":
    unittest.main()
