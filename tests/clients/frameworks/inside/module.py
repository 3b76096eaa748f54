"""The devalloc module, and the frameworks' functions during a capture, with no framework."""

import ctypes
import sys
import unittest
from ctypes import c_int, c_size_t, c_void_p

import cupy_model
import devalloc

import driver

MIB = 1 << 20

library = ctypes.CDLL(devalloc.library_path())
torch_alloc = ctypes.CFUNCTYPE(c_void_p, c_size_t, c_int, c_void_p)(
    ("devalloc_torch_alloc", library)
)
torch_free = ctypes.CFUNCTYPE(None, c_void_p, c_size_t, c_int, c_void_p)(
    ("devalloc_torch_free", library)
)


class Statistics(unittest.TestCase):
    def test_each_device_is_counted_and_trimmed(self):
        before = devalloc.stats(0)
        pointer = torch_alloc(8 * MIB, 1, None)
        live = devalloc.stats(1)
        self.assertEqual((live.allocations, live.live_blocks, live.live_bytes), (1, 1, 8 * MIB))
        self.assertEqual(devalloc.stats(0), before)
        self.assertEqual(devalloc.stats().allocations, before.allocations + 1)
        torch_free(pointer, 8 * MIB, 1, None)
        self.assertEqual(devalloc.trim(1), live.held_bytes)
        self.assertEqual(devalloc.stats(1).held_bytes, 0)

    def test_each_kind_is_counted_under_the_preload(self):
        # A function that is looked up in the driver is devalloc's only with the preload.
        driver.make("cuMemHostAlloc", c_size_t(4096), 0)
        driver.make("cuMemAllocManaged", c_size_t(8192), 1)
        driver.make("cuMemAllocAsync", c_size_t(512), None)
        expected = {"pinned": 4096, "managed": 8192, "stream_ordered": 512, "mapped": 0}
        for kind, size in expected.items():
            live = devalloc.stats(kind=kind).live_bytes
            self.assertEqual(live, size if devalloc.is_preloaded() else 0)
        self.assertRaisesRegex(ValueError, "one of device, pinned", devalloc.stats, kind="host")

    def test_a_bad_device_raises(self):
        for function in devalloc.stats, devalloc.trim:
            for device in -1, 2**32:
                self.assertRaisesRegex(ValueError, "device number", function, device)
            self.assertRaises(TypeError, function, "cuda:0")


class Capture(unittest.TestCase):
    def test_an_allocation_in_relaxed_mode_works(self):
        stream = driver.new_stream()
        with driver.capture(stream), driver.relaxed_mode():
            pointer = torch_alloc(MIB, 0, stream)
            driver.fill(pointer, 1, stream)
        torch_free(pointer, MIB, 0, stream)

    def test_any_other_allocation_is_refused(self):
        stream = driver.new_stream()
        with self.assertRaisesRegex(RuntimeError, "EndCapture gave 901"), driver.capture(stream):
            self.assertIsNone(torch_alloc(MIB, 0, stream))


class CuPy(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        sys.modules["cupy"] = cupy_model
        devalloc.set_cupy_allocator()
        cls.alloc = cupy_model.cuda.alloc

    def test_arrays_come_from_devalloc(self):
        before = devalloc.stats(0)
        for _ in range(100):
            block = self.alloc(MIB)
            driver.fill(block.ptr, 7, None)
            self.assertEqual(driver.first_byte(block.ptr), 7)
            del block
        after = devalloc.stats(0)
        self.assertEqual(after.allocations - before.allocations, 100)
        self.assertEqual(after.frees - before.frees, 100)

    def test_out_of_memory_raises(self):
        self.assertRaises(cupy_model.OutOfMemoryError, self.alloc, 1 << 50)

    def test_a_capture_survives_frees_and_a_refused_allocation(self):
        blocks = [self.alloc(MIB) for _ in range(300)]
        with driver.capture(cupy_model.stream.handle):
            self.assertRaisesRegex(RuntimeError, "during graph capture", self.alloc, MIB)
            blocks.clear()


if __name__ == "__main__":
    unittest.main()
