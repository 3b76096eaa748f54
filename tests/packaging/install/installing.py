"""What the tests of installing share. Each way to get devalloc must give a copy that serves a
program, with the sources and the build gone."""

import json
import os
import shutil
import sys
from pathlib import Path

from harness import BUILD, ROOT, ProcessTest, installed

HERE = Path(__file__).resolve().parent
TOOLKIT = os.environ["TEST_TOOLKIT"]
UNOPTIMISED = "-Doptimization=0"  # for a quicker build
PLAIN = {"preload": False, "simulate": False}


class InstallTest(ProcessTest):
    def tool(self, *command, **variables):
        installed(shutil.which(command[0]))
        return self.run_program(*command, **PLAIN, **variables).stdout

    def repository(self):
        """A URL for the files as they are now, committed or not."""
        origin = self.folder / "origin.git"
        git = ["git", f"--git-dir={origin}", f"--work-tree={ROOT}"]
        self.tool("git", "init", "--bare", origin)
        self.tool(*git, "add", "--all", ROOT)
        self.tool(*git, "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Test")
        return origin.as_uri()

    def configured_clone(self, *options):
        source = self.folder / "source"
        self.tool("git", "clone", self.repository(), source)
        options = "-Dtests=disabled", f"-Dtoolkit={TOOLKIT}", UNOPTIMISED, *options
        self.tool("meson", "setup", source / "build", source, *options)
        return source

    def example(self):
        return installed(BUILD / "examples/malloc_large")

    def served(self, statistics):
        (arena,) = json.loads((self.folder / statistics).read_text())["arenas"]
        return arena["allocations"]

    def assert_serves(self, command, prefix):
        link = self.folder / "link"
        link.unlink(missing_ok=True)
        link.symlink_to(command)
        report = self.tool(link, "doctor", "--simulate")
        self.assertIn(f"the library is {prefix}/", report)
        self.assertIn("devalloc served them", report)
        words = ["run", "--simulate", "--trace=t.csv", self.example(), "--allocations", "100"]
        done = self.run_program(command, *words, **PLAIN)
        self.assertIn("100 allocations, 100 frees", done.stderr)
        self.tool(command, "report", "--strategy=tlsf", "t.csv")

    def pip_install(self, prefix, requirement, *options):
        """Makes a virtual environment in `prefix`, and checks what pip puts there."""
        self.tool(sys.executable, "-m", "venv", prefix)
        python = prefix / "bin/python"
        self.tool(python, "-m", "pip", "install", *options, requirement)
        self.assert_serves(prefix / "bin/devalloc", prefix)
        self.assertNotIn("jansson", self.tool("readelf", "--dynamic", prefix / "bin/devalloc"))

        ask = "import devalloc; print(devalloc.library_path(), devalloc.is_preloaded())"
        self.assertEqual(self.tool(python, "-I", "-c", ask), f"{prefix}/lib/libdevalloc.so False\n")
        under = self.tool(prefix / "bin/devalloc", "run", "--simulate", python, "-I", "-c", ask)
        self.assertRegex(under, f"^{prefix}/lib/.* True$")
        self.assertEqual(len(list(prefix.glob("lib/*/site-packages/devalloc/py.typed"))), 1)
