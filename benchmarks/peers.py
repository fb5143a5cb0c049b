"""Other vocoders' own architectures in PyTorch, at random weights: for their size and their time.

`make judges` installs them. Each takes `[1, mels, frames]`, and has a hop of 256.
"""

import contextlib
import io
import warnings
from collections.abc import Callable

import numpy as np
import torch
from common import without_torchaudio_binary

torch.set_num_threads(1)
torch.set_grad_enabled(False)
without_torchaudio_binary()


def vocos(mels: int) -> torch.nn.Module:
    from vocos.heads import ISTFTHead
    from vocos.models import VocosBackbone

    return torch.nn.Sequential(VocosBackbone(mels, 512, 1536, 8), ISTFTHead(512, 1024, 256))


def hifigan_v1(mels: int) -> torch.nn.Module:
    from transformers import SpeechT5HifiGan, SpeechT5HifiGanConfig

    sizes = {"upsample_rates": [8, 8, 2, 2], "upsample_kernel_sizes": [16, 16, 4, 4]}
    config = SpeechT5HifiGanConfig(model_in_dim=mels, normalize_before=False, **sizes)
    model = SpeechT5HifiGan(config)
    model.register_forward_pre_hook(lambda _, inputs: inputs[0].transpose(1, 2))
    return model


def bigvgan(mels: int) -> torch.nn.Module:
    """The large one, which BigVGAN-v2 is too."""
    from bigvgan.bigvgan import BigVGAN
    from bigvgan.env import AttrDict

    settings = AttrDict(
        num_mels=mels,
        upsample_initial_channel=1536,
        upsample_rates=[4, 4, 2, 2, 2, 2],
        upsample_kernel_sizes=[8, 8, 4, 4, 4, 4],
        resblock="1",
        resblock_kernel_sizes=[3, 7, 11],
        resblock_dilation_sizes=[[1, 3, 5]] * 3,
        activation="snakebeta",
        snake_logscale=True,
    )
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        model = BigVGAN(settings)
        model.remove_weight_norm()
    return model


def speaker(model: torch.nn.Module, mel: np.ndarray) -> Callable[[], object]:
    """A function that speaks `[frames, mels]`."""
    given = torch.tensor(mel.T[None].copy())
    return lambda: model.eval()(given)
