"""What the tests that run inside PyTorch share.

The simulated device executes no kernel, so they move bytes with copies alone.
"""

import gc
import multiprocessing
import unittest

import torch

MIB = 1 << 20


def pattern(size, seed):
    generator = torch.Generator().manual_seed(seed)
    return torch.randint(256, (size,), dtype=torch.uint8, generator=generator)


def empty(size, device="cuda"):
    return torch.empty(size, dtype=torch.uint8, device=device)


def free_bytes():
    return torch.cuda.mem_get_info()[0]


def swap_in_child(connection):
    """Sends back the bytes of each tensor that arrives, and overwrites it with a pattern."""
    for seed, tensor in enumerate(connection.recv()):
        connection.send(tensor.cpu().numpy().tobytes())
        tensor.copy_(pattern(len(tensor), 100 + seed))
    torch.cuda.synchronize()


class TensorTest(unittest.TestCase):
    def tearDown(self):
        gc.collect()
        torch.cuda.synchronize()
        torch.cuda.empty_cache()

    def assert_holds(self, tensor, seed):
        self.assertTrue(tensor.cpu().equal(pattern(len(tensor), seed)), f"pattern {seed} is lost")

    def check_record_stream(self):
        """A tensor is freed while another stream has yet to read it."""
        side = torch.cuda.Stream()
        for size in 4096, 24 * MIB:
            source, copy = pattern(size, 1).cuda(), empty(size)
            side.wait_stream(torch.cuda.current_stream())
            with torch.cuda.stream(side):
                copy.copy_(source)
            source.record_stream(side)
            del source
            successor = pattern(size, 2).cuda()
            self.assert_holds(successor, 2)
            side.synchronize()
            self.assert_holds(copy, 1)

    def check_replays(self, graph, source, target):
        """The graph copies `source` to `target`, and must harm no tensor that is made later."""
        later = [pattern(len(source), seed).cuda() for seed in range(8)]
        for seed in 20, 21:
            source.copy_(pattern(len(source), seed))
            graph.replay()
            self.assert_holds(target, seed)
        for seed, tensor in enumerate(later):
            self.assert_holds(tensor, seed)

    def check_graph_with_allocations(self, **options):
        source, graph = empty(MIB), torch.cuda.CUDAGraph()
        with torch.cuda.graph(graph, **options):
            target = source.clone().clone()
        torch.cuda.empty_cache()
        self.check_replays(graph, source, target)

    def check_sharing(self, sizes):
        """A child reads and writes every tensor but the first, which lies before them."""
        first, *shared = (pattern(size, seed).cuda() for seed, size in enumerate(sizes, -1))
        spawn = multiprocessing.get_context("spawn")
        ours, theirs = spawn.Pipe()
        ours.send(shared)
        child = spawn.Process(target=swap_in_child, args=(theirs,), daemon=True)
        child.start()
        theirs.close()
        for seed, tensor in enumerate(shared):
            self.assertTrue(ours.recv() == pattern(len(tensor), seed).numpy().tobytes())
        child.join()
        self.assertEqual(child.exitcode, 0)
        for seed, tensor in enumerate(shared):
            self.assert_holds(tensor, 100 + seed)
        self.assert_holds(first, -1)
