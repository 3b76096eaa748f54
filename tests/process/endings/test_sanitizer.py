"""`devalloc run` with a program that has GCC's AddressSanitizer."""

import unittest

from ending_test import PROGRAM, EndingTest

from harness import COMMAND, SHIM

SANITIZED = PROGRAM.with_name("sanitized")
RUN = [COMMAND, "run", SANITIZED]


class Sanitizer(EndingTest):
    def test_it_is_put_first_and_still_finds_faults(self):
        # The user's option overrides ours, so only the order can satisfy it.
        strict = {"preload": False, "ASAN_OPTIONS": "verify_asan_link_order=1"}
        self.assertEqual(self.play(RUN, "use keep", **strict).stderr, "")
        self.assert_recorded("normal", 1, 0)
        self.empty_folder()
        done = self.play(RUN, "use keep overflow=1", status=1, **strict)
        self.assertIn("heap-buffer-overflow", done.stderr)
        self.assert_recorded("abrupt", 1, 0)

    def test_the_programs_children_do_not_get_it(self):
        self.assertEqual(self.play(RUN, "show-preloads").stdout, f"{SHIM}\n")

    def test_the_users_own_preload_of_it_stays(self):
        library = self.run_program("gcc", "-print-file-name=libasan.so").stdout.strip()
        options = {"preload": [library], "ASAN_OPTIONS": "detect_leaks=0"}
        self.assertEqual(self.play(RUN, "show-preloads", **options).stdout, f"{library}:{SHIM}\n")

    def test_a_script_may_start_the_program(self):
        done = self.play([COMMAND, "run", "sh", "-c", '"$0" use keep _exit', SANITIZED], "")
        self.assertEqual(done.stderr, "")
        self.assert_recorded("_exit", 1, 0)


if __name__ == "__main__":
    unittest.main()
