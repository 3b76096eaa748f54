"""PyTorch's memory snapshots in `devalloc replay`, and pickles that are something else."""

import collections
import os
import pickle
import random
import unittest

from snapshots import event, example, pickles, segment

from command_test import MIB, CommandTest
from harness import COMMAND

FIRST_PEAK = (4 + 8 + 30 + 5) * MIB - 100


class SnapshotTest(CommandTest):
    def save(self, value):
        data = value if isinstance(value, bytes) else pickle.dumps(value)
        (self.folder / "snapshot.pickle").write_bytes(data)
        return "snapshot.pickle"

    def play(self, value):
        got = self.replay("--strategy=native", self.save(value))
        return got["results"][0], got["pytorch"]

    def cause(self, value):
        return self.refusal("replay", self.save(value), status=1)


class Reading(SnapshotTest):
    def test_every_protocol_and_device(self):
        names = ["device", "allocations", "frees", "failures", "peak_live_bytes", "live_bytes"]
        for name, data in pickles(example()).items():
            with self.subTest(name):
                result, pytorch = self.play(data)
                self.assertEqual(
                    [[arena[name] for name in names] for arena in result["arenas"]],
                    [[0, 5, 3, 1, FIRST_PEAK, 6 * MIB - 100], [2, 1, 0, 0, 1000, 1000]],
                )
                self.assertEqual(
                    [tuple(device.values()) for device in pytorch["devices"]],
                    [(0, 60 * MIB), (2, 6 * MIB)],
                )
                self.assertEqual(pytorch["peak_reserved_bytes"], 66 * MIB)
                self.assertEqual(pytorch["earlier_blocks"], 2)

    def test_pytorch_stands_beside_the_strategies(self):
        script = f'cat {self.save(example())} | "$0" replay -'
        done = self.run_program("sh", "-c", script, COMMAND, preload=False)
        self.assertRegex(done.stdout, r"\nnative .*\nPyTorch \(recorded\) +66.00 MiB +28.8%\n")
        self.assertRegex(done.stdout, r"\n0 +47.00 MiB .* 60.00 MiB\n2 +1000 B .* 6.00 MiB\n")
        self.assertEqual(done.stderr, "")

    def test_there_is_nothing_to_gain_only_if_pytorch_held_less(self):
        for reserved, verdict in (1024, "nothing to gain"), (64 * MIB, "Recommended"):
            tight = segment(0, 0, ("active_allocated", 512, 512), ("inactive", reserved - 512, 0))
            done = self.run_program(
                COMMAND, "replay", self.save({"segments": [tight]}), preload=False
            )
            self.assertIn(verdict, done.stdout)
            self.assertNotIn(" ms", done.stdout)

    def test_less_reserved_than_live_gives_no_verdict(self):
        trace = [event("segment_alloc", 0, MIB), event("alloc", 0, 64 * MIB)]
        said = self.devalloc("replay", self.save({"device_traces": [trace]})).stdout
        self.assertIn("less reserved than live", said)
        self.assertNotIn("nothing to gain", said)

    def test_no_fragmentation_is_given_for_a_peak_that_was_not_reached(self):
        got = self.replay("--limit=8M", self.save(example()))
        self.assertIsNone(got["pytorch"]["fragmentation"])

    def test_segments_alone_as_older_releases_wrote_them(self):
        old = segment(1, 0, ("active_allocated", 512, 5), ("active_allocated", 1024, 6))
        for block in old["blocks"]:
            del block["address"], block["requested_size"]
        for value in [[old], {"segments": [old]}, {"segments": [old], "device_traces": [[], []]}]:
            result, pytorch = self.play(value)
            self.assertEqual((result["live_blocks"], result["live_bytes"]), (2, 1536))
            self.assertEqual(pytorch["devices"], [{"device": 1, "peak_reserved_bytes": 1536}])

    def test_pinned_memory(self):
        trace = [event("segment_alloc", 0, 4 << 30), event("alloc", 0, 4 << 30)]
        earlier = segment(-1, 8 << 30, ("active_allocated", 512, 512))
        result, pytorch = self.play(example() | {"host_traces": trace, "host_segments": [earlier]})
        self.assertEqual(result["kinds"]["pinned"]["peak_live_bytes"], (4 << 30) + 512)
        self.assertEqual((result["allocations"], pytorch["peak_reserved_bytes"]), (6, 66 * MIB))

    def test_a_recording_that_skipped_one_of_the_two_frees(self):
        for action in "free_requested", "free_completed":
            result, _ = self.play(
                {"device_traces": [[event("alloc", 0, 5), event(action, 0, 5)] * 3]}
            )
            self.assertEqual((result["frees"], result["peak_live_bytes"]), (3, 5))

    def test_a_recording_that_skipped_both_gives_what_was_live_at_the_end(self):
        trace = [event("alloc", offset, 5) for offset in (0, 512, 0)]
        segments = [segment(0, 0, ("active_allocated", 512, 5), ("inactive", 512, 0))]
        result, pytorch = self.play({"device_traces": [trace], "segments": segments})
        self.assertEqual((result["peak_live_bytes"], pytorch["peak_reserved_bytes"]), (5, 1024))
        self.assertIn(
            "skipped its frees", self.devalloc("report", "--text", "snapshot.pickle").stdout
        )

    def test_nothing_recorded(self):
        done = self.devalloc("replay", self.save({"segments": [], "device_traces": [[]]}))
        self.assertIn("no allocation", done.stdout)

    def test_any_tail_of_a_history_matches_a_model(self):
        """PyTorch keeps only the latest events. The file is also longer than the buffer."""
        seed = os.environ.get("TEST_SEED") or "1"
        print(f"TEST_SEED={seed}")
        chance = random.Random(seed)
        live, trace, totals = {}, [], [0]
        for time in range(6000):
            offset = chance.randrange(200) * MIB
            if offset in live:
                trace.append(event("free_completed", offset, live.pop(offset), time))
            else:
                live[offset] = chance.randrange(1, MIB)
                trace.append(event("alloc", offset, live[offset], time))
            trace[-1]["user_metadata"] = "x" * (100_000 if time % 2500 == 0 else time % 70)
            totals.append(sum(live.values()))
        segments = [segment(0, at, ("active_allocated", MIB, size)) for at, size in live.items()]
        for start in [0, chance.randrange(6000), 5990]:
            result, _ = self.play({"segments": segments, "device_traces": [trace[start:]]})
            self.assertEqual(result["peak_live_bytes"], max(totals[start:]))
            self.assertEqual((result["live_blocks"], result["live_bytes"]), (len(live), totals[-1]))


