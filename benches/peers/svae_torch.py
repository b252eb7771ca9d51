"""The sparse-coding VAE in PyTorch, on one thread: the time of a training step.

usage: svae_torch.py STEPS
"""

import json
import math
import sys
import time

import torch
from torch import nn

INPUTS, LATENTS, BATCH = 113, 169, 32


def head() -> nn.Module:
    hidden = (nn.Linear(128, 256), nn.ReLU(), nn.Linear(256, 512), nn.ReLU())
    return nn.Sequential(*hidden, nn.Linear(512, LATENTS))


def milliseconds_per_step(steps: int) -> float:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    shared = nn.Sequential(nn.Linear(INPUTS, 128), nn.ReLU())
    means, logits, decoder = head(), head(), nn.Linear(LATENTS, INPUTS, bias=False)
    parameters = nn.ModuleList([shared, means, logits, decoder]).parameters()
    adam = torch.optim.Adam(parameters, lr=1e-3, fused=True)
    patches = torch.randn(100_000, INPUTS)

    def step() -> None:
        x = patches[torch.randint(len(patches), (BATCH,))]
        hidden = shared(x)
        variance = torch.sigmoid(logits(hidden))
        z = means(hidden) + variance.sqrt() * torch.randn(BATCH, LATENTS)
        error = (decoder(z) - x).square().sum() / (2 * math.exp(-2))
        adam.zero_grad()
        ((error + z.abs().sum() - variance.log().sum() / 2) / BATCH).backward()
        adam.step()

    for _ in range(100):
        step()
    start = time.perf_counter()
    for _ in range(steps):
        step()
    return 1e3 * (time.perf_counter() - start) / steps


if __name__ == "__main__":
    print(json.dumps({"ms_per_step": milliseconds_per_step(int(sys.argv[1]))}))
