"""Giving one network the weights of another, which may be narrower or have other finishers."""

import dataclasses
from typing import Any

import keras
import numpy as np

from wavegrad_tf.config import Config, NetworkConfig, preset
from wavegrad_tf.core.errors import InputError
from wavegrad_tf.legacy.network import Denoiser
from wavegrad_tf.paper.layers import Conv, Downsample

WIDTHS = "mel_channels", "up_channels", "wave_channels", "down_channels"


def widths(config: Config) -> dict[str, Any]:
    return {name: getattr(config.network, name) for name in WIDTHS}


def making_room(config: Config, source: Config) -> Config:
    """`config`, or as wide as `mobile` where `bundled` is to take that preset's weights.

    The first release's `bundled` was a `mobile`, and programs rely on its taking them.
    """
    if (widths(config), widths(source)) != (widths(preset("device")), widths(preset("mobile"))):
        return config
    wide = config.replace(widths(source))
    return wide if _is_wider(wide, source) else config


def adopt(network: Denoiser, source: Denoiser, seed: int) -> None:
    """Makes `network` predict what `source` does. A finisher that `source` lacks starts afresh."""
    finishers = [(network.steadier, source.steadier), (network.equaliser, source.equaliser)]
    pairs = [(ours, theirs) for ours, theirs in finishers if ours and theirs]
    own, given = _paper_layers(network), _paper_layers(source)
    is_same = list(map(_shapes, own)) == list(map(_shapes, given))
    if any(_shapes(ours) != _shapes(theirs) for ours, theirs in pairs) or not (
        is_same or _is_wider(network.config, source.config)
    ):
        differences = source.config.differences(network.config, "mel", "network")
        raise InputError(
            f"those weights have another shape: {'; '.join(differences)}. "
            "Keep their settings, or train from a preset"
        )
    if is_same:
        pairs += zip(own, given, strict=True)
    else:
        network.initialise(seed)
        for wide, narrow in zip(own, given, strict=True):
            _widen(wide, narrow)
    for ours, theirs in finishers:
        if ours and not theirs:
            ours.initialise(seed)
    for ours, theirs in pairs:
        ours.set_weights(theirs.get_weights())


def _paper_layers(network: Denoiser) -> list[Conv | Downsample]:
    later = {id(layer) for own in network.finishers for layer in own._flatten_layers()}
    layers = (layer for layer in network._flatten_layers() if id(layer) not in later)
    return [layer for layer in layers if isinstance(layer, Conv | Downsample)]


def _shapes(layer: keras.layers.Layer) -> list[tuple[int, ...]]:
    return [tuple(weight.shape) for weight in layer.weights]


def _is_wider(wide: Config, narrow: Config) -> bool:
    """Whether only the widths differ: none less, and those with an encoding by whole factors."""

    def others(net: NetworkConfig) -> NetworkConfig:
        return dataclasses.replace(
            net, native_mel=None, equaliser_channels=0, steadier_channels=0, **widths(wide)
        )

    def factors(*names: str) -> np.ndarray:
        new, old = ([getattr(own.network, name) for name in names] for own in (wide, narrow))
        return np.hstack(new) / np.hstack(old)

    return (
        wide.network_mel.mels == narrow.network_mel.mels
        and wide.network.factors == narrow.network.factors
        and others(wide.network) == others(narrow.network)
        and wide.network.encoding == "sinusoid"
        and factors(*WIDTHS).min() >= 1
        and not (factors("wave_channels", "down_channels") % 1).any()
    )


def _widen(wide: Conv | Downsample, narrow: Conv | Downsample) -> None:
    """The old channels go where the level's encoding has their frequencies: evenly spread.

    The new ones keep their first weights, and so can learn, but do not yet reach the old ones.
    """
    if isinstance(wide, Downsample):
        taps = wide.taps.numpy()
        taps[:, :, _spread(narrow.taps.shape[2], taps.shape[2])] = narrow.taps
        wide.taps.assign(taps)
        return
    (kernel, bias), (old_kernel, old_bias) = wide.get_weights(), narrow.get_weights()
    inputs, outputs = map(_spread, old_kernel.shape, kernel.shape)
    kernel[:, outputs], bias[:] = 0, 0
    kernel[np.ix_(inputs, outputs)], bias[outputs] = old_kernel, old_bias
    wide.set_weights([kernel, bias])


def _spread(few: int, many: int) -> np.ndarray:
    return np.arange(few) * many // few
