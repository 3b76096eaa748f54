"""Programs built with a sanitizer, whose runtime calls dlsym before anything has been set up."""

import unittest

from preloading import PROGRAMS, PreloadTest


class Sanitized(PreloadTest):
    def check(self, sanitizer, **options):
        done, stats = self.run_for_stats(
            PROGRAMS / f"ways_{sanitizer}", "resolver", "linked-runtime", **options
        )
        self.assertEqual((done.stdout, done.stderr), ("done\n", ""))
        self.assert_served(stats, 100)

    def test_address(self):
        # Without this option, AddressSanitizer refuses every preloaded library.
        self.check("address", ASAN_OPTIONS="verify_asan_link_order=0")

    def test_thread(self):
        self.check("thread")


if __name__ == "__main__":
    unittest.main()
