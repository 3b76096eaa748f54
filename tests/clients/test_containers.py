"""Thrust's and CUB's allocators, built with -cudart shared."""

import unittest

from preloading import PreloadTest

from harness import BUILD


class Containers(PreloadTest):
    def check(self, library):
        command = BUILD / "tests/clients/containers", library
        self.assertEqual(self.run_program(*command, preload=False).stdout, "done\n")
        done, stats = self.run_for_stats(*command)
        self.assertEqual(done.stdout, "done\n")
        # The first regions are of 2 MiB, and CUB holds 3 MiB.
        self.assert_served(stats, 100, most_from_driver=2)

    def test_thrust(self):
        self.check("thrust")

    def test_cub(self):
        self.check("cub")


if __name__ == "__main__":
    unittest.main()
