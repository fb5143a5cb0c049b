"""The three PyTorch WaveGrads: what each calls its tensors."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wavegrad_tf.importing import settings


@dataclasses.dataclass(frozen=True)
class Peer:
    """The names of convs have `{i}` for the block's number, and `{next}` for one more."""

    name: str
    settings: Callable[[Path, dict[str, Any]], dict[str, Any]]  # From a checkpoint, and its path.
    wave_conv: str
    mel_conv: str
    out_conv: str
    dblock: tuple[str, ...]  # The skip conv, then the three others.
    ublock: tuple[str, ...]  # The skip conv, then the four others.
    film: tuple[str, ...]  # The first conv, then one for shift and scale, or one for each.
    interpolates: bool = False  # Downsampling takes the middle of a run, not its first sample.
    buffers: tuple[str, ...] = ()  # Prefixes of tensors that are not weights.


_FIRST, _SECOND = "nn.ublocks.{i}.first_block", "nn.ublocks.{i}.second_block_main_branch"

PEERS = (
    Peer(
        "lmnt",
        settings.lmnt,
        wave_conv="downsample.0",
        mel_conv="first_conv",
        out_conv="last_conv",
        dblock=tuple(
            f"downsample.{{next}}.{c}" for c in ("residual_dense", "conv.0", "conv.1", "conv.2")
        ),
        ublock=tuple(f"upsample.{{i}}.block{c}" for c in ("1", "2.0", "2.1", "3.0", "3.1")),
        film=("film.{i}.input_conv", "film.{i}.output_conv"),
    ),
    Peer(
        "ivanvovk",
        settings.ivanvovk,
        wave_conv="nn.dblock_preconv.conv1d",
        mel_conv="nn.ublock_preconv.conv1d",
        out_conv="nn.ublock_postconv.conv1d",
        dblock=(
            "nn.dblocks.{i}.residual_branch.0.conv1d",
            *(f"nn.dblocks.{{i}}.main_branch.{c}.convolution.conv1d" for c in (1, 2, 3)),
        ),
        ublock=(
            f"{_FIRST}_residual_branch.0.conv1d",
            f"{_FIRST}_main_branch.upsampling.2.conv1d",
            f"{_FIRST}_main_branch.modulation.convolution.conv1d",
            f"{_SECOND}.modulation_0.convolution.conv1d",
            f"{_SECOND}.modulation_1.convolution.conv1d",
        ),
        film=tuple(
            f"nn.films.{{i}}.{c}.conv1d" for c in ("signal_conv.0", "shift_conv", "scale_conv")
        ),
        interpolates=True,
        buffers=("betas", "alphas", "sqrt_", "posterior_"),
    ),
    Peer(
        "Coqui",
        settings.coqui,
        wave_conv="y_conv",
        mel_conv="x_conv",
        out_conv="out_conv",
        dblock=("dblocks.{i}.res_block", *(f"dblocks.{{i}}.main_block.{c}" for c in range(3))),
        ublock=(
            "ublocks.{i}.res_block",
            *(f"ublocks.{{i}}.{part}_block.{c}" for part in ("main", "out") for c in range(2)),
        ),
        film=("film.{i}.input_conv", "film.{i}.output_conv"),
    ),
)
