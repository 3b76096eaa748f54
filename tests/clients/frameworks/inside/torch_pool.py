"""devalloc.torch_pool(), for two simulated devices of 1 GiB."""

import unittest

import devalloc
import torch
from torch_common import MIB, TensorTest, empty, pattern


class TorchPool(TensorTest):
    def test_tensors_come_from_devalloc_and_outlive_the_block(self):
        for device in 0, 1:
            before = devalloc.stats(device).live_bytes
            counted = torch.cuda.memory_allocated(device)
            with devalloc.torch_pool(device):
                tensor = pattern(30 * MIB, 1).to(device)
            self.assertEqual(devalloc.stats(device).live_bytes, before + 30 * MIB)
            self.assertEqual(torch.cuda.memory_allocated(device), counted + 30 * MIB)
            self.assert_holds(tensor, 1)
            del tensor
            torch.cuda.empty_cache()
            self.assertEqual(devalloc.stats(device).live_bytes, before)

    def test_out_of_memory_raises_and_passes(self):
        with devalloc.torch_pool():
            self.assertRaises(torch.OutOfMemoryError, empty, 2048 * MIB)
            self.assert_holds(pattern(MIB, 1).cuda(), 1)

    def test_memory_goes_back_after_the_block(self):
        with devalloc.torch_pool():
            empty(800 * MIB)
        self.assertNotEqual(empty(900 * MIB).data_ptr(), 0)

    def test_memory_goes_back_after_an_exception(self):
        with self.assertRaises(torch.OutOfMemoryError), devalloc.torch_pool():
            empty(800 * MIB)
            empty(2048 * MIB)
        self.assertNotEqual(empty(900 * MIB).data_ptr(), 0)

    def test_record_stream(self):
        with devalloc.torch_pool():
            self.check_record_stream()

    def test_a_capture_inside_the_block(self):
        with devalloc.torch_pool():
            self.check_graph_with_allocations()

    def test_the_block_inside_a_capture(self):
        source, graph = empty(MIB), torch.cuda.CUDAGraph()
        with torch.cuda.graph(graph), devalloc.torch_pool():
            target = source.clone().clone()
        with devalloc.torch_pool():
            self.check_replays(graph, source, target)

    def test_sharing_works_or_is_refused(self):
        sizes = [1000, 3 * MIB, 12 * MIB]
        with devalloc.torch_pool():
            if devalloc.is_preloaded():
                self.check_sharing(sizes)
            else:
                self.assertRaisesRegex(RuntimeError, "devalloc run", self.check_sharing, sizes)
        shared = empty(MIB).untyped_storage()._share_cuda_()
        # PyTorch reads freed memory at exit if a shared tensor was never released.
        torch.UntypedStorage._release_ipc_counter_cuda(*shared[4:6])
        torch.cuda.ipc_collect()


if __name__ == "__main__":
    unittest.main()
