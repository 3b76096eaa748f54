"""Writing statistics and traces harms no program, and survives what programs do."""

import unittest

from ending_test import BARE, BLOCK, NOBODY, WATCHED, EndingTest


class Stderr(EndingTest):
    def test_a_file_that_takes_descriptor_2_is_left_alone(self):
        talkative = [
            {"DEVALLOC_STATS": "stderr", "DEVALLOC_CHECK": "leaks", "DEVALLOC_TRACE": "no/t.csv"},
            {"DEVALLOC_STATS": "/dev/stderr", "DEVALLOC_TRACE": "/dev/stderr"},
        ]
        for options in talkative:
            for end in ("", "_exit", "raw-exit"):
                for way in self.each_way():
                    self.play(way, f"data-on-stderr use keep {end}", **options)
                    self.assertEqual((self.folder / "data").read_text(), "DATA")

    def test_so_is_one_in_a_program_started_without_stderr(self):
        script = '"$0" data-on-stderr use keep 2>&-'
        self.play(["sh", "-c", script, *BARE], "", DEVALLOC_STATS="stderr")
        self.assertEqual((self.folder / "data").read_text(), "DATA")

    def test_the_watcher_still_has_the_first_stderr(self):
        said = self.play(WATCHED, "use keep data-on-stderr", DEVALLOC_STATS="stderr").stderr
        self.assertEqual((self.folder / "data").read_text(), "DATA")
        self.assertIn("1 allocations", said)
        self.assertNotIn("normal", said)

    def test_a_process_that_only_imports_gets_a_table_and_one_that_does_nothing_gets_none(self):
        self.start(BARE, "use keep export wait")
        table = {"DEVALLOC_STATS": "stderr", "DEVALLOC_TRACE": ""}
        self.assertEqual(self.play(BARE, "use", **table).stderr, "")
        self.assertRegex(self.play(BARE, "use import", **table).stderr, r"\A.*\n  seconds.*\n\Z")


class Seccomp(EndingTest):
    def each_start(self):
        """Without a filter, and with a harmless one that is older than the launch, as in Docker."""
        for before in ([], [*BARE, "forbid-reboot", "then"]):
            self.empty_folder()
            yield before + WATCHED

    def test_an_exit_after_sockets_are_forbidden(self):
        for steps in ("{}", "fork {}", "fork {} _exit", "use keep fork {}"):
            for way in self.each_start():
                self.assertEqual(self.play(way, steps.format("forbid-sockets")).stderr, "")

    def test_a_program_with_no_child_does_not_even_ask_about_filters(self):
        for way in self.each_start():
            self.play(way, "use keep forbid-prctl")
            self.assert_recorded("normal", 1, 0)

    def test_a_first_allocation_after_sockets_are_forbidden(self):
        for between in ([], ["then", *BARE]):
            for way in self.each_start():
                said = self.play([*way, "forbid-sockets", *between], "use keep").stderr
                self.assertRegex(said, r"\Adevalloc: a seccomp filter .*\n\Z")
                self.assert_recorded("normal", 1, 0)

    def test_a_filter_that_is_older_than_the_launch_costs_nothing(self):
        for way in self.each_start():
            self.assertEqual(self.play(way, "use keep raw-exit").stderr, "")
            self.assert_recorded("abrupt", 1, 0)


class Survival(EndingTest):
    def test_clearenv(self):
        for way, end, ending in [(BARE, "", "normal"), (WATCHED, "raw-exit", "abrupt")]:
            self.empty_folder()
            self.play(way, f"clearenv use keep {end}", RANK=3)
            self.assert_recorded(ending, 1, 0)
            self.assertEqual(self.stats()["rank"], 3)

    def test_a_variable_that_is_removed_alone_stays_so(self):
        self.play(BARE, "unset-trace use keep")
        self.assertEqual(self.names(), ["s.json"])

    def test_a_later_setuid_in_a_folder_closed_to_the_new_user(self):
        self.need_root()
        for steps in (f"use keep setuid={NOBODY} pairs=500", f"setuid={NOBODY} use keep pairs=500"):
            for way in self.each_way():
                self.assertEqual(self.play(way, steps).stderr, "")
                self.assert_recorded("normal", 501, 500)
            self.empty_folder()
            self.assertEqual(self.play(WATCHED, f"{steps} raw-exit").stderr, "")
            self.assert_recorded("abrupt", 501, 500)

    def test_the_profile_too_is_opened_before_setuid(self):
        self.need_root()
        done = self.play(BARE, f"use keep setuid={NOBODY} _exit", DEVALLOC_PROFILE="p.txt")
        self.assertEqual(done.stderr, "")
        self.assertRegex((self.folder / "p.txt").read_text(), rf"\A.* {BLOCK}\n\Z")

    def test_children_write_nothing_and_change_nothing(self):
        for child in ("vfork", "fork", "fork=1", "clone", "clone=1"):
            for way in self.each_way():
                with self.subTest(child=child, way=way):
                    done = self.play(way, f"use pairs=100 keep {child} pairs=100 free keep")
                    self.assertEqual(done.stderr, "")
                    self.assert_recorded("normal", 202, 201)

    def test_without_shared_memory_only_the_watcher_is_lost(self):
        for way in self.each_way():
            said = self.play(way, "refuse-segments use keep fork=1 pairs=500").stderr
            self.assertEqual(said.count("would lose the statistics"), way is WATCHED)
            self.assert_recorded("normal", 501, 500)

    def test_a_program_that_ignores_its_children(self):
        self.assertEqual(self.play(WATCHED, "ignore-children use keep raw-exit").stderr, "")
        self.assert_recorded("abrupt", 1, 0)

    def test_a_namespace_for_the_programs_children_is_not_used_up(self):
        unshare = self.need("unshare", "--pid")
        self.assertEqual(self.play(unshare + WATCHED, "use keep fork").stderr, "")
        self.assert_recorded("normal", 1, 0)

    def test_exit_on_the_smallest_stack(self):
        for way in self.each_way():
            done = self.play(way, "use keep exit-on-small-stack", DEVALLOC_CHECK="leaks")
            self.assert_recorded("normal", 1, 0)
            self.assertIn("never freed", done.stderr)


if __name__ == "__main__":
    unittest.main()
