"""The preloaded file itself: what it exports and needs, and that it is idle without CUDA."""

import re
import sys
import unittest

from preloading import PreloadTest, exports, hook_table, readelf

from harness import ROOT, SHIM


class Symbols(unittest.TestCase):
    def test_it_exports_the_hooks_and_the_public_header_and_nothing_else(self):
        header = (ROOT / "include/devalloc/devalloc.h").read_text()
        public = re.findall(r"^DEVALLOC_API .*?(\w+)\(", header, re.MULTILINE)
        of_libc = ["dlsym", "_exit", "_Exit", "abort"]
        of_libc += ["setuid", "seteuid", "setreuid", "setresuid"]
        self.assertEqual(
            set(exports(SHIM)), {*of_libc, "cudaMalloc", "cudaFree", *hook_table(), *public}
        )

    def test_hooks_have_no_symbol_version(self):
        # A versioned hook would not satisfy a reference to cudaMalloc@libcudart.so.13.
        table = readelf("--dyn-syms", SHIM)
        self.assertEqual(re.findall(r"\d+ (cu\w+@\S+)", table), [])

    def test_it_needs_libc_alone(self):
        needed = re.findall(r"\(NEEDED\).*\[(.*)\]", readelf("--dynamic", SHIM))
        # Before glibc 2.34, parts of the C library were files of their own.
        parts = ("ld-linux", "libdl.so", "libpthread.so", "librt.so")
        self.assertEqual([name for name in needed if not name.startswith(parts)], ["libc.so.6"])

    def test_it_imports_nothing_private_and_nothing_of_cuda(self):
        imports = re.findall(r" UND (\S+)", readelf("--dyn-syms", SHIM))
        self.assertIn("dlvsym", [name.partition("@")[0] for name in imports])
        self.assertEqual([name for name in imports if "PRIVATE" in name or name[:2] == "cu"], [])

    def test_the_stack_stays_not_executable(self):
        self.assertRegex(readelf("--program-headers", SHIM), r"GNU_STACK.* RW  ")


class WithoutCuda(PreloadTest):
    def assert_untouched(self, *command, status=0):
        plain = self.run_program(*command, preload=False, status=status)
        for settings in (
            {},
            {"DEVALLOC_STATS": "stats.json", "DEVALLOC_TRACE": "trace.csv"},
            {"DEVALLOC_CHECK": "leaks", "DEVALLOC_ARENA_SIZE": "1G"},
        ):
            done = self.run_program(*command, status=status, **settings)
            self.assertEqual((done.stdout, done.stderr), (plain.stdout, plain.stderr))
            self.assertEqual(list(self.folder.iterdir()), [])
        return plain.stdout

    def test_a_probe_finds_no_export_wherever_its_name_lies(self):
        script = (
            "import ctypes, sys\n"
            "dlsym, buffer = ctypes.CDLL(None).dlsym, ctypes.create_string_buffer(99)\n"
            "dlsym.restype = ctypes.c_void_p\n"
            "for name in sys.argv[1:]:\n"
            "    for offset in range(16):\n"
            "        buffer.value = bytes(offset) + name.encode()\n"
            "        if dlsym(None, ctypes.byref(buffer, offset)): print(name)\n"
        )
        names = ["cudaMalloc", "cudaFree", *hook_table(), "c", "close", "clock_gettime"]
        found = self.assert_untouched(sys.executable, "-c", script, *names)
        self.assertEqual(found.split(), ["close"] * 16 + ["clock_gettime"] * 16)

    def test_bash(self):
        script = "echo one | tr a-z A-Z; (echo $(echo two) >&2); exec sh -c 'exit 3'"
        self.assertEqual(self.assert_untouched("bash", "-c", script, status=3), "ONE\n")

    def test_python(self):
        script = (
            "import ctypes, decimal, json, subprocess, threading, zlib\n"
            "threading.Thread(target=subprocess.run, args=['true']).start()\n"
            "print(ctypes.CDLL(None).abs(-5), hasattr(ctypes.CDLL(None), 'cudaMalloc'))\n"
        )
        self.assertEqual(self.assert_untouched(sys.executable, "-c", script), "5 False\n")

    def test_the_driver_is_not_loaded(self):
        maps = self.run_program("cat", "/proc/self/maps").stdout
        self.assertIn(SHIM.name, maps)
        self.assertNotIn("libcuda", maps)


if __name__ == "__main__":
    unittest.main()
