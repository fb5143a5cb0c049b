"""A training step of Base beside lmnt's: python benchmarks/training.py"""

from collections.abc import Callable

import numpy as np
import torch
from common import interleave, lmnt, report

from wavegrad_tf import WaveGrad

BATCH, FRAMES, ROUNDS = 8, 24, 9

rng = np.random.default_rng(0)
MEL = rng.normal(-5, 2, (BATCH, FRAMES, 128)).astype(np.float32)
AUDIO = rng.normal(0, 0.05, (BATCH, FRAMES * 300)).astype(np.float32)


def theirs() -> Callable[[], None]:
    """The work of its learner's step: L1 on the noise, clipping and Adam."""
    network = lmnt()
    optimizer = torch.optim.Adam(network.parameters(), 2e-4)
    mel, audio = torch.tensor((MEL + 10) / 10).transpose(1, 2).contiguous(), torch.tensor(AUDIO)

    def step() -> None:
        level, noise = torch.rand(BATCH, 1), torch.randn_like(audio)
        predicted = network(level * audio + (1 - level**2).sqrt() * noise, mel, level[:, 0])
        optimizer.zero_grad()
        (predicted[:, 0] - noise).abs().mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()

    return step


def ours(precision: str) -> Callable[[], None]:
    model = WaveGrad.from_preset("base", precision=precision)
    model.compile()

    def step() -> None:
        assert model.train_on_batch(MEL, AUDIO, return_dict=True)["skipped"] == 0

    return step


if __name__ == "__main__":
    cases = {"lmnt, float32": theirs(), **{name: ours(name) for name in ("float32", "bfloat16")}}
    report(interleave(cases, ROUNDS), BATCH * FRAMES / 80)
