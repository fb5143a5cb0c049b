"""Restoring the detail that a text-to-speech model smooths out of a mel.

No waveform has an over-smoothed mel, so a vocoder that obeys one sounds rough. The finest texture
of a real mel is much like noise, whoever speaks. How far a mel falls short of that roughness says
how blurred it is, along time and along frequency, and how much to sharpen it.
"""

import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.mel import log_energy
from wavegrad_tf.dsp.tensors import detail, reshape

_NATURAL_ROUGHNESS = 0.72  # Recordings measure 0.69 to 0.81; a blur of one frame or band, 0.35.
_STRENGTH, _COARSE_SHARE = 12.0, 0.35
_SHARPEST_BLUR, _TALLEST_VOICE = 1.6, 8.0  # In ln(band), and in ln(magnitude).


def sharpen(mel: tf.Tensor, config: MelConfig, guarded: bool = False) -> tf.Tensor:
    """`[batch, frames, mels]`, with detail boosted where it is blurred, and only there.

    A held note is smooth in time too. `guarded` tells it from a blur, and leaves it alone.
    """
    floor = bands.log_limits(config)[0]
    log = sharp = tf.maximum(log_energy(mel, config), floor)
    lacks = _lack_of_roughness(log)
    for axis, lack in zip((1, 2), lacks, strict=True):
        coarse = detail(sharp, axis)
        sharp += _STRENGTH * tf.nn.relu(lack) * (_COARSE_SHARE * coarse + detail(coarse, axis))
    if guarded:
        sharp = log + _blurredness(log, lacks, config.power) * (sharp - log)
    return changed(mel, log, sharp, config)


def changed(mel: tf.Tensor, log: tf.Tensor, wanted: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """`mel`, whose ln(band) is `log`, with that at `wanted`. What was silent stays so."""
    floor = bands.log_limits(config)[0]
    wanted = tf.maximum(tf.minimum(wanted, floor + 100 * (log - floor)), floor)
    if config.log == "none":
        log, wanted = tf.exp(log), tf.exp(wanted)
    return mel + bands.log_line(config)[0] * (wanted - log)


def _blurredness(log: tf.Tensor, lacks: list[tf.Tensor], power: float) -> tf.Tensor:
    """`[batch, frames, 1]`: 1 where a mel, as ln(band), is blurred, and 0 where it is natural."""
    blurred = tf.minimum((lacks[0] - 0.04) / 0.08, (lacks[1] + 0.06) / 0.08)
    # A held tone stands far above the next bands, and a gliding one far above the mean of all.
    peak = tf.reduce_max(detail(log, 2), axis=2, keepdims=True)
    height = tf.reduce_max(log, axis=2, keepdims=True) - tf.reduce_mean(log, axis=2, keepdims=True)
    toneless = tf.minimum((_SHARPEST_BLUR - peak) / 0.4, _TALLEST_VOICE - height / power)
    return tf.clip_by_value(tf.minimum(blurred, toneless), 0.0, 1.0)


def _lack_of_roughness(log: tf.Tensor) -> list[tf.Tensor]:
    """Along time and along the bands, each `[batch, frames, 1]`."""
    texture = detail(detail(log, 1), 2)
    size = _local_size(texture)
    return [_NATURAL_ROUGHNESS - _local_size(detail(texture, axis)) / size for axis in (1, 2)]


def _local_size(x: tf.Tensor) -> tf.Tensor:
    """The mean magnitude over all bands of the frames around each, `[batch, frames, 1]`."""
    sizes = reshape(tf.reduce_mean(tf.abs(x), axis=2), 1, -1, 1)
    width = 2 * (bands.SHARPENING_REACH - 2) + 1
    return reshape(tf.nn.avg_pool2d(sizes, [1, width], 1, "SAME"), -1, 1) + 1e-5
