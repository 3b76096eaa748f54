"""Legacy IPC between two processes, each with or without devalloc."""

import itertools
import os
import subprocess
import unittest
from pathlib import Path

from runner import DEVICE, FREES, PROGRAM, ConformanceTest, simulated_only

from harness import environment

RIGHT = [f"block {i}" for i in range(5)]
REFUSED = ["error"] * len(RIGHT)
NAMESPACES = {
    "unmapped": ["unshare", "--user"],
    "as root": ["unshare", "--user", "--map-root-user"],
    "with its own process numbers": [
        "unshare",
        "--user",
        "--map-root-user",
        "--pid",
        "--kill-child",
    ],
}

as_root = unittest.skipUnless(os.geteuid() == 0, "only root can become another user")


def segments_of(process):
    """The permissions of each System V segment that it made."""
    header, *rows = map(str.split, Path("/proc/sysvipc/shm").read_text().splitlines())
    segments = (dict(zip(header, row, strict=True)) for row in rows)
    return [int(each["perms"], 8) & 0o777 for each in segments if int(each["cpid"]) == process.pid]


class IpcTest(ConformanceTest):
    def export(self, *arguments, under=(), **options):
        """Starts an exporter; returns it and its handles."""
        exporter = subprocess.Popen(
            [*under, PROGRAM, "ipc_export", "driver", *arguments],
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


class Blocks(IpcTest):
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
        self.assertEqual(handles, REFUSED)
        self.assertIn("DEVALLOC_BACKING", exporter.communicate()[1])

    def test_an_importer_is_not_told_that_nothing_was_intercepted(self):
        for preload in (False, True):
            _, handles = self.export(preload=preload)
            importer = [PROGRAM, "ipc_import", "driver", *handles]
            self.assertTrue(self.run_for_stats(*importer, **DEVICE)[1]["intercepted"])


class Exporters(IpcTest):
    """Each case runs without devalloc too, to show that the driver allows it."""

    def assert_works_after(self, letter, *user):
        for preload in (False, True):
            with self.subTest(preload=preload):
                exporter, before = self.export(*user, preload=preload)
                self.assertEqual(self.tell(exporter, letter).split(), before)
                self.assertEqual(self.open([*user, *before], preload=preload), RIGHT)
                self.assertEqual(self.tell(exporter, "r"), "11111")

    def test_one_that_is_not_dumpable(self):
        # Root could read its /proc all the same.
        self.assert_works_after("d", *["nobody"] * (os.geteuid() == 0))

    @simulated_only
    def test_one_that_has_closed_its_descriptors(self):
        self.assert_works_after("c")

    def test_either_end_in_another_user_namespace(self):
        for (name, under), preload in itertools.product(NAMESPACES.items(), (False, True)):
            with self.subTest(name, preload=preload):
                if self.run_program(*under, "true", status=None, preload=False).returncode:
                    self.skipTest("this machine does not allow such a namespace")
                _, inside = self.export(under=under, preload=preload)
                _, outside = self.export(preload=preload)
                self.assertEqual(self.open(inside, preload=preload), RIGHT)
                for handles in (inside, outside):
                    importer = [*under, PROGRAM, "ipc_import", "driver", *handles]
                    done = self.run_program(*importer, preload=preload, **DEVICE)
                    self.assertEqual(done.stdout.splitlines(), RIGHT)

    @as_root
    @simulated_only
    def test_one_that_changes_its_user_between_exports(self):
        exporter, old = self.export(DEVALLOC_STRATEGY="native")
        self.tell(exporter, "u")
        self.assertEqual(self.open(old), RIGHT)
        self.assertEqual(self.open(["nobody", *self.tell(exporter, "f").split()]), RIGHT)


class Privacy(IpcTest):
    def test_what_is_stored_is_closed_to_other_users(self):
        exporter, _ = self.export()
        self.assertEqual(set(segments_of(exporter)), {0o600})

    @as_root
    def test_another_users_handle_is_refused(self):
        for exports_as, imports_as in ([], ["nobody"]), (["nobody"], []):
            _, handles = self.export(*exports_as)
            done = self.scenario("ipc_import", "driver", *imports_as, *handles)
            # The last has the driver's own handle, and so whatever protection that gives.
            self.assertEqual(done.stdout.splitlines()[:-1], REFUSED[:-1])
            self.assertRegex(done.stderr, "another user.*DEVALLOC_STRATEGY=native")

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
            self.assertEqual(segments_of(exporter), [])
            self.assertEqual(self.open(handles), REFUSED)

    def test_a_child_does_not_keep_its_parents_handles_alive(self):
        exporter, handles = self.export()
        self.tell(exporter, "k")
        exporter.kill()
        exporter.wait()
        done = self.scenario("ipc_import", "driver", *handles)
        self.assertEqual(done.stdout.splitlines(), REFUSED)
        self.assertIn("its exporter has ended", done.stderr)


if __name__ == "__main__":
    unittest.main()
