"""Each way to get devalloc gives a copy that serves a program, with the sources and build gone.

The builds are not optimised, to keep this quick.
"""

import os
import shutil
import unittest

from harness import BUILD, ROOT, ProcessTest

TOOLKIT = os.environ["TEST_TOOLKIT"]
OPTIONS = ["-Doptimization=0", f"-Dtoolkit={TOOLKIT}"]
PLAIN = {"preload": False, "simulate": False}


class Install(ProcessTest):
    def tool(self, *command, **variables):
        if not shutil.which(command[0]) and not os.environ.get("TEST_ALL_INSTALLED"):
            self.skipTest(f"needs {command[0]}")
        return self.run_program(*command, **PLAIN, **variables).stdout

    def clone(self):
        """Of the files as they are now, committed or not."""
        origin = self.folder / "origin.git"
        git = ["git", f"--git-dir={origin}", f"--work-tree={ROOT}"]
        self.tool("git", "init", "--bare", origin)
        self.tool(*git, "add", "--all", ROOT)
        self.tool(*git, "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Test")
        self.tool("git", "clone", origin.as_uri(), "source")
        return self.folder / "source"

    def configure(self, source, *options):
        self.tool(
            "meson", "setup", source / "build", source, "-Dtests=disabled", *OPTIONS, *options
        )

    def assert_serves(self, prefix, bin_folder):
        command = prefix / bin_folder / "devalloc"
        (self.folder / "link").unlink(missing_ok=True)
        (self.folder / "link").symlink_to(command)
        report = self.tool("./link", "doctor", "--simulate")
        self.assertIn(f"the library is {prefix}/", report)
        self.assertIn("devalloc served them", report)
        self.assertTrue((prefix / "share/bash-completion/completions/devalloc").exists())
        self.assertEqual(len(list(prefix.glob("share/man/man1/devalloc.1*"))), 1)
        program = BUILD / "examples/malloc_large"
        if not program.exists():
            self.skipTest("needs nvcc")
        words = ["run", "--simulate", "--trace=t.csv", program, "--allocations", "100"]
        done = self.run_program(command, *words, **PLAIN)
        self.assertIn("100 allocations, 100 frees", done.stderr)
        self.tool(command, "report", "--strategy=tlsf", "t.csv")

    def test_clone_under_a_prefix_with_spaces_that_is_then_moved(self):
        source, prefix = self.clone(), self.folder / "my tools"
        self.configure(source, f"--prefix={prefix}", "--libdir=lib64/deep", "--bindir=opt/bin")
        self.tool("meson", "install", "-C", source / "build", DESTDIR="")
        shutil.rmtree(source)
        self.assert_serves(prefix, "opt/bin")
        self.assert_serves(prefix.rename(self.folder / "moved"), "opt/bin")

    def test_debian_package_built_from_the_tarball(self):
        self.tool("dpkg-deb", "--version")
        source = self.clone()
        self.configure(source)
        self.tool("meson", "dist", "-C", source / "build", "--no-tests", "--formats=gztar")
        self.tool("tar", "xf", *source.glob("build/meson-dist/devalloc-*.tar.gz"))
        shutil.rmtree(source)
        (unpacked,) = self.folder.glob("devalloc-*")
        script = unpacked / "scripts/build-deb"
        package = self.tool(script, *OPTIONS, "packages", CUDA_HOME=TOOLKIT).strip()
        shutil.rmtree(unpacked)
        self.assertRegex(self.tool("dpkg-deb", "-f", package, "Depends"), r"libc6.*libjansson")
        self.tool("dpkg-deb", "-x", package, "root")
        self.assert_serves(self.folder / "root/usr", "bin")
        # In a folder that the loader searches, the simulated driver would hide the real one.
        (driver,) = self.folder.glob("root/**/libcuda.so.1")
        self.assertEqual(driver.parts[-3:-1], ("devalloc", "sim"))


if __name__ == "__main__":
    unittest.main()
