"""A vocoder as a PyTorch module, called just as the one that it replaces."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from .errors import InputError, require, unknown

if TYPE_CHECKING:
    from .vocoder import Vocoder

_SAMPLING = ("iterations", "schedule", "seed", "consistency")
_LOUDEST = 32767 / 32768  # HiFi-GAN's scripts multiply by 32768 and cast, so a 1 would wrap around.
_ROUGH = 1.0  # The ln of a hiss's bands changes by less than half of this from frame to frame.
_LEAST_ROUGH = 8  # Frames in a row. Speech has up to 4.


class _StandIn(torch.nn.Module):
    def __init__(self, vocoder: "Vocoder", sampling: dict[str, Any]) -> None:
        super().__init__()
        self.config = SimpleNamespace(sampling_rate=vocoder.sample_rate)
        self._mels, self._hop = vocoder.convention.mels, vocoder.convention.hop
        # `deepcopy` shares a function, and could not copy a runtime.
        self._speak = lambda mel: vocoder(mel, layout="frames-first", **sampling)
        # Hosts ask the first parameter for the device and the type that their mel should have.
        self.placement = torch.nn.Parameter(torch.empty(0), requires_grad=False)

    @property
    def device(self) -> torch.device:
        return self.placement.device

    @property
    def dtype(self) -> torch.dtype:
        return self.placement.dtype

    def remove_weight_norm(self) -> None:
        """There is none."""

    def _audio(self, mel: torch.Tensor, lengths: Any, bands_first: bool) -> torch.Tensor:
        """Float32 `[samples]` of one mel, or `[batch, samples]`, silent where a mel is padded."""
        if torch.compiler.is_compiling():  # As a decorator, this would always import the compiler.
            return torch.compiler.disable(self._audio)(mel, lengths, bands_first)
        require(
            not torch.jit.is_tracing(),
            "a trace would keep this one mel's audio; use `wavegrad-tf export onnx`",
        )
        require(
            torch.is_tensor(mel) and mel.is_floating_point(),
            f"the mel must be a tensor of floats, not {getattr(mel, 'dtype', '')} {type(mel)}",
        )
        axes = f"{self._mels}, frames" if bands_first else f"frames, {self._mels}"
        require(
            mel.ndim in (2, 3) and mel.shape[-2 if bands_first else -1] == self._mels,
            f"the mel must be [batch, {axes}] or [{axes}], not {list(mel.shape)}",
        )
        batch = mel.detach().cpu().float().numpy()
        batch = batch.swapaxes(-1, -2) if bands_first else batch
        batch = batch if mel.ndim == 3 else batch[None]
        audio = np.zeros((len(batch), batch.shape[1] * self._hop), np.float32)
        lengths = _unpadded(batch) if lengths is None else _checked(lengths, batch)
        for row, item, frames in zip(audio, batch, lengths, strict=True):
            if frames:
                row[: frames * self._hop] = self._speak(item[:frames]).clip(-1, _LOUDEST)
        return torch.from_numpy(audio if mel.ndim == 3 else audio[0]).to(mel.device)


class HifiGanStandIn(_StandIn):
    def forward(self, mel: torch.Tensor, lengths: Any = None) -> torch.Tensor:
        """`[batch, mels, frames]` to `[batch, 1, samples]`."""
        return self._audio(mel, lengths, bands_first=True).unsqueeze(-2)


class VocosStandIn(_StandIn):
    def decode(self, features_input: torch.Tensor, lengths: Any = None) -> torch.Tensor:
        """`[batch, mels, frames]` to `[batch, samples]`."""
        return self._audio(features_input, lengths, bands_first=True)

    def forward(self, audio_input: torch.Tensor) -> torch.Tensor:
        raise InputError("give the mel to `decode`; `Vocoder.mel` makes the mel of a recording")


class TransformersStandIn(_StandIn):
    def forward(self, spectrogram: torch.Tensor, lengths: Any = None) -> torch.Tensor:
        """`[frames, mels]` to `[samples]`, or a batch to a batch."""
        return self._audio(spectrogram, lengths, bands_first=False)


_KINDS = {"hifigan": HifiGanStandIn, "vocos": VocosStandIn, "transformers": TransformersStandIn}


def stand_in(vocoder: "Vocoder", like: str, **sampling: Any) -> torch.nn.Module:
    if like not in _KINDS:
        raise unknown("kind of PyTorch vocoder", like, _KINDS)
    for name in sampling:
        if name not in _SAMPLING:
            raise unknown("sampling setting", name, _SAMPLING)
    return _KINDS[like](vocoder, sampling).eval()


def _checked(lengths: Any, batch: np.ndarray) -> list[int]:
    counts, most = torch.as_tensor(lengths).flatten().tolist(), batch.shape[1]
    require(
        len(counts) == len(batch) and all(count in range(most + 1) for count in counts),
        f"`lengths` must give each of {len(batch)} mels from 0 to {most} frames, not {counts}",
    )
    return list(map(int, counts))


def _unpadded(batch: np.ndarray) -> list[int]:
    """The frames of each mel before its padding, which is flatter or rougher than any sound."""
    flat = batch.min(axis=2) == batch.max(axis=2)
    # Matcha-TTS pads with its sampler's white noise, in which no frame is like the one before.
    with np.errstate(invalid="ignore"):
        change = np.diff(batch, axis=1, prepend=batch[:, :1]).std(axis=2)
        rough = change > np.maximum(batch.std(axis=2), _ROUGH)
    ends, sounds = ([len(np.trim_zeros(~row, "b")) for row in pad] for pad in (flat, flat | rough))
    if max(sounds, default=0) < batch.shape[1]:  # The longest mel of a batch would have none.
        return ends
    return np.where(np.subtract(ends, sounds) >= _LEAST_ROUGH, sounds, ends).tolist()
