"""The simulated device's settings, its look-ups and its runtime, from whole processes."""

import json
import re
import sys
import unittest

from harness import ROOT, ProcessTest

PRELUDE = """
from ctypes import *
cu, rt = CDLL("libcuda.so.1"), CDLL("libcudart.so.13")
p, n, i = c_void_p(), c_size_t(), c_int()
def malloc(size=1): return rt.cudaMalloc(byref(p), c_size_t(size))
def pinned(size): return rt.cudaMallocHost(byref(p), c_size_t(size))
def managed(size): return rt.cudaMallocManaged(byref(p), c_size_t(size), 1)
def pooled(size): return rt.cudaMallocAsync(byref(p), c_size_t(size), None)
def mib():
    total = c_size_t()
    return rt.cudaMemGetInfo(byref(n), byref(total)) or [n.value >> 20, total.value >> 20]
def attribute(number): return rt.cudaDeviceGetAttribute(byref(i), number, 0) or i.value
def text(call, *size):
    out = create_string_buffer(64)
    return cu.cuInit(0) or cu[call](out, *size, 0) or out.raw.rstrip(bytes(1)).decode()
def launch(name):
    module, kernel = c_void_p(), c_void_p()
    return (malloc() or cu.cuModuleLoadData(byref(module), b"")
        or cu.cuModuleGetFunction(byref(kernel), module, name.encode())
        or cu.cuLaunchKernel(kernel, 1, 1, 1, 1, 1, 1, 0, None, None, None))
def look_up(name, version, flags=0):
    result = cu.cuGetProcAddress_v2(name.encode(), byref(p), version, c_uint64(flags), byref(i))
    return result or i.value or p.value
def symbol(name): return cast(cu[name], c_void_p).value
"""


