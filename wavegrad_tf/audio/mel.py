"""The mel front end, in TensorFlow ops."""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio import bands
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.validation import require

_BLOCK_FRAMES = 2048


def mel_spectrogram(
    audio: tf.Tensor,
    config: MelConfig,
    first: tf.Tensor | int = 0,
    count: tf.Tensor | int | None = None,
) -> tf.Tensor:
    """Frames `first` to `first + count` of a clip's mel; all of them by default.

    Args:
        audio: The whole clip, `[..., samples]`, in [-1, 1] at `config.sample_rate`.

    Returns:
        `[..., frames, mels]`. A slice is exactly that part of the whole, and costs only that part.
    """
    samples = tf.shape(audio)[-1]
    if count is None:
        count = config.frames(samples) - first
    length = (count - 1) * config.hop + config.window
    index = _reflect(first * config.hop - config.lead + tf.range(length), samples)
    excerpt = tf.gather(audio, index, axis=-1)
    if config.preemphasis:
        previous = tf.gather(audio, tf.maximum(index - 1, 0), axis=-1)
        excerpt -= config.preemphasis * tf.where(index > 0, previous, 0.0)

    frames = tf.signal.frame(excerpt, config.window, config.hop) * bands.hann(config)
    spectrum = tf.signal.rfft(frames, [config.fft])
    power = tf.math.real(spectrum) ** 2 + tf.math.imag(spectrum) ** 2 + config.power_epsilon
    energy = power if config.power == 2 else tf.sqrt(power)
    return compress(tf.matmul(energy, bands.filterbank(config)), config)


def compress(energy: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """Takes the filters' outputs, `[..., mels]`, to the convention's values."""
    slope, intercept = bands.log_line(config)
    log = tf.clip_by_value(tf.math.log(energy), *bands.log_limits(config))
    if not config.floor:
        log = tf.where(energy > 0, log, 0.0)
    return slope * log + intercept


def log_energy(mel: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """The natural logarithm of the filters' outputs, whatever the convention."""
    slope, intercept = bands.log_line(config)
    log = (mel - intercept) / slope
    if not config.floor:
        log = tf.where(tf.equal(log, 0.0), bands.log_limits(config)[0], log)
    return log


def mel_blocks(
    blocks: Iterable[np.ndarray], config: MelConfig, cover: bool = False
) -> Iterator[np.ndarray]:
    """The mel, in pieces `[frames, mels]`, of a clip that arrives in pieces and is never whole.

    With `cover`, a last part of a hop gets a frame in any convention, so no audio is left over.
    """
    traced, hop, margin = _traced(config), config.hop, config.span + 1
    held, first = np.zeros(0, np.float32), 0
    for block in blocks:
        held = np.concatenate([held, block])
        while (count := min(len(held) // hop - margin - first, _BLOCK_FRAMES)) >= margin:
            yield np.asarray(traced(held, first, count))
            held, first = held[(first + count - margin) * hop :], margin
    frames = len(held) // hop + 1 if cover else config.frames(len(held))
    require(frames, f"the audio is shorter than one frame of this mel, {hop} samples")
    yield np.asarray(traced(held, first, frames - first))


@functools.lru_cache(16)
def _traced(config: MelConfig) -> Callable[[np.ndarray, int, int], tf.Tensor]:
    number = tf.TensorSpec([], tf.int32)
    return tf.function(
        lambda audio, first, count: mel_spectrogram(audio, config, first, count),
        input_signature=[tf.TensorSpec([None]), number, number],
        autograph=False,
    )


def _reflect(index: tf.Tensor, length: tf.Tensor) -> tf.Tensor:
    """Mirrors indices into a clip, as often as it takes: `tf.pad` fails on very short ones."""
    last = length - 1
    return tf.abs((index + last) % tf.maximum(2 * last, 1) - last)
