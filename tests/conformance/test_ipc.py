"""Legacy IPC between two processes, each with or without devalloc."""

import itertools
import os
import subprocess
import unittest
from pathlib import Path

from runner import DEVICE, FREES, PROGRAM, ConformanceTest, simulated_only

from harness import environment

RIGHT = [f"block {i}" for i in range(5)]


class IpcTest(ConformanceTest):
    def export(self, **options):
        """Starts an exporter; returns it and its handles."""
        exporter = subprocess.Popen(
            [PROGRAM, "ipc_export", "driver"],
            env=environment(**DEVICE, DEVALLOC_STATS="off", TMPDIR=self.folder, **options),
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.addCleanup(exporter.__exit__, None, None, None)
        self.addCleanup(exporter.kill)
        handles = exporter.stdout.readline().split()
        self.assertEqual(len(handles), len(RIGHT))
        return exporter, handles

    def tell(self, exporter, letter):
        exporter.stdin.write(letter)
        exporter.stdin.flush()
        return exporter.stdout.readline().strip()

    def open(self, handles, **options):
        return self.scenario("ipc_import", "driver", *handles, **options).stdout.splitlines()

    def test_the_right_blocks_arrive(self):
        for exports, imports in [(False, False), (False, True), (True, True)]:
            with self.subTest(exporter_preloaded=exports, importer_preloaded=imports):
                exporter, handles = self.export(preload=exports)
                self.assertEqual(self.open(handles, preload=imports), RIGHT)
                self.assertEqual(self.open(handles[::-1], preload=imports), RIGHT[::-1])
                self.assertEqual(self.tell(exporter, "r"), "11111")

    def test_the_importer_may_have_other_settings(self):
        _, handles = self.export()
        self.assertEqual(self.open(handles, DEVALLOC_BACKING="vmm"), RIGHT)
        self.assertEqual(self.open(handles, DEVALLOC_STRATEGY="native"), RIGHT)

    def test_an_importer_without_devalloc_gets_the_right_bytes_or_an_error(self):
        _, handles = self.export()
        for got, right in zip(self.open(handles, preload=False), RIGHT, strict=True):
            self.assertIn(got, ["error", right, f"{right} in a wider range"])

    @simulated_only
    def test_a_changed_handle_is_refused(self):
        _, handles = self.export()
        for bit in [0x01, 0x80]:
            changed = [bytearray.fromhex(handles[1]) for _ in range(64)]
            for at, handle in enumerate(changed):
                handle[at] ^= bit
            self.assertEqual(self.open([handle.hex() for handle in changed]), ["error"] * 64)

    def test_a_reused_address_gets_a_new_handle(self):
        for free, preload in itertools.product(FREES, [False, True]):
            exporter, old = self.export(preload=preload, DEVALLOC_FREE=free)
            new = self.tell(exporter, "f").split()
            self.assertEqual(len({*old, *new}), 10)
            self.assertEqual(self.open(new), RIGHT)

    def test_vmm_refuses_and_names_the_setting(self):
        exporter, handles = self.export(DEVALLOC_BACKING="vmm")
        self.assertEqual(handles, ["error"] * 5)
        self.assertIn("DEVALLOC_BACKING", exporter.communicate()[1])

    def test_nothing_is_left_behind_even_by_a_killed_exporter(self):
        def files():
            shared = [*Path("/dev/shm").glob("*devalloc*"), *Path("/tmp").glob(".devalloc*")]
            return {*shared, *self.folder.iterdir()}

        for end in [subprocess.Popen.communicate, subprocess.Popen.kill]:
            before = files()
            exporter, handles = self.export()
            self.assertEqual(self.open(handles), RIGHT)
            end(exporter)
            exporter.wait()
            self.assertLessEqual(files(), before)
            self.assertEqual(self.open(handles), ["error"] * 5)

    def test_the_side_channel_is_for_its_user_alone(self):
        exporter, _ = self.export()
        links = Path(f"/proc/{exporter.pid}/fd").iterdir()
        channels = [link for link in links if "devalloc-ipc" in os.readlink(link)]
        self.assertEqual([link.stat().st_mode & 0o077 for link in channels], [0])


if __name__ == "__main__":
    unittest.main()
