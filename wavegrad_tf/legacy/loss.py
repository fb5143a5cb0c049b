"""The loss that `loss=spectral` puts in place of the paper's, which is in `WaveGrad.train_step`."""

import functools
import math

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import length, project, trim
from wavegrad_tf.legacy.settings import RefinerConfig

_WINDOW_SHARES = (0.75, 0.5, 0.3)  # Of the mel's window.
_BANDS, _LOUDNESS_POWER = 48, 0.4
_LOW_SHARES, _LOW_SHARE_OF_RATE = (0.4, 0.55, 0.7, 0.85), 0.05  # At 24 kHz, up to 1200 Hz.
_PULSE_SHARE = 0.053  # In the paper's mel, 2.7 ms: shorter than a pitch period.
_PULSE_WINDOW, _PITCH_BINS = 48, slice(2, 17)  # There, 32 ms, and 60 to 500 Hz.


def spectral_distance(
    config: RefinerConfig, clean: tf.Tensor, audio: tf.Tensor, start: tf.Tensor
) -> tf.Tensor:
    """The error of `audio` relative to that of its `start`, so 1 means "no help"."""
    views = [functools.partial(_loudness, mel=config.mel, share=share) for share in _WINDOW_SHARES]
    views.append(functools.partial(_pulses, mel=config.mel))
    if config.network.steadier_channels:
        views += [functools.partial(_low_bins, mel=config.mel, share=low) for low in _LOW_SHARES]
    total = 0.0
    for view in views:
        wanted, made, first = map(view, (clean, audio, start))
        error, first_error = (tf.reduce_mean((x - wanted) ** 2, [1, 2, 3]) for x in (made, first))
        total += (error + 1e-5) / (first_error + 1e-5)
    return total / len(views)


def _loudness(audio: tf.Tensor, mel: MelConfig, share: float, fmin_hz: float = 0) -> tf.Tensor:
    """Compressed energies in bands wider than the mel's, over windows shorter than the mel's.

    That is the detail in time which the mel leaves open. Single bins higher up cannot be predicted,
    and a loss on them teaches the network to blur.
    """
    short = _shorter(mel, share, fmin_hz)
    filters = bands.filterbank(short)
    energy = project(_power(audio, short), filters / np.maximum(filters.sum(axis=0), 1e-6))
    return (energy + 1e-8) ** (_LOUDNESS_POWER / 2)


def _low_bins(audio: tf.Tensor, mel: MelConfig, share: float) -> tf.Tensor:
    """Compressed magnitudes of the lowest bins, which show where a harmonic wavers or breaks."""
    short = _shorter(mel, share)
    above = short.fft // 2 - math.ceil(short.fft * _LOW_SHARE_OF_RATE)
    return (trim(_power(audio, short), 1, above, axis=3) + 1e-6) ** 0.25


def _pulses(audio: tf.Tensor, mel: MelConfig) -> tf.Tensor:
    """How strongly each of a few wide bands throbs, at each rate that a pitch may have.

    Griffin-Lim smears the pulses of a voice. When each pulse falls cannot be predicted, so only
    magnitudes are compared.
    """
    envelopes = _loudness(audio, mel, _PULSE_SHARE, mel.sample_rate / 40)
    envelopes = tf.transpose(tf.squeeze(envelopes, 2), [0, 2, 1])
    rates = tf.signal.stft(
        envelopes, _PULSE_WINDOW, _PULSE_WINDOW // 2, _PULSE_WINDOW, pad_end=True
    )
    return tf.abs(rates)[..., _PITCH_BINS]


def _shorter(mel: MelConfig, share: float, fmin_hz: float = 0) -> MelConfig:
    hop = max(round(share * mel.window / 4), 4)
    count = min(_BANDS, 4 * hop // 10)
    return MelConfig(mel.sample_rate, 4 * hop, 4 * hop, hop, count, fmin_hz, scale="htk")


def _power(audio: tf.Tensor, short: MelConfig) -> tf.Tensor:
    whole = tf.slice(audio, [0, 0], [-1, length(audio) // short.hop * short.hop])
    spectrum = Stft(short).forward(whole)
    return tf.reduce_sum(spectrum * spectrum, axis=2, keepdims=True)