class Refusals(SnapshotTest):
    def test_code_is_never_run(self):
        class MakesFolder:
            def __reduce__(self):
                return os.mkdir, ("made",)

        for protocol in range(6):
            data = pickle.dumps(example() | {"more": MakesFolder()}, protocol=protocol)
            self.assertIn("calls code" if protocol >= 2 else "Accepted: ", self.cause(data))
        self.assertEqual(os.listdir(self.folder), ["snapshot.pickle"])
        self.assertIn("GLOBAL", self.cause(collections.OrderedDict(example())))
        for opcode in b"c\x93Rbio\x81\x92\x82\x83\x84PQ":
            self.assertIn("calls code", self.cause(b"\x80\x04NN" + bytes([opcode]) + b"a\nb\n."))

    def test_nesting(self):
        value = []
        for _ in range(62):
            value = [value]
        self.play(example() | {"deep": value})
        self.assertIn("limit of 64", self.cause(example() | {"deep": [value]}))
        for body in [b"(" * 100_000, b"]" * 100_000 + b"a" * 99_999, b"N" + b"\x85" * 100_000]:
            self.assertIn("nested deeper", self.cause(b"\x80\x04" + body + b"."))

    def test_cycles(self):
        direct, indirect = [], example()
        direct.append(direct)
        indirect["device_traces"][0][3]["frames"].append(indirect)
        for value in [direct, indirect]:
            self.assertIn("contains itself", self.cause(value))

    def test_shared_references_are_not_multiplied(self):
        doubling = []
        for _ in range(60):
            doubling = [doubling, doubling]
        self.assertEqual(self.play(example() | {"more": doubling})[0]["allocations"], 6)
        trace = [event("alloc", 0, 5), event("free_completed", 0, 5)] * 5000
        self.assertEqual(self.play({"device_traces": [trace] * 2})[0]["allocations"], 10_000)
        self.assertIn("repeats its lists", self.cause({"device_traces": [trace] * 1000}))
        wide = segment(0, 0, ("inactive", 512, 0))
        wide["blocks"] *= 10_000
        self.assertIn("repeats its lists", self.cause({"segments": [wide] * 10_000}))

    def test_size(self):
        for body in [b"\x8d" + b"\xff" * 8, b"\x95" + b"\xff" * 8]:
            self.assertIn("limit of 4 GiB", self.cause(b"\x80\x04" + body))
        os.truncate(self.folder / self.save(example()), (4 << 30) + 1)
        self.assertIn("limit of 4 GiB", self.refusal("replay", "snapshot.pickle", status=1))
        self.assertIn("limit of 16777216", self.cause(b"\x80\x04" + b"N" * ((1 << 24) + 1)))
        self.assertIn("more devices", self.cause({"device_traces": [[]] * 1025}))

    def test_damage(self):
        whole = pickle.dumps(example())
        for length in [2, 5, 30, len(whole) // 2, len(whole) - 1]:
            self.assertIn(f"cut off after {length} bytes", self.cause(whole[:length]))
        bodies = [b".", b"NN.", b"e", b"](Na", b"}Na", b"}(Nu", b"h\x01", b"Nr\xff\xff\xff\x00"]
        for body in [*bodies, b"\x94", b"\xff"]:
            self.assertIn("damaged at byte", self.cause(b"\x80\x04" + body))
        self.assertIn("protocol 6", self.cause(b"\x80\x06N."))

    def test_wrong_data(self):
        allocation = event("alloc", 0, 5)
        causes = [
            ({"weights": [1.0]}, "not a PyTorch memory snapshot"),
            (7, "Accepted: "),
            ({"device_traces": 3}, 'a list in "device_traces"'),
            ({"device_traces": [[allocation, 3]]}, 'event 1 of the snapshot needs "action"'),
            ({"device_traces": [[allocation | {"size": -5}]]}, 'needs "size"'),
            ({"device_traces": [[allocation | {"size": 1 << 64}]]}, 'needs "size"'),
            ({"device_traces": [[allocation | {"addr": "0x1"}]]}, 'needs "addr"'),
            ({"device_traces": [[allocation] * 2]}, "still live"),
            ({"segments": [segment(1024, 0)]}, 'segment 0 of the snapshot needs "device"'),
            ({"segments": [segment(0, 0, ("inactive", 1 << 60, 0))] * 9}, "add up to more"),
        ]
        for value, cause in causes:
            self.assertIn(cause, self.cause(value))


if __name__ == "__main__":
    unittest.main()
