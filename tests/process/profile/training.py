"""training.py [SNAPSHOT]: a PyTorch job with an early spike, a cache that fills, and a leak.

It only allocates, since the simulated device runs no kernels.
"""

import functools
import sys
import time

import torch

MIB = 1 << 18  # in floats


def load_model():
    return torch.empty(480 * MIB, device="cuda")


def tune_kernels():
    workspace = torch.empty(1500 * MIB, device="cuda")
    time.sleep(0.3)
    del workspace


@functools.lru_cache(maxsize=30)
def cached_features(batch):
    return torch.empty(12 * MIB, device="cuda")


def forward():
    return torch.empty(180 * MIB, device="cuda")


def log_loss(history):
    history.append(torch.empty(6 * MIB, device="cuda"))


def train():
    model, history = load_model(), []
    tune_kernels()
    for batch in range(120):
        cached_features(batch)
        activations = forward()
        log_loss(history)
        time.sleep(0.04)
        del activations
    if sys.argv[1:]:
        torch.cuda.memory._dump_snapshot(sys.argv[1])
    return model


if sys.argv[1:]:
    torch.cuda.memory._record_memory_history()
train()
