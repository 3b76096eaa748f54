"""The shim's dlsym is the C library's in all but the hooks, and it shares a process politely."""

import unittest

from preloading import DRIVER, PROGRAMS, PreloadTest, exports

from harness import SHIM

MARKERS = [PROGRAMS / f"lib{name}_marker.so" for name in ("first", "second", "local")]


class Fidelity(PreloadTest):
    def answers(self, *driver, **options):
        """Maps (caller, handle, name) to (file, errno, dlerror)."""
        done = self.run_program(PROGRAMS / "look_ups", *MARKERS, *driver, **options)
        rows = [line.split("\t") for line in done.stdout.splitlines()]
        return {tuple(row[:3]): tuple(row[3:]) for row in rows}

    def assert_faithful(self, *driver):
        plain, preloaded = self.answers(*driver, preload=False), self.answers(*driver)
        self.assertEqual(plain.keys(), preloaded.keys())
        for question, (file, errno, error) in plain.items():
            _, handle, name = question
            given_file, given_errno, given_error = preloaded[question]
            with self.subTest(question):
                self.assertEqual(given_errno, errno)
                if name not in exports(SHIM):
                    self.assertEqual((given_file, given_error), (file, error))
                    continue
                # The text starts with the name of the library that asked, which may now be ours.
                self.assertEqual(given_error.partition(": ")[2], error.partition(": ")[2])
                if file == "-":
                    self.assertEqual(given_file, "-")
                elif handle != "next":
                    self.assertEqual(given_file, SHIM.name)

    def test_the_caller_decides_what_is_found(self):
        answers = self.answers()
        for question, file in {
            ("first", "next", "look_up_here"): "libsecond_marker.so",
            ("second", "next", "look_up_here"): "-",
            ("program", "next", "look_up_here"): "libfirst_marker.so",
            ("local", "default", "local_marker"): "liblocal_marker.so",
            ("program", "default", "local_marker"): "-",
        }.items():
            self.assertEqual(answers[question][0], file, question)

    def test_a_probe_finds_no_cuda_where_there_is_none(self):
        files = {file for (*_, name), (file, *_) in self.answers().items() if name[:2] == "cu"}
        self.assertEqual(files, {"-"})

    def test_without_cuda(self):
        self.assert_faithful()

    def test_with_a_local_driver(self):
        self.assert_faithful(DRIVER, "local")

    def test_with_a_global_driver(self):
        self.assert_faithful(DRIVER, "global")


class SecondInterposer(PreloadTest):
    def calls_seen(self, wrapped, way, call, *, in_front, **options):
        """Returns how often the other library saw `call`, and the shim's statistics."""
        other = PROGRAMS / f"libinterposer_{wrapped}.so"
        preload = [other, SHIM] if in_front else [SHIM, other]
        done, stats = self.run_for_stats(PROGRAMS / "ways", way, way, preload=preload, **options)
        self.assertEqual(done.stdout, "done\n")
        return done.stderr.splitlines().count(f"interposed {call}"), stats

    def test_of_a_libc_function(self):
        for in_front in (True, False):
            with self.subTest(in_front=in_front):
                seen, stats = self.calls_seen("libc", "resolver", "puts", in_front=in_front)
                self.assertEqual(seen, 1)
                self.assert_served(stats, 100)

    def test_of_an_allocation_call_in_front_sees_every_call(self):
        for wrapped, call in (("driver", "cuMemAlloc_v2"), ("runtime", "cudaMalloc")):
            with self.subTest(call):
                seen, stats = self.calls_seen(wrapped, f"linked-{wrapped}", call, in_front=True)
                self.assertEqual(seen, 100)
                self.assert_served(stats, 100)

    def test_of_the_runtime_behind_sees_what_is_passed_on(self):
        _, stats = self.calls_seen("runtime", "linked-runtime", "cudaMalloc", in_front=False)
        self.assert_served(stats, 100)
        preload = [SHIM, PROGRAMS / "libinterposer_runtime.so"]
        done = self.run_program(PROGRAMS / "steps", "+1", "+0", preload=preload)
        self.assertEqual(done.stderr.count("interposed cudaMalloc"), 2)

    def test_of_dlsym(self):
        for in_front in (True, False):
            for way in ("dlsym-driver", "resolver"):
                with self.subTest(way, in_front=in_front):
                    _, stats = self.calls_seen("dlsym", way, "", in_front=in_front)
                    self.assert_served(stats, 100)

    def test_of_dlsym_is_called_in_either_place(self):
        other = PROGRAMS / "libinterposer_dlsym.so"
        for preload in ([other, SHIM], [SHIM, other]):
            with self.subTest(preload):
                done = self.run_program(PROGRAMS / "look_ups", *MARKERS, preload=preload)
                self.assertIn("interposed dlsym missing\n", done.stderr)

    def test_of_dlsym_that_goes_straight_to_libc(self):
        for in_front, way in ((True, "linked-driver"), (False, "resolver")):
            with self.subTest(in_front=in_front):
                _, stats = self.calls_seen("blunt_dlsym", way, "", in_front=in_front)
                self.assert_served(stats, 100)


if __name__ == "__main__":
    unittest.main()
