"""The mel front end inside a graph. `analysis.py` is the same in NumPy."""

import math

import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig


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
        But it always lines up with the audio, as `analyse` with `cover` does, and has no `top_db`.
    """
    samples = tf.shape(audio)[-1]
    is_whole = count is None
    if count is None:
        count = config.frames(samples) - first
    length = (count - 1) * config.hop + config.window
    wanted = first * config.hop - config.lead + is_whole * config.skip + tf.range(length)
    index = _reflect(wanted, samples)
    raw = excerpt = tf.gather(audio, index, axis=-1)
    if config.preemphasis:
        previous = tf.gather(audio, tf.maximum(index - 1, 0), axis=-1)
        excerpt -= config.preemphasis * tf.where(index > 0, previous, 0.0)
    if config.padding == "zeros":
        excerpt *= tf.cast(tf.equal(index, wanted), tf.float32)
    if gain is not None:
        raw, excerpt = raw * gain, excerpt * gain

    frames = tf.signal.frame(excerpt, config.window, config.hop)
    if config.framing == "kaldi":
        means = tf.reduce_mean(tf.signal.frame(raw, config.window, config.hop), -1, keepdims=True)
        frames -= (1 - config.preemphasis) * means
    spectrum = tf.signal.rfft(frames * bands.hann(config), [config.fft])
    power = tf.math.real(spectrum) ** 2 + tf.math.imag(spectrum) ** 2 + config.power_epsilon
    energy = power if config.power == 2 else tf.sqrt(power)
    energy = tf.matmul(energy, bands.filterbank(config))
    if is_whole and config.top_db:
        loudest = tf.reduce_max(energy, [-2, -1], keepdims=True)
        energy = tf.maximum(energy, loudest * math.exp(-bands.top_range(config)))
    return compress(energy, config)


def compress(energy: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """Takes the filters' outputs, `[..., mels]`, to the convention's values."""
    log = tf.math.log(energy + config.floor if config.floor_added else energy)
    return from_log_energy(log if config.floor else tf.where(energy > 0, log, 0.0), config)


def from_log_energy(log: tf.Tensor, config: MelConfig) -> tf.Tensor:
    slope, intercept = bands.log_line(config)
    low, high = bands.log_limits(config)
    log = tf.clip_by_value(log, low, min(high, 88.0))
    return slope * (tf.exp(log) if config.log == "none" else log) + intercept


def log_energy(mel: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """The natural logarithm of the filters' outputs, whatever the convention."""
    slope, intercept = bands.log_line(config)
    log = (mel - intercept) / slope
    if config.log == "none":
        return tf.math.log(tf.maximum(log, config.floor))
    if not config.floor:
        log = tf.where(tf.equal(log, 0.0), bands.log_limits(config)[0], log)
    return log


def convert_values(mel: tf.Tensor, source: MelConfig, target: MelConfig) -> tf.Tensor:
    """Between two conventions that differ only in their values."""
    return mel if source == target else from_log_energy(log_energy(mel, source), target)


def _reflect(index: tf.Tensor, length: tf.Tensor) -> tf.Tensor:
    """Mirrors indices into a clip, as often as it takes: `tf.pad` fails on very short ones."""
    last = length - 1
    return tf.abs((index + last) % tf.maximum(2 * last, 1) - last)


def zero_broken(mel: tf.Tensor) -> tf.Tensor:
    """Zeros, which are silent, for a frame with NaN or infinity. It would spoil all later ones."""
    size = tf.reduce_sum(tf.abs(mel), axis=-1, keepdims=True)
    return tf.where(size + mel < math.inf, mel, 0.0)


def silence_zeros(mel: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """Puts silence in place of frames of zeros: a batch's padding, which would be loud noise."""
    real = tf.minimum(1e4 * tf.reduce_sum(tf.abs(mel), axis=-1, keepdims=True), 1.0)
    return mel + (1 - real) * bands.silence(config)
