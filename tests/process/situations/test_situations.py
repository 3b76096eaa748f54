"""Peers, IPC, old or slow drivers, and what devalloc says about a run."""

import json
import re
import subprocess
import sys
import time
import unittest

from harness import BUILD, COMMAND, SIM, ProcessTest, environment

PROGRAM = BUILD / "tests/process/situations/program"
TWO = {"DEVALLOC_SIM_DEVICES": 2}
OLD = {"DEVALLOC_SIM_DRIVER_VERSION": 12040}
HANDLE_BYTES = 64


class SituationTest(ProcessTest):
    def play(self, situation, **options):
        return self.run_program(PROGRAM, situation, **TWO, **options)

    def arena_after(self, situation, **options):
        return self.run_for_stats(PROGRAM, situation, **TWO, **options)[1]["arenas"][0]

    def calls(self, situation, **options):
        """No query makes work run, so only a wait does."""
        self.play(situation, DEVALLOC_SIM_POLLS=10**6, DEVALLOC_SIM_COUNTS="counts.json", **options)
        return json.loads((self.folder / "counts.json").read_text())


class Sharing(SituationTest):
    def export(self, **options):
        exporter = subprocess.Popen(
            [PROGRAM, "export_large"],
            env=environment(**TWO, DEVALLOC_STATS="off", **options),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self.addCleanup(exporter.__exit__, None, None, None)
        return exporter

    def opens(self, handle, preload):
        command, env = [PROGRAM, "peer_by_ipc"], environment(preload, **TWO)
        done = subprocess.run(command, input=handle, env=env, capture_output=True, check=False)
        return done.returncode == 0

    def test_already_enabled_means_a_peer(self):
        for preload in (False, True):
            self.play("already_a_peer", preload=preload)

    def test_access_that_ipc_enables_means_a_peer(self):
        self.assertTrue(self.opens(self.export().stdout.read(HANDLE_BYTES), preload=True))

    def test_a_block_that_fills_its_region_has_the_drivers_handle_until_it_is_freed(self):
        for settings in (
            {},
            {"DEVALLOC_FREE": "immediate"},
            {"DEVALLOC_FREE": "deferred", "DEVALLOC_KEEP": "all"},
            {"DEVALLOC_STRATEGY": "best-fit"},
        ):
            with self.subTest(**settings):
                exporter = self.export(**settings)
                old = exporter.stdout.read(HANDLE_BYTES)
                self.assertTrue(self.opens(old, preload=False))
                exporter.stdin.write(b"\n")
                self.assertTrue(self.opens(exporter.stdout.read(HANDLE_BYTES), preload=False))
                self.assertFalse(self.opens(old, preload=False))


class Waiting(SituationTest):
    def test_a_free_after_a_capture_sleeps_if_the_context_does(self):
        self.play("free_after_capture", DEVALLOC_SIM_COUNTS="counts.json")
        counts = json.loads((self.folder / "counts.json").read_text())
        self.assertIn("cuEventSynchronize", counts)
        self.assertNotIn("spinningWaits", counts)

    def test_a_capture_that_could_not_wait_for_a_free_says_so(self):
        for driver, lines in ({}, 0), (OLD, 1):
            said = self.play("second_capture_beside_a_free", **driver).stderr
            self.assertEqual(said.count("still waits for the device"), lines)

    def test_memory_goes_back_on_an_old_driver_and_after_a_slow_event(self):
        for driver in OLD, {"DEVALLOC_SIM_EVENT_MICROSECONDS": 2000}:
            with self.subTest(**driver):
                arena = self.arena_after("free_much_in_stream_order", **driver)
                self.assertEqual(arena["held_bytes"], 0)


class Frees(SituationTest):
    def test_a_stranger_that_frees_a_block_cannot_keep_it_from_a_full_device(self):
        self.calls("free_from_a_busy_stranger")

    def test_events_do_not_pile_up_behind_work_that_never_ends(self):
        self.assertLess(self.calls("free_often_from_a_busy_stranger")["cuEventCreate"], 200)

    def test_an_allocation_never_waits_for_another_device(self):
        self.calls("run_out_behind_another_device")

    def test_a_wait_also_reclaims_earlier_frees(self):
        self.calls("wait_after_a_free_in_a_capture")
        self.calls("wait_after_a_free_in_a_stream")

    def test_a_fixed_arena_allocates_nothing_to_wait_in_a_capture(self):
        calls = self.calls("wait_after_a_free_in_a_capture", DEVALLOC_ARENA_GROW="off")
        self.assertEqual(calls["cuMemAlloc"], 1)

    def test_an_exported_block_waits_in_any_mode(self):
        for mode in "deferred", "immediate":
            self.calls("free_an_exported_block", DEVALLOC_FREE=mode, DEVALLOC_KEEP="all")

    def test_a_check_does_not_make_a_frameworks_free_break_a_capture(self):
        self.calls("framework_free_in_a_capture", DEVALLOC_CHECK="poison")

    def test_guard_sees_a_free_in_a_stream(self):
        said = self.play("overrun_and_free_in_a_stream", DEVALLOC_CHECK="guard").stderr
        self.assertIn("1 byte changed past its end", said)

    def test_a_slow_stream_does_not_hold_up_a_quick_ones_block(self):
        self.calls("streams_finish_out_of_order")

    def test_an_allocation_in_a_capture_queries_no_event(self):
        before = self.calls("capture_beside_a_fence")["cuEventQuery"]
        self.assertEqual(self.calls("allocate_in_a_capture_beside_a_fence")["cuEventQuery"], before)

    def test_a_block_is_not_reused_under_a_former_peers_work(self):
        self.calls("free_under_a_former_peers_work")


class Pressure(SituationTest):
    def keeping(self, situation, **options):
        return self.calls(situation, DEVALLOC_KEEP="all", **options)

    def test_a_full_device_waits_only_for_the_stream_that_has_the_block(self):
        self.keeping("need_a_block_behind_one_stream")

    def test_an_idle_rival_gives_before_anything_is_waited_for(self):
        self.keeping("allocate_beside_an_idle_rival")
        self.keeping("create_beside_an_idle_rival")

    def test_every_busy_rival_gives_in_the_end(self):
        self.keeping("allocate_beside_many_busy_rivals")

    def test_a_hopeless_request_waits_for_nothing(self):
        integrated = {"DEVALLOC_SIM_INTEGRATED": "on", "DEVALLOC_SIM_SPILL": "off"}
        self.keeping("ask_for_more_than_the_device", DEVALLOC_POOL="device,managed", **integrated)

    def test_pinned_memory_and_another_devices_are_left_alone(self):
        settings = {"DEVALLOC_KEEP": "all", "DEVALLOC_POOL": "device,pinned", **TWO}
        _, stats = self.run_for_stats(PROGRAM, "run_out_with_idle_memory_elsewhere", **settings)
        (other_device,) = (arena for arena in stats["arenas"] if arena["device"] == 1)
        self.assertEqual(other_device["driver_frees"], 0)
        self.assertEqual(stats["kinds"]["pinned"]["driver_frees"], 0)

    def test_a_trim_with_nothing_to_gain_does_not_wait(self):
        self.keeping("trim_with_nothing_idle")

    def test_memory_that_another_thread_is_giving_back_is_waited_for(self):
        self.keeping("allocate_while_memory_goes_back")
        self.keeping("create_while_memory_goes_back")

    def test_a_busy_device_is_asked_by_the_clock_and_not_at_each_free(self):
        start = time.monotonic()
        calls = self.calls("free_often_behind_work", DEVALLOC_KEEP=0)
        self.assertLess(calls["cuCtxRecordEvent"], 5 + (time.monotonic() - start) * 200)

    def test_it_is_asked_again_at_once_for_much_more_memory(self):
        arena = self.arena_after(
            "free_much_just_after_a_busy_moment", DEVALLOC_KEEP=0, DEVALLOC_SIM_POLLS=10**6
        )
        self.assertEqual(arena["held_bytes"], 0)

    def test_a_free_in_a_capture_gives_nothing_back(self):
        self.assertEqual(self.arena_after("free_much_in_a_capture")["driver_frees"], 0)

    def test_a_free_in_a_capture_does_not_wait_by_freeing_a_small_block(self):
        self.assertEqual(self.calls("free_in_a_capture_on_a_full_device")["cuMemHostAlloc"], 1)

    def test_a_free_that_gets_no_event_gives_the_drivers_own_error(self):
        self.calls("free_in_a_stream_that_takes_no_event", DEVALLOC_SIM_FAIL="cuEventRecord:1+:400")

    def test_a_full_host_leaves_the_devices_pools_alone(self):
        full = {"DEVALLOC_SIM_FAIL": "cuMemAllocHost:1+"}
        self.assertEqual(self.arena_after("run_out_of_pinned_memory", **full)["driver_frees"], 0)

    def test_a_green_streams_free_needs_no_event(self):
        self.calls("free_in_a_green_stream", DEVALLOC_SIM_FAIL="cuEventRecord:1+")


class Times(SituationTest):
    def test_rare_long_waits_are_counted_where_they_happen(self):
        for strategy, where in ("tlsf", "waiting"), ("native", "in_driver"):
            done, stats = self.run_for_stats(
                PROGRAM, "wait_rarely", DEVALLOC_STRATEGY=strategy, **TWO
            )
            seconds = stats["seconds"]
            # The waits lie inside the program's own measure, and hold five sleeps of 0.04 s.
            self.assertTrue(0.199 < seconds[where] < float(done.stdout) * 1.001, seconds)
            self.assertLess(seconds["waiting"] + seconds["in_driver"], seconds["elapsed"])

    def waiting_in(self, situation, **options):
        return self.run_for_stats(PROGRAM, situation, **TWO, **options)[1]["seconds"]["waiting"]

    def test_a_checks_wait_for_a_stream_is_counted(self):
        self.assertGreater(self.waiting_in("wait_in_stream_order", DEVALLOC_CHECK="guard"), 0.199)

    def test_the_pause_to_see_whether_the_device_is_idle_is_counted(self):
        # Twenty events of 5 ms. A thread that loses its core has less of one left to wait for.
        slow = {"DEVALLOC_SIM_EVENT_MICROSECONDS": 5000, "DEVALLOC_KEEP": 0}
        self.assertGreater(self.waiting_in("free_much_often", **slow), 0.005)

    def test_the_table_ends_with_one_line_of_advice(self):
        for situation, strategy, advice in (
            ("wait_rarely", "tlsf", "--free deferred"),
            ("wait_rarely", "native", "could save up to"),
            ("loop_in_stream_order", "tlsf", "DEVALLOC_POOL=device,stream-ordered"),
        ):
            said = self.play(situation, DEVALLOC_STRATEGY=strategy).stderr
            self.assertRegex(said, f"\n  seconds .*\n.*{advice}.*\n$")


class StreamOrdered(SituationTest):
    def growths(self, situation, pool="device,stream-ordered", **options):
        self.play(situation, DEVALLOC_POOL=pool, DEVALLOC_SIM_COUNTS="counts.json", **options)
        return json.loads((self.folder / "counts.json").read_text())["poolGrowths"]

    def test_a_loop_takes_memory_once(self):
        self.assertEqual(self.growths("loop_in_stream_order", "device"), 1000)
        self.assertEqual(self.growths("loop_in_stream_order"), 1)

    def test_keep_and_the_program_each_have_the_last_word(self):
        self.assertEqual(self.growths("loop_in_stream_order", DEVALLOC_KEEP="512M"), 1000)
        self.assertEqual(self.growths("loop_with_its_own_threshold"), 1000)

    def test_what_is_kept_can_be_had(self):
        for pool in "device,stream-ordered", "stream-ordered":
            self.assertEqual(self.growths("loop_and_take_everything", pool), 1)
        self.assertEqual(self.growths("loop_and_trim"), 1)


class Messages(SituationTest):
    def test_a_free_in_a_librarys_destructor_is_counted(self):
        self.assertEqual(self.arena_after("free_in_a_destructor")["live_blocks"], 0)

    def test_the_last_failure_is_shown_with_enough_digits(self):
        watched = COMMAND, "run", "--"
        for launcher, situation, status in (
            ((), "run_out_often", 0),
            ((), "run_out_and_abort", -6),
            (watched, "run_out_and_abort", -6),
            (watched, "run_out_and_be_killed", -9),
        ):
            with self.subTest(situation, launcher=launcher):
                said = self.run_program(*launcher, PROGRAM, situation, status=status, **TWO).stderr
                lines = re.findall("out of memory for.*", said)
                self.assertEqual(len(lines), 4)
                self.assertRegex(lines[-1], f"for {9 * 2**30 + 1} B .* only {9 * 2**30} B free")

    def test_pinned_blocks_count_as_forwarded(self):
        self.assertRegex(self.play("pin_often").stderr, "forwarded +50 allocations, 50 frees")

    def test_only_an_unseen_context_raises_the_alarm(self):
        script = (
            "from ctypes import *\n"
            "cuda = CDLL('libcuda.so.1')\n"
            "cuda.cuInit(0)\n"
            "libc = CDLL('libc.so.6')\n"
            "libc.dlsym.restype = CFUNCTYPE(c_int, c_void_p, c_int)\n"
            "unseen = libc.dlsym(c_void_p(cuda._handle), b'cuDevicePrimaryCtxRetain')\n"
        )
        for call, alarms in ("print", 0), ("cuda.cuDevicePrimaryCtxRetain", 0), ("unseen", 1):
            done = self.run_program(sys.executable, "-c", f"{script}{call}(byref(c_void_p()), 0)")
            self.assertEqual(done.stderr.count("nothing was intercepted"), alarms, call)
            self.assertEqual(bool(done.stderr), bool(alarms))

    def test_the_loader_is_not_called_static(self):
        loader = re.search(rb"/lib\S*/ld-linux[\w.-]+", PROGRAM.read_bytes())[0].decode()
        done = self.run_program(COMMAND, "run", "--", loader, PROGRAM, "pin_often", **TWO)
        self.assertNotIn("preload", done.stderr)
        self.assertIn("50 allocations", done.stderr)

    def test_every_function_of_the_header_is_exported(self):
        script = (
            "from ctypes import *\n"
            "cuda, found = CDLL('libcuda.so.1'), c_void_p()\n"
            "cuda.cuGetProcAddress_v2(b'cuTexRefCreate', byref(found), 13000, 0, None)\n"
            "print(cuda.cuMemcpy3DPeer_ptds(), CFUNCTYPE(c_int)(found.value)())"
        )
        done = self.run_program(sys.executable, "-c", script, LD_LIBRARY_PATH=SIM)
        self.assertEqual(done.stdout, "801 801\n")


if __name__ == "__main__":
    unittest.main()
