"""Restoring a mel of any convention."""

import functools
from pathlib import Path

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.mel import log_energy
from wavegrad_tf.dsp.tensors import blur, extend, project, reshape, trim
from wavegrad_tf.restoration.restorer import FLOOR, MEL, Restorer
from wavegrad_tf.restoration.sharpening import changed, sharpen

_WEIGHTS = Path(__file__).parents[1] / "pretrained" / "restorer.npz"
_BOLDNESS = 1.2  # The likeliest detail is itself a mean, and so a little faint.
_GRAIN = np.interp(range(MEL.mels), [25, 45], [0, 0.9]).astype(np.float32)  # It spoils harmonics.
_LEAST_LOGIT = 0.5  # A mel that only may be smooth is left alone.
_LOBES = 3  # Of the Lanczos kernel. Straight lines between bands would blur them.


def restore(
    mel: tf.Tensor, config: MelConfig, clock: tf.Tensor, learnt: bool = True, guarded: bool = False
) -> tf.Tensor:
    """`[batch, frames, mels]`, with the detail that it lacks. `clock` is its first frame's.

    That is the restorer's work if `learnt`, and else the fixed filter's, which takes `guarded`.
    """
    if not learnt:
        return sharpen(mel, config, guarded)
    log = tf.maximum(log_energy(mel, config), bands.log_limits(config)[0])
    smooth, network = in_own_bands(log, config), Restorer(trained_weights())
    hidden, pitches, voicing, smoothness = network.read(smooth)
    voiced = 0.5 + 0.5 * tf.tanh(voicing / 2)
    drawing = network.draw(smooth, hidden, network.likeliest_khz(pitches), voiced)

    grain = _GRAIN * tf.exp(drawing.log_grain) * _noise(clock, smooth)
    need = tf.nn.relu(tf.tanh(blur(blur(blur(smoothness, 1), 1), 1) / 2 - _LEAST_LOGIT))
    change = _resampled(need * (_BOLDNESS * drawing.change + grain), MEL, config)
    restored = changed(mel, log, log + config.power * reshape(change, -1, config.mels), config)
    # It is blind to what is finer than its own bands, so there it shares the work with the filter.
    return restored if config.mels <= MEL.mels else (restored + sharpen(mel, config, True)) / 2


def in_own_bands(log: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """A convention's ln(band), `[batch, frames, mels]`, as the restorer takes a mel."""
    window = np.log(bands.hann(config).sum() / bands.hann(MEL).sum())
    means = (log - np.log(bands.mean_filterbank(config)[1])) / config.power - window
    means = tf.clip_by_value(reshape(means, -1, 1, config.mels), 2 * FLOOR, -FLOOR)
    return tf.maximum(_resampled(means, config, MEL), FLOOR)


@functools.cache
def trained_weights() -> dict[str, np.ndarray]:
    with np.load(_WEIGHTS) as stored:
        return {name: matrix.astype(np.float32) for name, matrix in stored.items()}


def _noise(clock: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    """Of deviation 1. Windows and bands overlap, so neighbours share some, as in a real mel."""
    turns = clocks.random_turns(clocks.later(clock, -1), extend(like, 1), MEL.mels + 2)
    noise = tf.sin(2 * np.pi * turns) * 2**0.5
    for axis, share in ((1, 0.42), (3, 0.2)):
        neighbours = trim(noise, 2, 0, axis) + trim(noise, 0, 2, axis)
        noise = (trim(noise, 1, 1, axis) + share * neighbours) * (1 + 2 * share**2) ** -0.5
    return noise


def _resampled(x: tf.Tensor, source: MelConfig, target: MelConfig) -> tf.Tensor:
    """From one set of bands to another. Beyond the top, the source's are mirrored."""
    have, want = (bands.corners_hz(config)[1:-1] for config in (source, target))
    if np.array_equal(have, want):
        return x
    mirrored = np.r_[have, have[-1] ** 2 / have[-2::-1]]
    places = np.interp(want, mirrored, range(len(mirrored)))
    strides = np.maximum(np.gradient(places), 1) if len(places) > 1 else 1
    distance = (np.arange(len(mirrored))[:, None] - places) / strides
    kernel = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
    matrix = kernel[: len(have)].copy()
    matrix[:-1] += kernel[: len(have) - 1 : -1]
    return project(x, (matrix / matrix.sum(axis=0)).astype(np.float32))
