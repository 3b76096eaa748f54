"""`devalloc report --text`, and the lines that it leads with."""

import gzip
import json
import os
import random
import unittest
import zlib

from profiling import FIXTURES, MIB, ProfileCase, snapshots

from harness import chosen_seed

TITLES = ["At the peak", "Still growing", "Never freed", "Most calls"]
RECORDER = [
    "torch::unwind::unwind()",
    "torch::CapturedTraceback::gather(bool, bool, bool)",
    "c10::cuda::CUDACachingAllocator::Native::DeviceCachingAllocator::malloc(unsigned long)",
    "at::detail::empty_cuda(c10::ArrayRef<long>)",
    "at::_ops::empty_strided::call(c10::ArrayRef<long>)",
]


class Profiles(ProfileCase):
    def serve(self, name="a.pprof", **settings):
        self.run_profiled("serve", DEVALLOC_PROFILE=name, **settings)
        return name

    def test_a_service_in_one_screen(self):
        text = self.report("--text", self.serve()).stdout
        self.assertLessEqual(text.count("\n"), 30)
        self.assertRegex(text, r"^a.pprof was written \d+ (s|min) ago \(.* UTC\)\.\n\n")
        self.assertEqual(os.listdir(self.folder), ["a.pprof"])
        sections = self.sections("a.pprof")
        self.assertEqual(list(sections)[1:], TITLES)
        self.assertRegex(sections["At the peak"], r"500.00 MiB +100.0% +load.* <- serve")
        self.assertRegex(sections["Still growing"], r"1 line\n.*\n.* 300.00 MiB +load.* <- leak")
        self.assertRegex(sections["Never freed"], r"(?s)330.00 MiB\n.*300.00 MiB.*leak.*30.00 MiB")

    def test_calls_that_reach_the_driver_come_first(self):
        """The one reservation serves all 601 allocations of device memory."""
        settings = {"DEVALLOC_ARENA_SIZE": "1G", "DEVALLOC_STATS": "stderr"}
        table = self.run_profiled("serve", DEVALLOC_PROFILE="a.pprof", **settings).stderr
        self.assertRegex(table, r"busiest lines +100 pinned allocations .*; 100 reached the driver")
        said = self.sections("a.pprof")["Most calls"]
        self.assertRegex(
            said, r"701 allocations, of which 101 reached.*\n.*\n +100 +100 +pinned +serve"
        )
        said = self.sections(self.serve(DEVALLOC_POOL="device,pinned"))["Most calls"]
        self.assertRegex(said, r"\n +1 +100 +pinned +serve")

    def test_the_reason_for_an_out_of_memory_reaches_the_report(self):
        self.run_profiled("out-of-memory", "device", "goes-on", DEVALLOC_STATS="s.json")
        self.assertIn("out of memory for 1.00 TiB", self.sections("s.json")["Out of memory"])

    def test_a_profile_has_it_too_though_the_process_is_killed(self):
        killed = {"status": -9, "DEVALLOC_PROFILE": "a.pprof"}
        self.run_profiled("out-of-memory", "device", "killed", **killed)
        self.assertIn("out of memory for 1.00 TiB", self.sections("a.pprof")["Out of memory"])

    def test_the_age_of_a_folded_profile_is_its_files(self):
        then = os.path.getmtime(self.folder / self.serve("a.folded")) - 3 * 3600
        os.utime(self.folder / "a.folded", (then, then))
        self.assertIn("written 3 h ago", self.report("--text", "a.folded").stdout)
        for title in TITLES[1:]:
            self.assertIn("not known", self.sections("a.folded")[title])

    def test_a_killed_process_is_not_said_to_have_ended(self):
        self.run_profiled("grow", 1, "killed", DEVALLOC_PROFILE="a.pprof", status=-9)
        text = self.report("--text", "a.pprof").stdout
        self.assertRegex(text, r"(?s)before the process had ended.*Never freed: 1.00 MiB so far")

    def test_ranks_are_judged_apart_and_a_launcher_is_left_out(self):
        self.serve("rank1.pprof", RANK=1)
        self.run_profiled("peak", DEVALLOC_PROFILE="rank0.pprof", RANK=0)
        (self.folder / "launcher.folded").touch()
        names = "rank0.pprof", "rank1.pprof", "launcher.folded"
        self.assertRegex(
            self.report("--text", *names).stdout, "^Left out 1 file.*\nThe 2 processes"
        )
        sections = self.sections(*names)
        self.assertRegex(sections["Still growing"], r"1 line\n.*\n.* rank 1 +load")
        self.assertRegex(
            sections["Each process"], r"7.00 MiB +6.00 MiB +5 +rank 0\n.* 701 +rank 1$"
        )

    def test_the_last_profile_of_release_0_2_0_gives_every_figure(self):
        sections = self.sections(FIXTURES / "profile-2.pprof")
        self.assertRegex(sections["At the peak"], r"2.00 MiB +3.2% +\[pinned\] step \(app.c:16\)")
        self.assertRegex(sections["Never freed"], r"5.00 MiB +100.0% +step \(app.c:17\) <- main")
        self.assertIn("Most calls: 21 allocations\n", sections["Most calls"])
        self.assertIn("not known", sections["Still growing"])

    def test_the_last_failure_is_shown(self):
        stats = json.loads((FIXTURES / "stats-2.json").read_text())
        (self.folder / "s.json").write_text(json.dumps(stats | {"last_failure": "no \x1b[2Jroom"}))
        for others in [], [FIXTURES / "profile-2.pprof"]:
            self.assertIn("s.json: no ?[2Jroom", self.sections("s.json", *others)["Out of memory"])
        self.assertIn("[2Jroom", self.report("s.json", "-o", "-").stdout)
        self.assertNotIn("Out of memory", self.sections(FIXTURES / "stats-2.json"))

    def test_files_of_one_name_get_enough_of_their_paths(self):
        paths = ["/work/a/net/model.py", "/work/b/net/model.py", "/work/a/train.py"]
        (self.folder / "a.folded").write_text("".join(f"f ({path}:1) 5\n" for path in paths))
        shown = r"\(a/net/model.py:1\)\n.*\(b/net/model.py:1\)\n.*\(train.py:1\)$"
        self.assertRegex(self.sections("a.folded")["At the peak"], shown)

    def test_another_programs_pprof_file_gets_one_true_answer(self):
        message = gzip.decompress((FIXTURES / "profile-2.pprof").read_bytes())
        by_go = b"\x1f\x8b\x08\0\0\0\0\0\x04\xff" + gzip.compress(message)[10:]
        for name, data in {
            "a.pprof": gzip.compress(message),
            "heap": by_go,
            "plain": message,
        }.items():
            (self.folder / name).write_bytes(data)
            said = self.report(name, status=1).stderr
            self.assertRegex(said, rf"\Adevalloc: {name}: devalloc reads only its own pprof .*\n\Z")
            self.assertNotIn("unpack", said)

    def test_any_message_with_a_right_checksum_is_read_or_refused(self):
        chance = random.Random(chosen_seed())
        whole = (self.folder / self.serve()).read_bytes()
        for _ in range(60):
            message = bytearray(whole[15:-8])
            for _ in range(chance.choice([1, 5, 50])):
                message[chance.randrange(1, len(message))] = chance.choice(
                    [0, 255, chance.randrange(256)]
                )
            checksum = zlib.crc32(message).to_bytes(4, "little")
            (self.folder / "b.pprof").write_bytes(whole[:15] + message + checksum + whole[-4:])
            form = chance.choice(["--text", "--output=-"])
            done = self.report(form, "--base=a.pprof", "b.pprof", status=None)
            self.assertRegex(f"{done.returncode} {done.stderr}", r"\A(0 |1 .*damaged.*\n)\Z")


