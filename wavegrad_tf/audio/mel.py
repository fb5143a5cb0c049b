"""The mel front end inside a graph. `analysis.py` is the same in NumPy."""

import tensorflow as tf

from wavegrad_tf.audio import bands
from wavegrad_tf.config import MelConfig


def mel_spectrogram(
    audio: tf.Tensor,
    config: MelConfig,
    first: tf.Tensor | int = 0,
    count: tf.Tensor | int | None = None,
    gain: tf.Tensor | None = None,
) -> tf.Tensor:
    """Frames `first` to `first + count` of a clip's mel; all of them by default.

    Args:
        audio: The whole clip, `[..., samples]`, in [-1, 1] at `config.sample_rate`.
        first, gain: As `[slices, 1]`, they cut several slices from one clip, each at its own level.

    Returns:
        `[..., frames, mels]`. A slice is exactly that part of the whole, and costs only that part.
    """
    samples = tf.shape(audio)[-1]
    if count is None:
        count = config.frames(samples) - first
    length = (count - 1) * config.hop + config.window
    wanted = first * config.hop - config.lead + tf.range(length)
    index = _reflect(wanted, samples)
    excerpt = tf.gather(audio, index, axis=-1)
    if config.preemphasis:
        previous = tf.gather(audio, tf.maximum(index - 1, 0), axis=-1)
        excerpt -= config.preemphasis * tf.where(index > 0, previous, 0.0)
    if config.padding == "zeros":
        excerpt *= tf.cast(tf.equal(index, wanted), tf.float32)
    if gain is not None:
        excerpt *= gain

    frames = tf.signal.frame(excerpt, config.window, config.hop) * bands.hann(config)
    spectrum = tf.signal.rfft(frames, [config.fft])
    power = tf.math.real(spectrum) ** 2 + tf.math.imag(spectrum) ** 2 + config.power_epsilon
    energy = power if config.power == 2 else tf.sqrt(power)
    return compress(tf.matmul(energy, bands.filterbank(config)), config)


def compress(energy: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """Takes the filters' outputs, `[..., mels]`, to the convention's values."""
    log = tf.math.log(energy + config.floor if config.floor_added else energy)
    return from_log_energy(log if config.floor else tf.where(energy > 0, log, 0.0), config)


def from_log_energy(log: tf.Tensor, config: MelConfig) -> tf.Tensor:
    slope, intercept = bands.log_line(config)
    low, high = bands.log_limits(config)
    return slope * tf.clip_by_value(log, low, min(high, 88.0)) + intercept


def log_energy(mel: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """The natural logarithm of the filters' outputs, whatever the convention."""
    slope, intercept = bands.log_line(config)
    log = (mel - intercept) / slope
    if not config.floor:
        log = tf.where(tf.equal(log, 0.0), bands.log_limits(config)[0], log)
    return log


def _reflect(index: tf.Tensor, length: tf.Tensor) -> tf.Tensor:
    """Mirrors indices into a clip, as often as it takes: `tf.pad` fails on very short ones."""
    last = length - 1
    return tf.abs((index + last) % tf.maximum(2 * last, 1) - last)


def silence_zeros(mel: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """Puts silence in place of frames of zeros: a batch's padding, which would be loud noise."""
    real = tf.minimum(1e4 * tf.reduce_sum(tf.abs(mel), axis=-1, keepdims=True), 1.0)
    return mel + (1 - real) * bands.silence(config)
