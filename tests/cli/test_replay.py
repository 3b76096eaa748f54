"""`devalloc replay`, against runs of the real shim on the simulated device."""

import itertools
import os
import pty
import subprocess
import unittest

from command_test import FIXTURES, MIB, PROGRAMS, THREADS, CommandTest
from harness import COMMAND, chosen_seed, environment


def by_device(arenas):
    return {arena["device"]: arena | {"host_bytes": None} for arena in arenas}


class RecordedRuns(CommandTest):
    def record(self, *arguments, **settings):
        _, stats = self.run_for_stats(
            THREADS, *arguments, DEVALLOC_TRACE="%p.csv", DEVALLOC_SIM_DEVICES=2, **settings
        )
        return f"{stats['pid']}.csv", by_device(stats["arenas"])

    def assert_replays_alike(self, strategy="tlsf", flags=(), **settings):
        # These runs can pass a second, where `auto` would depend on just when it read the clock.
        settings |= {"DEVALLOC_KEEP": "256M"}
        trace, recorded = self.record("in-turn", DEVALLOC_STRATEGY=strategy, **settings)
        (result,) = self.replay("--strategy", strategy, *flags, trace, **settings)["results"]
        self.assertEqual(by_device(result["arenas"]), recorded)
        self.assertEqual(result["allocations"] + result["failures"], 4200)
        return result

    def test_every_strategy(self):
        for strategy in self.choices("strategy"):
            with self.subTest(strategy):
                self.assert_replays_alike(strategy)

    def test_threads_that_race(self):
        """Others go on while one thread is in the driver, so only what is held may differ."""
        trace, recorded = self.record()
        replayed = by_device(self.replay("--strategy=tlsf", trace)["results"][0]["arenas"])
        for device in [0, 1]:
            for name in ["allocations", "frees", "live_blocks", "live_bytes", "peak_live_bytes"]:
                self.assertEqual(replayed[device][name], recorded[device][name])

    def test_vmm(self):
        for strategy in ["tlsf", "first-fit", "buddy"]:
            self.assert_replays_alike(strategy, ["--device-size=16G"], DEVALLOC_BACKING="vmm")

    def test_reservation_and_guards(self):
        self.assert_replays_alike(DEVALLOC_ARENA_SIZE="100M", DEVALLOC_CHECK="guard")
        self.assert_replays_alike(DEVALLOC_ARENA_SIZE="1%", flags=["--device-size=16G"])

    def test_runs_that_ran_out_of_memory(self):
        fixed = {"DEVALLOC_ARENA_SIZE": "80M", "DEVALLOC_ARENA_GROW": "off"}
        for settings in [{"DEVALLOC_LIMIT": "120M"}, fixed]:
            result = self.assert_replays_alike(**settings)
            self.assertGreater(result["failures"], 0)
            self.assertEqual(result["unserved"], 0)

    def assert_kinds_replay_alike(self, seed, largest_bit, **settings):
        settings |= {"DEVALLOC_POOL": "device,pinned,managed"}
        _, stats = self.run_for_stats(
            PROGRAMS / "kinds", seed, largest_bit, DEVALLOC_TRACE="%p.csv", **settings
        )
        flags = ["--device-size=16G", "--strategy", stats["strategy"]]
        (result,) = self.replay(*flags, f"{stats['pid']}.csv", **settings)["results"]
        self.assertEqual(by_device(result["arenas"]), by_device(stats["arenas"]))
        for kind in ["pinned", "managed"]:
            replayed, recorded = result["kinds"][kind], stats["kinds"][kind]
            self.assertEqual(by_device(replayed["devices"]), by_device(recorded["devices"]), kind)
            self.assertEqual(replayed["allocations"], 400)
        return stats

    def test_every_free_mode_kind_and_check(self):
        seed = chosen_seed()
        checks = ["", "leaks", "poison", "guard", "leaks,poison,guard"]
        for free, check in itertools.product(self.choices("free"), checks):
            # Poison writes every byte, so its blocks are small, and so is what may stay idle.
            bit, keep = (19, "0") if "poison" in check else (27, "auto")
            with self.subTest(free=free, check=check):
                stats = self.assert_kinds_replay_alike(
                    seed, bit, DEVALLOC_FREE=free, DEVALLOC_CHECK=check, DEVALLOC_KEEP=keep
                )
                self.assertGreater(stats["kinds"]["pinned"]["driver_frees"], 0)

    def test_kinds_under_the_native_strategy(self):
        self.assert_kinds_replay_alike(chosen_seed(), 23, DEVALLOC_STRATEGY="native")

    def test_reset_shows_as_frees(self):
        trace, recorded = self.record("reset")
        replayed = self.replay("--strategy=native", trace)["results"][0]["arenas"][0]
        self.assertGreater(recorded[0]["dropped_blocks"], 0)
        self.assertEqual(replayed["frees"], recorded[0]["frees"] + recorded[0]["dropped_blocks"])

    def test_fixed_arena_serves_and_one_step_less_does_not(self):
        trace, _ = self.record()
        advice = self.replay("--strategy=tlsf", trace)["recommendation"]
        pasted = dict(word.split("=") for word in advice["fixed_settings"].split())
        result = self.replay("--strategy=tlsf", trace, **pasted)["results"][0]
        self.assertEqual((result["unserved"], result["driver_allocations"]), (0, 2))
        self.assertEqual(result["peak_held_bytes"], 2 * advice["fixed_arena_bytes"])
        self.assertEqual(advice["fixed_arena_step_bytes"], MIB)
        less = f"--arena-size={advice['fixed_arena_bytes'] - MIB}"
        self.assertGreater(self.replay(less, trace, **pasted)["results"][0]["unserved"], 0)


