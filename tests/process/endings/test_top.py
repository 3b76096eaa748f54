"""`devalloc top`."""

import contextlib
import ctypes
import fcntl
import json
import os
import pty
import random
import re
import signal
import struct
import subprocess
import termios
import unittest

from ending_test import BARE, BLOCK, NOBODY, PROGRAM, WATCHED, EndingTest, segments_of

from harness import COMMAND

SEED = 13
SHM_RDONLY = 0o10000

libc = ctypes.CDLL(None)
libc.shmat.restype = ctypes.c_ssize_t


@contextlib.contextmanager
def record_of(process):
    """The record's first 512 KiB, which hold all that is in use, as words that can be changed."""
    (segment,) = segments_of(process.pid)
    address = libc.shmat(segment, None, 0)
    yield (ctypes.c_uint64 * (64 << 10)).from_address(address)
    libc.shmdt(ctypes.c_void_p(address))


class Top(EndingTest):
    def top(self, *words, **options):
        return self.run_program(COMMAND, "top", *words, preload=False, simulate=False, **options)

    def processes(self, *pids):
        return json.loads(self.top("--json", *pids).stdout)["processes"]

    def hold(self, steps="use keep wait", way=BARE, **variables):
        return self.start(way, steps, DEVALLOC_TRACE="", DEVALLOC_STATS="off", **variables)

    def test_json(self):
        steps = "use=1 keep keep free use=0 keep keep-managed wait"
        process = self.hold(steps, WATCHED, DEVALLOC_SIM_DEVICES=2, RANK=4)
        (found,) = [found for found in self.processes() if found["pid"] == process.pid]
        self.assertEqual((found["name"], found["rank"], found["damaged"]), ("program", 4, False))
        names = ["device", "kind", "live_bytes", "peak_live_bytes", "calls", "calls_per_second"]
        self.assertEqual(
            [[usage[name] for name in names] for usage in found["memory"]],
            [
                [0, "device", BLOCK, BLOCK, 1, 0],
                [0, "managed", BLOCK, BLOCK, 1, 0],
                [1, "device", BLOCK, 2 * BLOCK, 3, 0],
            ],
        )
        self.assertTrue(all(u["held_bytes"] >= u["peak_live_bytes"] for u in found["memory"]))
        self.assertEqual(len(os.listdir(f"/proc/{process.pid}/task")), 1)

    def test_a_pipe_gets_one_table_in_bytes_with_the_largest_first(self):
        small = self.hold("use=0 keep wait")
        large = self.hold(
            "use=1 keep keep keep wait", DEVALLOC_SIM_DEVICES=2, CUDA_VISIBLE_DEVICES="5,3", RANK=6
        )
        heading, *rows = map(str.split, self.top(small.pid, large.pid).stdout.splitlines())
        columns = "DEVICE PID KIND LIVE HELD PEAK CALLS/S NAME RANK GPU COMMAND"
        self.assertEqual(" ".join(heading), columns)
        self.assertEqual(
            [" ".join(row[:4] + row[7:]) for row in rows],
            [
                f"1 {large.pid} device {3 * BLOCK} program 6 3 {PROGRAM} use 1 keep keep keep wait",
                f"0 {small.pid} device {BLOCK} program - 0 {PROGRAM} use 0 keep wait",
            ],
        )

    def test_statistics_name_the_physical_gpu(self):
        def named(visible, device):
            settings = {"CUDA_VISIBLE_DEVICES": visible, "DEVALLOC_SIM_DEVICES": 2}
            _, stats = self.run_for_stats(PROGRAM, f"use={device}", "keep", **settings)
            (gpu,) = stats["gpus"]
            self.assertEqual(gpu["device"], device)
            return gpu["gpu"], gpu["uuid"]

        self.assertEqual(named("5,3", 1), named("3,5", 0))
        self.assertRegex(" ".join(named("5,3", 0)), r"^5 GPU-05\w{6}(-\w{4}){3}-\w{12}$")

    def test_each_gpu_has_one_bar_and_a_key_or_a_signal_quits(self):
        settings = {"DEVALLOC_SIM_DEVICES": 2, "DEVALLOC_SIM_MEMORY": "8M"}
        pids = [
            str(self.hold(f"use={device} keep wait", CUDA_VISIBLE_DEVICES=visible, **settings).pid)
            for device, visible in [(1, "5,3"), (0, "3,5"), (1, "3,5")]
        ]
        terminal, theirs = pty.openpty()
        self.addCleanup(os.close, terminal)
        self.addCleanup(os.close, theirs)
        before = termios.tcgetattr(theirs)
        for status in [0, -signal.SIGTERM]:
            top = subprocess.Popen([COMMAND, "top", *pids], stdin=theirs, stdout=theirs, env={})
            self.wait_until(lambda: termios.tcgetattr(theirs) != before)
            shown = os.read(terminal, 1 << 16)
            top.terminate() if status else os.write(terminal, b"q")
            self.assertEqual((top.wait(60), termios.tcgetattr(theirs)), (status, before))
        bars = re.findall(rb"GPU (\d) +\[(#+)\.+\] +(\d+)%", shown)[:2]
        self.assertEqual(bars, [(b"3", b"#" * 12, b"50"), (b"5", b"#" * 6, b"25")])

    def test_a_busy_process_has_a_rate(self):
        process = self.hold("use pairs=1 pairs-for-ever")
        self.wait_until(lambda: self.processes(process.pid)[0]["memory"][0]["calls_per_second"])

    def test_mistakes_are_named(self):
        for word in ("x", "0", "12x", "", "99999999999"):
            self.assertIn("not a process id", self.top(word, status=2).stderr)
        process = self.hold()
        process.communicate()
        self.assertIn(f"pid {process.pid} is no process", self.top(process.pid, status=1).stderr)

    def test_a_terminal_is_redrawn_and_no_name_steers_it(self):
        name = os.fsdecode(b"a\x1b]0;b\x07\n\x9b2J\xff")
        (self.folder / name).symlink_to(PROGRAM)
        process = self.hold(way=[self.folder / name])
        self.assertEqual(self.processes(process.pid)[0]["name"], "a\x1b]0;b\x07\n\ufffd2J\ufffd")
        self.assertEqual(self.top(process.pid).stdout.count("a?]0;b???2J? "), 2)

        terminal, theirs = pty.openpty()
        self.addCleanup(os.close, terminal)
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        with subprocess.Popen([COMMAND, "top", str(process.pid)], stdout=theirs, env={}) as top:
            os.close(theirs)
            shown = os.read(terminal, 4096)
            process.communicate()
            with contextlib.suppress(OSError):
                while more := os.read(terminal, 4096):
                    shown += more
        self.assertEqual(top.returncode, 0)
        _, first, *_, last = shown.split(b"\x1b[H")
        self.assertIn(b"1.00 MiB", first)
        self.assertIn(b"None of your processes", last)
        self.assertRegex(re.sub(rb"\x1b\[(H|2K|J)", b"", shown), rb"\A([ -~]{1,80}\r\n)+\Z")

    def test_a_damaged_record(self):
        print("seed", SEED)
        chance = random.Random(SEED)
        process = self.hold("use=1 keep use=0 keep wait", DEVALLOC_SIM_DEVICES=2)
        with record_of(process) as words:
            sound, address = list(words), words[1]
            links = [i for i, word in enumerate(sound) if 0 < word - address < 8 * len(sound)]
            damages = {
                "format": {0: 1},
                "address": {1: 2**64 - 8},
                "circle": dict.fromkeys(links, sound[2]),
                "wild links": {i: chance.getrandbits(64) for i in links},
                "noise": {i: chance.getrandbits(64) for i in range(3, len(sound))},
                "all but the links": {i: 2**64 - 1 for i in range(2, len(sound)) if i not in links},
            }
            for name, damage in damages.items():
                with self.subTest(name):
                    words[:] = [damage.get(i, word) for i, word in enumerate(sound)]
                    self.assertTrue(self.processes(process.pid)[0]["damaged"])
            self.assertIn("damaged", self.top(process.pid).stdout)

    def test_counters_that_make_no_sense(self):
        process = self.hold()
        with record_of(process) as words:
            words[:] = [2**64 - 1 if word == BLOCK else word for word in words]
            self.assertGreater(self.processes(process.pid)[0]["memory"][0]["live_bytes"], 2**62)
            self.assertIn(str(2**64 - 1), self.top(process.pid).stdout)

    def test_another_user_can_read_nothing(self):
        self.need_root()
        process = self.hold()
        (segment,) = segments_of(process.pid)
        child = os.fork()
        if not child:
            os.setuid(NOBODY)
            os._exit(libc.shmat(segment, None, SHM_RDONLY) != -1)
        self.assertEqual(os.waitpid(child, 0)[1], 0)


if __name__ == "__main__":
    unittest.main()
