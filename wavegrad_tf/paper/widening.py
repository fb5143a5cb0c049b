"""Giving a network the weights of a narrower one, so that it begins by predicting the same."""

import dataclasses

import keras
import numpy as np

from wavegrad_tf.family.settings import Config
from wavegrad_tf.paper.layers import Conv, Downsample

WIDTHS = "mel_channels", "up_channels", "wave_channels", "down_channels"


def is_wider(wide: Config, narrow: Config) -> bool:
    """Whether only the widths differ: none less, and those with an encoding by whole factors."""
    if wide.family != narrow.family or wide.network.factors != narrow.network.factors:
        return False

    def factors(*names: str) -> np.ndarray:
        new, old = ([getattr(model.network, name) for name in names] for model in (wide, narrow))
        return np.hstack(new) / np.hstack(old)

    changed = {name: getattr(wide.network, name) for name in (*WIDTHS, "native_mel")}
    return (
        wide.network_mel.mels == narrow.network_mel.mels
        and dataclasses.replace(narrow.network, **changed) == wide.network
        and wide.network.encoding == "sinusoid"
        and factors(*WIDTHS).min() >= 1 < factors(*WIDTHS).max()
        and not (factors("wave_channels", "down_channels") % 1).any()
    )


def widen(wide: keras.layers.Layer, narrow: keras.layers.Layer) -> None:
    for layers in zip(wide._flatten_layers(), narrow._flatten_layers(), strict=True):
        if isinstance(layers[0], Conv | Downsample):
            _widen(*layers)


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
