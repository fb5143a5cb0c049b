"""Restoring the detail that a text-to-speech model smooths out of a mel.

No waveform has an over-smoothed mel, so a vocoder that obeys one sounds rough. The finest texture
of a real mel is much like noise, whoever speaks. How far a mel falls short of that roughness says
how blurred it is, along time and along frequency, and how much to sharpen it.
"""

import tensorflow as tf

from wavegrad_tf.audio import bands
from wavegrad_tf.audio.mel import log_energy
from wavegrad_tf.config import MelConfig
from wavegrad_tf.tensors import blur, reshape

_NATURAL_ROUGHNESS = 0.72  # Recordings measure 0.69 to 0.81; a blur of one frame or band, 0.35.
_STRENGTH, _COARSE_SHARE = 12.0, 0.35


def sharpen(mel: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """`[batch, frames, mels]`, with detail boosted where it is blurred, and only there."""
    floor = bands.log_limits(config)[0]
    log = sharp = tf.maximum(log_energy(mel, config), floor)
    texture = _detail(_detail(log, 1), 2)
    size = _local_size(texture)
    for axis in (1, 2):
        roughness = _local_size(_detail(texture, axis)) / size
        detail = _detail(sharp, axis)
        boost = _COARSE_SHARE * detail + _detail(detail, axis)
        sharp += _STRENGTH * tf.nn.relu(_NATURAL_ROUGHNESS - roughness) * boost
    # What was silent stays so, however the boost rings.
    sharp = tf.clip_by_value(sharp, floor, floor + 100 * (log - floor))
    return mel + bands.log_line(config)[0] * (sharp - log)


def _detail(x: tf.Tensor, axis: int) -> tf.Tensor:
    return x - blur(x, axis)


def _local_size(x: tf.Tensor) -> tf.Tensor:
    """The mean magnitude over all bands of the frames around each, `[batch, frames, 1]`."""
    sizes = reshape(tf.reduce_mean(tf.abs(x), axis=2), 1, -1, 1)
    width = 2 * (bands.SHARPENING_REACH - 2) + 1
    return reshape(tf.nn.avg_pool2d(sizes, [1, width], 1, "SAME"), -1, 1) + 1e-5