class SettingsTest(ProcessTest):
    def ask(self, expression, **settings):
        """Evaluates the expression in a new process; keeps its stderr."""
        done = self.run_program(
            sys.executable,
            "-c",
            f"{PRELUDE}import json; print(json.dumps([{expression}]))",
            preload=False,
            **{f"DEVALLOC_SIM_{name}": value for name, value in settings.items()},
        )
        self.stderr = done.stderr
        return json.loads(done.stdout)

    def test_devices_and_memory(self):
        asked = "rt.cudaSetDevice(2), rt.cudaSetDevice(3), malloc(3 << 29), malloc()"
        self.assertEqual(self.ask(asked, DEVICES=3, MEMORY="1.5 GiB"), [0, 101, 0, 2])
        self.assertEqual(self.ask("malloc()", DEVICES=0), [100])

    def test_a_device_that_spills_refuses_only_the_absurd(self):
        asked = "malloc(3 << 28), pooled(1 << 30), malloc(1 << 29), mib(), malloc(1 << 45)"
        self.assertEqual(self.ask(asked, MEMORY="1G"), [0, 2, 2, [256, 1024], 2])
        self.assertEqual(self.ask(asked, MEMORY="1G", SPILL="on"), [0, 0, 0, [0, 1024], 2])

    def test_an_integrated_device_has_the_hosts_memory(self):
        asked = "attribute(18), pinned(1 << 28), managed(1 << 29), mib()[0], managed(2 << 30)"
        self.assertEqual(self.ask(asked, MEMORY="1G"), [0, 0, 0, 1024, 0])
        self.assertEqual(self.ask(asked, MEMORY="1G", INTEGRATED="on"), [1, 0, 0, 256, 0])
        self.assertEqual(self.ask(asked, MEMORY="1G", INTEGRATED=1, SPILL=0), [1, 0, 0, 256, 2])

    def test_managed_memory_must_fit_a_device_without_concurrent_access(self):
        asked = "managed(1 << 29), managed(1 << 30)"
        self.assertEqual(self.ask(asked, MEMORY="1G", CONCURRENT_MANAGED_DEVICES=0), [0, 2])

    def test_a_share_of_the_card(self):
        asked = "mib(), malloc(1 << 30), mib(), malloc()"
        self.assertEqual(self.ask(asked, SHARE="1G"), [[1024, 16384], 0, [0, 16384], 2])
        self.assertEqual(self.ask("mib()", SHARE="32G"), [[16384, 16384]])

    def test_mps_and_mig_can_be_told(self):
        asked = """attribute(133), " MIG " in text("cuDeviceGetName", 64),
            text("cuDeviceGetUuid") != text("cuDeviceGetUuid_v2")"""
        self.assertEqual(self.ask(asked), [0, False, False])
        self.assertEqual(self.ask(asked, MPS="on"), [1, False, False])
        self.assertEqual(self.ask(asked, MIG="on"), [0, True, True])

    def test_the_peak_is_that_of_the_fullest_device(self):
        asked = """malloc(1 << 30), pooled(1 << 29), rt.cudaFree(p), malloc(1 << 28),
            rt.cudaSetDevice(1), malloc(1 << 30), malloc(1 << 40)"""
        self.ask(asked, DEVICES=2, COUNTS="counts.json")
        counts = json.loads((self.folder / "counts.json").read_text())
        self.assertEqual(counts["peakBytes"], 3 << 29)

    def test_a_kernel_with_no_host_copy_is_named_once(self):
        asked = "*map(launch, ['add', 'scale', 'add']), cu.cuCtxSynchronize()"
        self.assertEqual(self.ask(asked, KERNELS="host"), [0] * 4)
        named = [
            re.search(r"kernel (\w+) has no host copy", s)[1] for s in self.stderr.splitlines()
        ]
        self.assertEqual(named, ["add", "scale"])
        self.assertEqual((self.ask(asked, KERNELS="none"), self.stderr), ([0] * 4, ""))

    def test_the_runtime_frees_a_null_array(self):
        self.assertEqual(
            self.ask("rt.cudaFreeArray(None), rt.cudaFreeMipmappedArray(None)"), [0, 0]
        )

    def test_variants_follow_the_version_and_flags(self):
        for name, version, flags, variant in [
            ("cuMemAlloc", 2000, 0, "cuMemAlloc"),
            ("cuMemAlloc", 13000, 2, "cuMemAlloc_v2"),
            ("cuDevicePrimaryCtxReset", 7000, 0, "cuDevicePrimaryCtxReset"),
            ("cuStreamBeginCapture", 10000, 2, "cuStreamBeginCapture_ptsz"),
            ("cuStreamBeginCapture", 12000, 1, "cuStreamBeginCapture_v2"),
        ]:
            found, exported = self.ask(
                f"look_up({name!r}, {version}, {flags}), symbol({variant!r})"
            )
            self.assertEqual(found, exported, variant)
        self.assertEqual(self.ask("look_up('cuNo', 2000), look_up('cuCtxGetId', 2000)"), [1, 2])

    def test_an_older_driver_lacks_later_calls(self):
        asked = "hasattr(cu, 'cuCtxRecordEvent'), look_up('cuCtxRecordEvent', 12040), malloc()"
        self.assertEqual(self.ask(asked, DRIVER_VERSION=12040), [False, 1, 0])
        self.assertEqual(self.ask(asked, DRIVER_VERSION=12050), [True, 2, 0])

    def test_a_newer_driver_may_have_a_new_variant(self):
        new, old, exported = self.ask(
            "look_up('cuMemFree', 14000), look_up('cuMemFree', 13000), symbol('cuMemFree_v2')",
            DRIVER_VERSION=14000,
            NEW_VARIANT="cuMemAlloc,cuMemFree",
        )
        self.assertEqual(old, exported)
        self.assertNotEqual(new, exported)

    def test_calls_fail_on_request_and_are_counted(self):
        results = self.ask(
            "malloc() for _ in range(5)",
            FAIL="cuMemAlloc:2,cuMemAlloc_v2:4+:999",
            COUNTS="calls-%p.json",
        )
        self.assertEqual(results, [0, 2, 0, 999, 999])
        (path,) = self.folder.glob("calls-[0-9]*.json")
        self.assertEqual(json.loads(path.read_text())["cuMemAlloc"], 5)
        self.assertEqual(self.ask("cu.cuInit(0), cu.cuInit(0)", FAIL="*:2:4"), [0, 4])

    def test_layout(self):
        pitch = "rt.cudaMallocPitch(byref(p), byref(n), c_size_t(1), c_size_t(1)), n.value"
        self.assertEqual(self.ask(pitch, PITCH_UNIT=128), [0, 128])
        first, second = self.ask("malloc() or p.value for _ in '12'", TEXTURE_ALIGNMENT="4K")
        self.assertEqual(second - first, 4096)

    def test_features_can_be_missing(self):
        asked = "malloc(), cu.cuMemRelease(p), rt.cudaDeviceEnablePeerAccess(1, 0)"
        self.assertEqual(self.ask(asked, DEVICES=2), [0, 1, 0])
        self.assertEqual(self.ask(asked, DEVICES=2, VMM="off", PEER_ACCESS="no"), [0, 801, 217])

    def test_a_bad_setting_is_named_and_stops_cuda(self):
        for name, value in {
            "MEMORY": "9X",
            "DEVICES": 17,
            "FAIL": "cuNo:1",
            "KERNELS": "gpu",
            "NO": 1,
        }.items():
            self.assertEqual(self.ask("cu.cuInit(0)", **{name: value}), [1])
            self.assertIn(f"DEVALLOC_SIM_{name}={value}: expected", self.stderr)

    def test_the_runtime_keeps_the_last_error_and_revives_a_context(self):
        asked = "malloc(1 << 60), malloc(), rt.cudaGetLastError(), rt.cudaGetLastError()"
        self.assertEqual(self.ask(asked), [2, 0, 2, 0])
        for reset in ["rt.cudaDeviceReset()", "cu.cuDevicePrimaryCtxReset(0)"]:
            asked = f"malloc(), {reset}, cu.cuCtxSynchronize(), rt.cudaFree(p), malloc()"
            self.assertEqual(self.ask(asked), [0, 0, 709, 1, 0])

    def test_the_manual_lists_every_setting(self):
        table = (ROOT / "src/sim/driver/settings.c").read_text()
        manual = (ROOT / "docs/simulator.md").read_text()
        cells = re.findall(r"^\| `(?!DEVALLOC)(\w+)` \|", manual, re.MULTILINE)
        self.assertCountEqual(re.findall(r'(?:NUMBER\(|\.name = )"(\w+)"', table), cells)


if __name__ == "__main__":
    unittest.main()
