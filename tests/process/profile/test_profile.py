"""DEVALLOC_PROFILE, on the simulated device."""

import itertools
import os
import platform
import shutil
import signal
import subprocess
import sys
import unittest

from profiling import HERE, MIB, ProfileCase, plugin, read_folded

from harness import COMMAND, SHIM, environment


class ContentTest(ProfileCase):
    def test_it_has_what_was_live_at_the_peak(self):
        expected = {"main;peak;load;cudaMalloc": 3 * MIB, "main;peak;scratch;cuMemAlloc": 4 * MIB}
        for settings in [
            {},
            {"DEVALLOC_STRATEGY": "native"},
            {"DEVALLOC_FREE": "immediate"},
            {"DEVALLOC_FREE": "deferred"},
            {"DEVALLOC_BACKING": "vmm"},
            {"DEVALLOC_CHECK": "guard"},
        ]:
            with self.subTest(**settings):
                self.assertEqual(self.profile("peak", **settings), expected)

    def test_it_has_every_kind_of_memory(self):
        expected = {
            "main;kinds;cudaMalloc": 1,
            "main;kinds;cudaHostAlloc": 2,
            "main;kinds;cudaMallocManaged": 3,
            "main;kinds;cudaMallocAsync": 4,
            "main;kinds;cuMemCreate": 2 * MIB,
        }
        for pool in ["device", "device,pinned,managed"]:
            with self.subTest(pool):
                self.assertEqual(self.profile("kinds", DEVALLOC_POOL=pool), expected)

    def test_it_has_device_memory_that_no_arena_served(self):
        self.assertEqual(self.profile("green"), {"main;green;scratch;cuMemAlloc": 2})

    def test_leaks_name_the_same_blocks(self):
        said = self.run_profiled("kinds", DEVALLOC_CHECK="leaks").stderr
        unfreed, peak = said.split("live at the peak: ")
        self.assertIn("1.00 MiB in 1 managed block at kinds ", unfreed)
        self.assertNotIn("mapped", unfreed)
        self.assertRegex(peak, r"2.00 MiB in 1 mapped block at kinds ")

    def test_remembered_walks_never_mix_stacks_up(self):
        names = {"1": "small", "2": "variable", "3": "large"}
        paths = ["".join(digits) for digits in itertools.product(names, repeat=4)]
        expected = {}
        for path in paths:
            steps = "".join(f"descend;{names[digit]};" for digit in reversed(path))
            expected[f"follow_paths;{steps}descend;load;cudaMalloc"] = 30 * int(path)
        self.assertEqual(self.profile("paths", *paths), expected)

    def test_a_stack_too_deep_to_keep_says_so(self):
        whole, cut = self.profile("deep")
        self.assertEqual(whole, "main;deep;" + "recurse;" * 201 + "load;cudaMalloc")
        self.assertRegex(cut, r"^\[truncated\];(recurse;){400,}load;cudaMalloc$")

    def test_a_stack_goes_on_through_a_signal_handler(self):
        ((stack, size),) = self.profile("signalled").items()
        self.assertRegex(stack, r"^main;signalled;.*;handler;load;cudaMalloc$")
        self.assertEqual(size, 3 * signal.SIGUSR1)

    @unittest.skipUnless(platform.machine() == "x86_64", "the generated code is x86-64's")
    def test_a_caller_whose_code_cannot_be_read_ends_the_stack(self):
        stacks = self.profile("unreadable-caller")
        self.assertEqual(list(stacks.values()), [3, 6])
        for stack in stacks:
            self.assertRegex(stack, r"^0x[0-9a-f]+002;called_back\w*;load;cudaMalloc$")


