"""The watcher keeps a pipe or a terminal open for as long as the process does, and no longer."""

import os
import pty
import select
import subprocess
import unittest

from ending_test import NOBODY, WATCHED, EndingTest, as_user, status_of, watchers_of

from harness import environment

TABLE = {"DEVALLOC_STATS": "stderr", "DEVALLOC_TRACE": ""}


class Daemons(EndingTest):
    def assert_caller_is_released(self, way, steps, channel=os.pipe, **options):
        ours, theirs = channel()
        self.addCleanup(os.close, ours)
        env = environment(**TABLE | options)
        process = subprocess.Popen([*way, *steps.split()], stdout=theirs, stderr=theirs, env=env)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        os.close(theirs)
        hang_up = select.poll()
        hang_up.register(ours, select.POLLHUP)
        self.wait_until(lambda: hang_up.poll(0))
        self.assertIsNone(process.poll())

    def test_a_terminal(self):
        self.assert_caller_is_released(WATCHED, "use keep detach", pty.openpty)

    def test_one_with_no_descriptor_left(self):
        self.assert_caller_is_released(WATCHED, "use keep detach")

    def test_one_whose_main_thread_has_ended(self):
        self.assert_caller_is_released(WATCHED, "use keep detach-in-thread")

    def test_one_whose_trace_goes_to_the_pipe(self):
        self.assert_caller_is_released(WATCHED, "use keep detach", DEVALLOC_TRACE="/dev/stderr")

    def test_one_that_hides_its_descriptors(self):
        command, program, options = self.copy_for_others()
        way = [*(as_user(NOBODY) if os.geteuid() == 0 else []), command, "run", program]
        self.assert_caller_is_released(way, "undumpable use keep detach", **options)


class Others(EndingTest):
    def assert_table_comes_after(self, looks, process):
        (watcher,) = watchers_of(process.pid)
        enough = int(status_of(watcher, "voluntary_ctxt_switches")) + looks
        self.wait_until(lambda: int(status_of(watcher, "voluntary_ctxt_switches")) >= enough)
        process.kill()
        self.assertIn("1 allocations", process.stderr.read())

    def test_the_looks_do_not_grow_rare(self):
        """Intervals that doubled would fit six into the minute that this waits at most."""
        self.assert_table_comes_after(8, self.start(WATCHED, "use keep wait", **TABLE))

    def test_one_whose_main_thread_has_ended(self):
        self.assert_table_comes_after(4, self.start(WATCHED, "use keep wait-in-thread", **TABLE))

    def test_another_users_in_a_container(self):
        self.need_root()
        command, program, options = self.copy_for_others()
        way = [*self.need("setpriv", "--bounding-set=-sys_ptrace"), command, "run"]
        way += [*as_user(NOBODY), program]
        self.assert_table_comes_after(4, self.start(way, "use keep wait", **TABLE | options))


if __name__ == "__main__":
    unittest.main()
