"""PyTorch with its cudaMallocAsync back end, for simulated devices of 1 GiB."""

import unittest

import torch
from torch_common import MIB, TensorTest, empty, free_bytes


class AsyncTorch(TensorTest):
    def test_the_back_end_is_the_stream_ordered_one(self):
        self.assertEqual(torch.cuda.get_allocator_backend(), "cudaMallocAsync")

    def test_record_stream(self):
        self.check_record_stream()

    def test_graph_with_allocations(self):
        self.check_graph_with_allocations()

    def test_out_of_memory_raises_and_passes(self):
        self.assertRaises(torch.OutOfMemoryError, empty, 2048 * MIB)
        tensors = [empty(100 * MIB) for _ in range(9)]
        self.assertRaises(torch.OutOfMemoryError, empty, 200 * MIB)
        del tensors
        self.assertNotEqual(empty(950 * MIB).data_ptr(), 0)

    def test_the_pool_keeps_memory_until_the_cache_is_emptied(self):
        before = free_bytes()
        empty(600 * MIB)
        torch.cuda.synchronize()
        self.assertGreaterEqual(torch.cuda.memory_reserved(), 600 * MIB)
        torch.cuda.empty_cache()
        self.assertEqual(free_bytes(), before)


if __name__ == "__main__":
    unittest.main()
