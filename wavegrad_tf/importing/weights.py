"""Moving a peer's tensors into our network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, some
from wavegrad_tf.core.mel.conventions import convention as named_convention
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.importing.peers import PEERS, Peer
from wavegrad_tf.importing.torch_files import read_checkpoint
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.paper.denoiser import Denoiser
from wavegrad_tf.paper.layers import Conv
from wavegrad_tf.paper.settings import PaperConfig


def import_checkpoint(
    path: files.PathLike,
    convention: str | MelConfig | None = None,
    settings: Mapping[str, Any] | None = None,
) -> WaveGrad:
    """Converts a checkpoint of lmnt, ivanvovk or Coqui. The other arguments override its own."""
    path = files.existing(path)
    tensors, content = read_checkpoint(path)
    peer = _recognise(tensors, path)
    source = _Tensors({k: v for k, v in tensors.items() if not k.startswith(peer.buffers)}, path)
    try:
        stated = peer.settings(path, content)
        stages = len(stated["factors"])
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"the config of {path} is not one of {peer.name}'s: "
            f"{'it lacks ' * isinstance(error, KeyError)}{error}"
        ) from None
    if convention:
        stated["mel"] = named_convention(convention)
    stated |= _widths(peer, source, stages)
    config = PaperConfig().replace({**stated, "standardise": False}, **(settings or {}))

    model = WaveGrad(config, averaged=False, initialise=False, dtype="float32")
    _fill(model.network, peer, source)
    require(not source.unused, f"{path} has tensors left over: {some(sorted(source.unused), 3)}")
    return model


class _Tensors:
    """A checkpoint's tensors, which keeps count of those that were used."""

    def __init__(self, tensors: dict[str, np.ndarray], path: Path) -> None:
        self._tensors, self._path, self.unused = tensors, path, set(tensors)

    def take(self, name: str) -> np.ndarray:
        require(name in self._tensors, f"{self._path} is missing the tensor {name}")
        require(
            np.isfinite(self._tensors[name]).all(), f"{self._path}: {name} holds NaN or infinity"
        )
        self.unused.discard(name)
        return self._tensors[name]

    def move(self, name: str, *convs: Conv) -> None:
        """Gives the conv `name` to `convs`, which share its output channels equally."""
        kernel, bias = self.take(f"{name}.weight"), self.take(f"{name}.bias")
        (rows, outputs), width = convs[0].kernel.shape, convs[0].width
        wanted = (outputs * len(convs), rows // width, width)
        require(
            kernel.shape == wanted and bias.shape == wanted[:1],
            f"{self._path}: {name} has the shape {list(kernel.shape)}, but the config and "
            f"the mel make it {list(wanted)}",
        )
        for conv, part_kernel, part_bias in zip(
            convs, np.split(kernel, len(convs)), np.split(bias, len(convs)), strict=True
        ):
            conv.set_weights([part_kernel.T.reshape(-1, outputs), part_bias])


def _recognise(tensors: Mapping[str, np.ndarray], path: Path) -> Peer:
    for peer in PEERS:
        prefixes = [names[0].partition("{")[0] for names in (peer.ublock, peer.dblock)]
        if all(any(name.startswith(prefix) for name in tensors) for prefix in prefixes):
            return peer
    raise InputError(
        f"{path} is not a WaveGrad of lmnt, ivanvovk or Coqui; it holds {some(sorted(tensors), 3)}"
    )


def _widths(peer: Peer, source: _Tensors, stages: int) -> dict[str, Any]:
    def width(name: str, i: int = 0) -> int:
        return len(source.take(f"{_numbered(name, i)}.weight"))

    return {
        "mel_channels": width(peer.mel_conv),
        "wave_channels": width(peer.wave_conv),
        "up_channels": [width(peer.ublock[0], i) for i in range(stages)],
        "down_channels": [width(peer.dblock[0], i) for i in range(stages - 1)],
    }


def _fill(network: Denoiser, peer: Peer, source: _Tensors) -> None:
    source.move(peer.wave_conv, network.wave_conv)
    source.move(peer.mel_conv, network.mel_conv)
    source.move(peer.out_conv, network.out_conv)
    sides: list[Any] = [(network.dblocks, peer.dblock), (network.ublocks, peer.ublock)]
    for blocks, names in sides:
        for i, block in enumerate(blocks):
            for name, conv in zip(names, [block.skip, *block.convs], strict=True):
                source.move(_numbered(name, i), conv)
    for i, film in enumerate(network.films):
        first, *last = (_numbered(name, i) for name in peer.film)
        source.move(first, film.conv)
        if len(last) == 1:
            source.move(last[0], film.to_shift, film.to_scale)
        else:
            source.move(last[0], film.to_shift)
            source.move(last[1], film.to_scale)
    # Their resampling has no weights, and is a special case of our strided conv.
    for block in (block for block in network.dblocks if block.factor > 1):
        kept = sorted({(block.factor - 1) // 2, block.factor // 2}) if peer.interpolates else [0]
        for layer in (block.down, block.skip_down):
            taps = np.zeros(layer.taps.shape, np.float32)
            taps[:, kept] = 1 / len(kept)
            layer.taps.assign(taps)


def _numbered(name: str, i: int) -> str:
    return name.format(i=i, next=i + 1)
