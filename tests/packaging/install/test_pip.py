"""pip install from a git URL. It downloads the build requirements of pyproject.toml."""

import unittest

from installing import UNOPTIMISED, InstallTest


class Pip(InstallTest):
    def test_git_url_into_a_folder_with_a_space_and_with_no_toolkit(self):
        prefix, log = self.folder / "my tools", self.folder / "log"
        options = f"--config-settings=setup-args={UNOPTIMISED}", f"--log={log}"
        self.pip_install(prefix, f"git+{self.repository()}", *options)
        self.assertRegex(log.read_text(), r"CUDA toolkit *: .*/site-packages/nvidia/cu13\n")

        self.tool(prefix / "bin/python", "-m", "pip", "uninstall", "--yes", "devalloc")
        self.assertEqual([path for path in prefix.rglob("*devalloc*") if path.is_file()], [])


if __name__ == "__main__":
    unittest.main()