class Traces(CommandTest):
    def test_first_format_still_opens(self):
        got = self.replay(FIXTURES / "trace-1.csv")
        self.assertEqual([r["strategy"] for r in got["results"]], self.choices("strategy"))
        tlsf = got["results"][0]
        counts = [tlsf[name] for name in ["allocations", "frees", "failures", "live_bytes"]]
        self.assertEqual(counts, [4, 1, 1, 70 * MIB + 4512])
        self.assertEqual((got["schema"], len(tlsf["arenas"])), (1, 2))

    def test_rmm_log(self):
        done = self.devalloc("replay", FIXTURES / "rmm.csv")
        self.assertRegex(done.stderr, r"rmm.csv:2: warning: ignored 1 free")
        self.assertIn("4 events on 1 device; peak live 7.63 MiB; 1 block never", done.stdout)
        self.assertTrue(done.stdout.endswith("DEVALLOC_ARENA_SIZE=8M DEVALLOC_ARENA_GROW=off\n"))

    def test_fixed_arena_allows_for_holes(self):
        rows = [("allocate", 1, 10 * MIB), ("allocate", 2, MIB), ("free", 1, 0)]
        got = self.replay("--strategy=tlsf", self.trace(*rows, ("allocate", 3, 12 * MIB)))
        self.assertEqual(got["recommendation"]["fixed_arena_bytes"], 23 * MIB)

    def test_the_first_strategy_within_a_twentieth_of_the_least_is_recommended(self):
        rows = [("allocate", 1, 10 * MIB), ("allocate", 2, MIB), ("free", 1, 0)]
        for trace in [self.trace(*rows, ("allocate", 3, 12 * MIB)), FIXTURES / "trace-1.csv"]:
            got = self.replay(trace)
            held = {r["strategy"]: r["peak_held_bytes"] for r in got["results"][:-1]}
            least = min(held.values())
            near = [name for name, n in held.items() if n - least <= max(n / 20, 16 * MIB)]
            self.assertEqual(got["recommendation"]["strategy"], near[0])

    def test_nothing_is_recommended_that_does_not_serve(self):
        for size, flags in [(9 * MIB, ["--limit=8M"]), (2**64 - 1, [])]:
            got = self.replay(self.trace(("allocate", 1, size), ("free", 1, size)), *flags)
            self.assertEqual({result["unserved"] for result in got["results"]}, {1})
            self.assertIsNone(got["recommendation"])
        self.assertIn("no allocation", self.devalloc("replay", self.trace()).stdout)

    def test_errors_name_the_file_and_line(self):
        name = self.trace(("allocate", 1, "many"))
        self.assertIn('trace.csv:2: Size is "many"', self.refusal("replay", name, status=1))
        self.assertIn("absent: No such file", self.refusal("replay", "absent", status=1))
        self.assertIn("Is a directory", self.refusal("replay", ".", status=1))
        self.assertIn("limit", self.refusal("replay", "/dev/zero", status=1))

    def test_cut_off_line_is_counted_and_the_name_stays_text(self):
        name = 'a"\udcff.csv'
        (self.folder / name).write_text("Action,Pointer,Size\nallocate,0x1,5\nfree,0x")
        got = self.replay(name)
        self.assertEqual((got["trace"], got["warnings"]["cut_off_lines"]), ('a"\ufffd.csv', 1))

    def test_each_kind_has_its_own_arena(self):
        got = self.replay(FIXTURES / "trace-kinds.csv", "--strategy=tlsf", "--limit=4M")
        (result,) = got["results"]
        self.assertEqual((result["peak_live_bytes"], result["unserved"]), (3 * MIB, 0))
        self.assertEqual([arena["allocations"] for arena in result["arenas"]], [1])
        pinned, managed = result["kinds"]["pinned"], result["kinds"]["managed"]
        self.assertEqual((pinned["peak_live_bytes"], pinned["live_bytes"]), (8 * MIB + 4096, 4096))
        self.assertEqual([arena["device"] for arena in managed["devices"]], [1])
        self.assertEqual(got["recommendation"]["fixed_arena_bytes"], 3 * MIB)
        text = self.devalloc("replay", FIXTURES / "trace-kinds.csv").stdout
        self.assertIn("6 events on 2 devices; peak live 3.00 MiB", text)
        self.assertIn("pinned memory: peak live 8.00 MiB; 1 block never freed", text)

    def test_no_fixed_arena_is_recommended_without_device_memory(self):
        (self.folder / "t.csv").write_text("Action,Pointer,Size,Kind\nallocate,1,5,managed\n")
        self.assertTrue(self.devalloc("replay", "t.csv").stdout.endswith("POOL=device,managed\n"))

    def test_recommendations_carry_what_shaped_the_replay_and_nothing_else(self):
        settings = {"DEVALLOC_POOL": "pinned", "DEVALLOC_PROFILE": "p", "DEVALLOC_KEEP": "all"}
        for trace, pool in [
            ("trace-1", ""),
            ("trace-kinds", " DEVALLOC_POOL=device,pinned,managed"),
        ]:
            got = self.replay(FIXTURES / f"{trace}.csv", "--strategy=tlsf", **settings)
            expected = "DEVALLOC_STRATEGY=tlsf DEVALLOC_KEEP=all" + pool
            self.assertEqual(got["recommendation"]["settings"], expected)
        got = self.replay(FIXTURES / "trace-1.csv", DEVALLOC_FREE="immediate")
        self.assertIn("DEVALLOC_FREE=immediate", got["recommendation"]["settings"])
        self.assertIn("--device-size", self.refusal("replay", "--keep=5%", "t.csv"))

    def test_any_other_file_is_told_what_is_accepted(self):
        others = [b"", b"some words\n", b"a,Size\n1,2\n", b"PK\3\4", b"\x7fELF\0", b'{"a": 1}']
        for data in [*others, b"x" * (MIB + 1), b"devalloc: tlsf, pid 1\n"]:
            (self.folder / "other").write_bytes(data)
            for words in [["replay"], ["report"], ["report", self.trace()]]:
                cause = self.refusal(*words, "other", status=1)
                self.assertRegex(cause, "other.*Accepted: .*CSV.*snapshot.*statistics.*profiles")

    def long_trace(self):
        return self.trace(*[("allocate", 2**46, 2**33), ("free", 2**46, 0)] * 150_000)

    def test_long_trace_from_a_pipe(self):
        script = f'cat {self.long_trace()} | "$0" replay --strategy=native -'
        done = self.run_program("sh", "-c", script, COMMAND, preload=False, TMPDIR=self.folder)
        self.assertRegex(done.stdout, r"native +8.00 GiB +0.0% +300000\n")
        self.assertEqual((done.stderr, os.listdir(self.folder)), ("", ["trace.csv"]))
        self.assertIn("TMPDIR", self.refusal("replay", "trace.csv", status=1, TMPDIR="absent"))

    def test_progress_shows_on_a_terminal(self):
        terminal, theirs = pty.openpty()
        self.addCleanup(os.close, terminal)
        self.addCleanup(os.close, theirs)
        command = [COMMAND, "replay", "--strategy=native", self.folder / self.long_trace()]
        env = environment(preload=False)
        subprocess.run(command, env=env, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
        os.set_blocking(terminal, False)
        self.assertRegex(os.read(terminal, 4096), rb"reading: \d+%")


class Limits(CommandTest):
    def test_too_many_live_blocks_are_refused_without_reading_on(self):
        rows = "echo Action,Size,Pointer; seq inf | sed s/^/allocate,1,/"
        done = self.run_program("sh", "-c", f'({rows}) | "$0" replay -', COMMAND, status=1)
        self.assertIn("input:8388610: more blocks are live than the limit", done.stderr)


if __name__ == "__main__":
    unittest.main()