class NameTest(ProfileCase):
    def test_unloaded_libraries_keep_their_names(self):
        expected = {
            "main;plugins;enter;from_first;cudaMalloc": 2,
            "main;plugins;enter;from_other;cudaMalloc": 2,
        }
        libraries = map(plugin, ["first", "other", "first"])
        self.assertEqual(self.profile("plugins", *libraries), expected)

    def test_a_stripped_library_has_its_exports_and_offsets(self):
        (stack,) = self.profile("plugins", plugin("stripped"))
        self.assertRegex(stack, r"^main;plugins;enter;libstripped.so\+0x[0-9a-f]+;cudaMalloc$")

    def test_a_static_runtime_is_one_frame(self):
        stacks = self.profile("plugins", plugin("static_runtime"))
        self.assertEqual(stacks, {"main;plugins;enter;cudaMallocPitch": 5})

    def test_a_files_name_cannot_break_a_line(self):
        (stack,) = self.profile("plugins", shutil.copy(plugin("stripped"), self.folder / "a;b\nc"))
        self.assertIn(";a?b?c+0x", stack)

    def test_damaged_section_headers_cost_only_the_names(self):
        image = bytearray(plugin("first").read_bytes())
        start = int.from_bytes(image[40:48], "little")
        image[start:] = b"\x02\x00\x00\x00" * ((len(image) - start) // 4)
        (self.folder / "damaged").write_bytes(image)
        (stack,) = self.profile("plugins", self.folder / "damaged")
        self.assertIn("main;plugins;enter;damaged+0x", stack)

    def test_cxx_names_are_demangled_with_or_without_the_programs_library(self):
        name = "model::Tensor<float>::load(unsigned long, char const*)"
        for preload in [[SHIM], [SHIM, "libstdc++.so.6"]]:
            with self.subTest(preload):
                stacks = self.profile("plugins", plugin("mangled"), preload=preload)
                self.assertEqual(stacks, {f"main;plugins;enter;{name};cudaMalloc": 4})

    def test_names_that_are_cut_are_marked_and_stay_apart(self):
        stacks = self.profile("plugins", plugin("long_a"), plugin("long_b"))
        self.assertEqual(list(stacks.values()), [6, 7])
        for stack in stacks:
            self.assertRegex(stack, r";enter;x{1000,1020}\.\.\.#[0-9a-f]{16};cudaMalloc$")


class ArrivalTest(ProfileCase):
    def test_a_first_allocation_is_written_at_once(self):
        self.run_profiled("grow", 1, "killed", status=-signal.SIGKILL)
        self.assertEqual(self.written(), {"main;grow;load;cudaMalloc": MIB})
        self.assertEqual(os.listdir(self.folder), ["profile"])

    def test_a_growing_peak_is_not_written_at_each_step(self):
        files = int(self.run_profiled("grow", 4000, "ends").stdout)
        self.assertIn(files, range(2, 400))
        self.assertEqual(sum(self.written().values()), 4000 * MIB)

    def test_a_process_that_allocates_nothing_makes_no_file(self):
        self.run_profiled("idle")
        self.assertEqual(os.listdir(self.folder), [])

    def test_nor_does_it_leave_an_earlier_runs(self):
        self.profile("peak")
        self.assertEqual(self.profile("idle"), {})

    def test_a_launcher_leaves_its_ranks_file_alone(self):
        script = "import ctypes, subprocess, sys\nctypes.CDLL('libcudart.so.13').cudaFree(None)\n"
        script += "subprocess.run(sys.argv[1:])"
        self.run_profiled("-c", script, HERE / "program", "peak", program=sys.executable)
        self.assertEqual(os.listdir(self.folder), ["profile"])
        self.assertEqual(sum(self.written().values()), 7 * MIB)

    def test_a_reader_never_sees_half_a_file(self):
        (self.folder / "profile").symlink_to("real")
        env = environment(DEVALLOC_PROFILE="profile", DEVALLOC_STATS="off")
        command = [HERE / "program", "grow", "4000", "ends"]
        with subprocess.Popen(command, env=env, cwd=self.folder, stdout=subprocess.PIPE) as process:
            sizes = []
            while process.poll() is None:
                if (self.folder / "real").exists():
                    sizes.append(sum(self.written().values()))
        self.assertEqual(sizes, sorted(sizes))
        self.assertTrue((self.folder / "profile").is_symlink())
        self.assertEqual(sum(self.written().values()), 4000 * MIB)

    def test_a_pipe_gets_one_profile(self):
        said = self.run_profiled("grow", 100, "ends", DEVALLOC_PROFILE="/dev/stderr").stderr
        self.assertEqual(said, f"main;grow;load;cudaMalloc {100 * MIB}\n")

    def test_a_lost_leak_list_is_reported(self):
        for ending, status in [("killed", -signal.SIGKILL), ("ends", 0)]:
            words = "run", "--stats=off", "--check=leaks", HERE / "program", "grow", 1, ending
            said = self.run_program(COMMAND, *words, status=status, preload=False).stderr
            self.assertEqual("the leak list is lost" in said, ending == "killed", said)

    def test_the_table_names_the_busiest_lines(self):
        said = self.run_profiled("peak", DEVALLOC_STATS="stderr").stderr
        self.assertRegex(
            said, r"busiest lines +4 allocations at load .*\n +1 allocation at scratch"
        )


class EndingTest(ProfileCase):
    def test_out_of_memory_names_the_holders_once_and_writes_at_once(self):
        expected = {
            "main;out_of_memory;load;cudaMalloc": MIB,
            "main;out_of_memory;scratch;cuMemAlloc": 2 * MIB,
        }
        for kind, strategy in itertools.product(["device", "stream"], ["tlsf", "native"]):
            with self.subTest(kind=kind, strategy=strategy):
                said = self.run_profiled(
                    *("out-of-memory", kind, "killed"),
                    status=-signal.SIGKILL,
                    DEVALLOC_STRATEGY=strategy,
                ).stderr
                self.assertEqual(said.count("the largest holders: 3.00 MiB in 2 blocks"), 1)
                self.assertRegex(said, r"(?s)2.00 MiB in 1 block at scratch .* at load ")
                self.assertEqual(self.written(), expected)

    def test_a_later_peak_replaces_that_file(self):
        self.run_profiled("out-of-memory", "device", "goes-on")
        self.assertEqual(self.written()["main;out_of_memory;load;cudaMalloc"], 5 * MIB)
        self.assertEqual([path.name for path in self.folder.iterdir()], ["profile"])

    def test_without_the_setting_no_holder_is_named(self):
        done = self.run_profiled("out-of-memory", "stream", "goes-on", DEVALLOC_PROFILE="")
        self.assertEqual(done.stderr, "")

    def test_the_smallest_stack_is_enough(self):
        (stack,) = self.profile("small-stack", plugin("mangled"))
        self.assertRegex(stack, r"^end_here;plugins;enter;model::Tensor")

    def test_it_is_written_at_an_immediate_exit(self):
        self.assertEqual(self.profile("_exit"), {"main;raw_exit;load;cudaMalloc": 1})

    def test_each_process_that_allocates_has_its_own(self):
        self.run_profiled("fork", DEVALLOC_PROFILE="profile.%p")
        sizes = [list(read_folded(path).values()) for path in self.folder.iterdir()]
        self.assertCountEqual(sizes, [[1], [2]])

    def test_a_path_that_cannot_be_written_gets_one_warning(self):
        said = self.run_profiled(
            "out-of-memory", "device", "goes-on", DEVALLOC_PROFILE="missing/profile"
        ).stderr
        self.assertEqual(said.count("DEVALLOC_PROFILE: cannot write"), 1)


if __name__ == "__main__":
    unittest.main()
