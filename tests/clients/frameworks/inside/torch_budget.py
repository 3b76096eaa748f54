"""PyTorch, with either back end, under a budget of 512 MiB."""

import unittest

import torch
from torch_common import MIB, empty


class UnderBudget(unittest.TestCase):
    def test_the_device_is_as_large_as_the_budget(self):
        self.assertEqual(torch.cuda.get_device_properties(0).total_memory, 512 * MIB)
        self.assertEqual(torch.cuda.mem_get_info()[1], 512 * MIB)

    def test_it_runs_out_at_the_budget_and_goes_on(self):
        for _ in range(2):
            tensors = [empty(100 * MIB) for _ in range(5)]
            self.assertRaises(torch.OutOfMemoryError, empty, 100 * MIB)
            del tensors
            self.assertNotEqual(empty(500 * MIB).data_ptr(), 0)


if __name__ == "__main__":
    unittest.main()