class Snapshots(ProfileCase):
    def leader(self, names, file="??", line=0):
        frames = [{"name": name, "filename": file, "line": line} for name in names]
        return self.first_row(
            {"device_traces": [[snapshots.event("alloc", 0, MIB) | {"frames": frames}]]}
        )

    def first_row(self, snapshot):
        return self.sections(self.save_snapshot(snapshot))["At the peak"].partition("100.0%  ")[2]

    def test_a_stack_with_no_python_leads_with_the_operator(self):
        operators = [
            "at::_ops::div_Tensor::call(at::Tensor const&)",
            "at::_ops::div_Scalar::call()",
        ]
        node = "torch::autograd::generated::MeanBackward0::apply(std::vector<at::Tensor>&&)"
        thread = ["torch::autograd::Engine::thread_main()", "start_thread"]
        for place in [], ["pthread_create.c", 442]:
            self.assertEqual(
                self.leader([*RECORDER, *operators, node, *thread], *place), "MeanBackward0"
            )
            self.assertEqual(
                self.leader([*RECORDER, *operators, *thread], *place), "aten::div_Scalar"
            )
        self.assertEqual(self.leader([*RECORDER, "fused_step()"]), "fused_step()")

    def test_a_stack_under_history_with_windows_paths(self):
        files = [r"C:\Python310\Lib\site-packages\torch\nn\linear.py", r"C:\Python310\Lib\runpy.py"]
        frames = [
            {"name": "f", "filename": file, "line": 3} for file in [*files, r"D:\my\train.py"]
        ]
        history = [{"addr": 0, "real_size": 500, "frames": frames}]
        block = {"size": 512, "state": "active_allocated", "history": history}
        snapshot = [{"device": 0, "address": 512, "total_size": 512, "blocks": [block]}]
        self.assertEqual(self.first_row(snapshot), "f (train.py:3)")
        self.assertIn("At the peak: 500 B", self.sections("snapshot")["At the peak"])

    def test_pinned_memory_has_its_lines(self):
        row = self.first_row(
            {"segments": [], "host_traces": [snapshots.event("alloc", 0, 4 << 30)]}
        )
        self.assertEqual(row, "[pinned] forward (modèle.py:7)")

    def test_more_stacks_than_are_kept_still_add_up(self):
        snapshot = snapshots.from_steps([(0, f"f{n}", 1024) for n in range(5120)])
        said = self.sections(self.save_snapshot(snapshot))["At the peak"]
        self.assertRegex(said, r"5.00 MiB live\n.*\n +1.09 MiB +21.9% +\[smaller stacks\]")


if __name__ == "__main__":
    unittest.main()
