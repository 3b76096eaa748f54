"""meson install."""

import shutil
import unittest

from installing import InstallTest


class Prefix(InstallTest):
    def test_clone_under_a_prefix_with_spaces_that_is_then_moved(self):
        prefix = self.folder / "my tools"
        source = self.configured_clone(
            f"--prefix={prefix}", "--libdir=lib64/deep", "--bindir=opt/bin"
        )
        self.tool("meson", "install", "-C", source / "build", DESTDIR="")
        shutil.rmtree(source)
        self.assertTrue((prefix / "share/bash-completion/completions/devalloc").exists())
        self.assertTrue((prefix / "share/man/man1/devalloc.1").exists())
        self.assert_serves(prefix / "opt/bin/devalloc", prefix)
        moved = prefix.rename(self.folder / "moved")
        self.assert_serves(moved / "opt/bin/devalloc", moved)


if __name__ == "__main__":
    unittest.main()
