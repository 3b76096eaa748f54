"""An unchanged PyTorch program, for two simulated devices of 1 GiB. Writes snapshot.pickle."""

import os
import random
import unittest
from concurrent.futures import ThreadPoolExecutor

import torch
from torch_common import MIB, TensorTest, empty, free_bytes, pattern

CACHED = "PYTORCH_NO_CUDA_MEMORY_CACHING" not in os.environ


class PlainTorch(TensorTest):
    def churn(self, seed, count, device="cuda"):
        choices = random.Random(seed)
        live = {}
        for number in range(seed * count, (seed + 1) * count):
            live[number] = pattern(int(2 ** choices.uniform(0, 18)), number).to(device)
            if len(live) > 20:
                victim = choices.choice(list(live))
                self.assert_holds(live.pop(victim), victim)
        for number, tensor in live.items():
            self.assert_holds(tensor, number)

    def test_round_trips(self):
        self.churn(0, 1000)

    def test_record_stream(self):
        self.check_record_stream()

    def test_pinned_copies(self):
        results = []
        with torch.cuda.stream(torch.cuda.Stream()):
            for seed in range(20):
                on_device = pattern(100_000, seed).pin_memory().cuda(non_blocking=True)
                results.append(on_device.to("cpu", non_blocking=True))
        torch.cuda.synchronize()
        for seed, result in enumerate(results):
            self.assertTrue(result.is_pinned())
            self.assert_holds(result, seed)

    def test_graph_without_allocations(self):
        source, target, graph = empty(MIB), empty(MIB), torch.cuda.CUDAGraph()
        with torch.cuda.graph(graph):
            target.copy_(source)
        self.check_replays(graph, source, target)

    def test_graph_with_allocations(self):
        if CACHED:
            self.check_graph_with_allocations()
            return
        graph = torch.cuda.CUDAGraph()
        with torch.cuda.stream(torch.cuda.Stream()):
            graph.capture_begin()
            self.assertRaisesRegex(RuntimeError, "not permitted during a capture", empty, MIB)
            self.assertRaisesRegex(RuntimeError, "invalidated the capture", graph.capture_end)

    def test_threads(self):
        def work(seed):
            with torch.cuda.device(seed % 2), torch.cuda.stream(torch.cuda.Stream()):
                self.churn(seed, 200)

        with ThreadPoolExecutor(4) as threads:
            list(threads.map(work, range(4)))

    def test_two_devices(self):
        for size in 1000, 30 * MIB:
            moved = pattern(size, 1).to("cuda:0").to("cuda:1")
            successor = pattern(size, 2).to("cuda:0")
            self.assert_holds(moved, 1)
            self.assert_holds(successor.to("cuda:1").to("cuda:0"), 2)

    def test_sharing_with_a_child(self):
        sizes = [1000, 1000, 3 * MIB, 12 * MIB]
        if CACHED:
            self.check_sharing(sizes)
        else:
            self.assertRaisesRegex(
                RuntimeError, "invalid device pointer", self.check_sharing, sizes
            )

    def test_out_of_memory_raises_and_passes(self):
        error = torch.OutOfMemoryError if CACHED else torch.AcceleratorError
        self.assertRaisesRegex(error, "out of memory", empty, 2048 * MIB)
        tensors = [empty(100 * MIB) for _ in range(9)]
        self.assertRaisesRegex(error, "out of memory", empty, 200 * MIB)
        del tensors
        self.assertNotEqual(empty(950 * MIB).data_ptr(), 0)

    def test_empty_cache_gives_memory_back(self):
        before = free_bytes()
        tensors = [empty(60 * MIB) for _ in range(10)]
        self.assertLess(free_bytes(), before - 500 * MIB)
        del tensors
        torch.cuda.empty_cache()
        self.assertGreater(free_bytes(), before - 64 * MIB)

    def test_snapshot(self):
        torch.cuda.memory._record_memory_history(stacks="python")
        tensors = [empty(size * MIB) for size in range(1, 11)]
        self.assertEqual(bool(torch.cuda.memory_allocated()), CACHED)
        del tensors
        torch.cuda.memory._dump_snapshot("snapshot.pickle")
        torch.cuda.memory._record_memory_history(None)
        self.assertGreater(os.path.getsize("snapshot.pickle"), 0)


if __name__ == "__main__":
    unittest.main()
