"""CUDA inside libraries that are loaded RTLD_LOCAL, where RTLD_NEXT finds nothing."""

import sys
import unittest

from preloading import HERE, PROGRAMS, PreloadTest

from harness import SIM

PLUGIN = PROGRAMS / "libplugin.so"
CALLS = "plugin_allocate", "plugin_free"
JUMPS = "plugin_allocate_by_jump", "plugin_free_by_jump"


class Plugins(PreloadTest):
    def serve(self, *arguments, **options):
        """Returns what the host printed, without and with the shim."""
        command = sys.executable, HERE / "plugin_host.py", *arguments
        done, stats = self.run_for_stats(*command, **options)
        self.assert_served(stats, 100)
        return self.run_program(*command, preload=False, **options).stdout, done.stdout

    def with_second_runtime(self):
        """Copies the plugin and its runtime with another soname, as two toolkits would give."""
        for source, name in ((PLUGIN, "second.so"), (SIM / "libcudart.so.13", "libcudart.so.12")):
            renamed = source.read_bytes().replace(b"libcudart.so.13", b"libcudart.so.12")
            (self.folder / name).write_bytes(renamed)
        return {"simulate": False, "LD_LIBRARY_PATH": f"{SIM}:{self.folder}"}

    def test_runtime_calls(self):
        self.assertEqual(self.serve(*CALLS, PLUGIN), ("2 [2]\n",) * 2)

    def test_runtime_calls_made_by_a_jump(self):
        self.assertEqual(self.serve(*JUMPS, PLUGIN), ("2 [2]\n",) * 2)

    def test_runtime_calls_found_through_the_plugin(self):
        self.assertEqual(self.serve("cudaMalloc", "cudaFree", PLUGIN), ("2 [2]\n",) * 2)

    def test_driver_calls(self):
        calls = "plugin_allocate_from_driver", "plugin_free_to_driver"
        self.assertEqual(self.serve(*calls, PLUGIN), ("2 [0]\n",) * 2)

    def test_each_of_two_runtimes_keeps_its_own_last_error(self):
        for calls in (CALLS, ("cudaMalloc", "cudaFree")):
            with self.subTest(calls):
                printed = self.serve(*calls, PLUGIN, "./second.so", **self.with_second_runtime())
                self.assertEqual(printed, ("2 [2, 0]\n2 [0, 2]\n",) * 2)

    def test_two_runtimes_reached_by_jumps(self):
        # A jump leaves no trace of which runtime was meant, so only the results are compared.
        _, printed = self.serve(*JUMPS, PLUGIN, "./second.so", **self.with_second_runtime())
        self.assertEqual([line[0] for line in printed.splitlines()], ["2", "2"])


if __name__ == "__main__":
    unittest.main()
