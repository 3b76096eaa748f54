"""A PyTorch script with a leak and a cache, for `devalloc run --check leaks --profile FILE`."""

import torch

history: list[torch.Tensor] = []
cache: dict[int, torch.Tensor] = {}


def remember() -> None:
    history.append(torch.empty(16 << 20, device="cuda"))


def look_up(key: int) -> torch.Tensor:
    if key not in cache:
        cache[key] = torch.empty(14 << 20, device="cuda")
    return cache[key]


def train() -> None:
    for step in range(8):
        remember()
        look_up(step % 6)


train()
