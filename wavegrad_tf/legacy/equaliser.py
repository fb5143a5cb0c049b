"""A small network that corrects a waveform's loudness, band by band and within each frame.

A mel's window is long, so a warm start has the right energy in each frame, but not at the right
moment within it. Speech is regular enough for that to be learnt.
"""

import dataclasses
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import extend, project, reshape, trim
from wavegrad_tf.legacy.patches import PatchNetwork

_BANDS, _TOP_HZ, _QUIETEST = 56, 9000.0, 1e-3
_LOG_GAINS = (-3.0, 2.0)


class Equaliser(PatchNetwork):
    """Predicts a gain for each band of each short window, from how it differs from the mel."""

    def __init__(self, mel: MelConfig, channels: int, **kwargs: Any) -> None:
        super().__init__(5, channels, 1, first=(7, 3), depth=3, last=(3, 3), **kwargs)
        window = max(mel.window // 5 * 2, mel.hop)
        count, top = min(_BANDS, max(window // 8, 2)), min(_TOP_HZ, mel.top_hz)
        # Two fifths of the mel's window, at twice its frame rate.
        self._fine = MelConfig(mel.sample_rate, window, window, mel.hop // 2, count, 0, top, "htk")
        coarse = dataclasses.replace(self._fine, fft=mel.fft, window=mel.window, hop=mel.hop)
        self._from_mel = bands.interpolation(mel) @ bands.mean_filterbank(coarse)[0]
        self._from_mel *= np.linalg.norm(bands.hann(self._fine)) / np.linalg.norm(bands.hann(mel))
        self._mel = mel

    def call(self, audio: tf.Tensor, mel: tf.Tensor) -> tf.Tensor:
        """`[batch, frames * hop]`, for its mel, `[batch, frames, mels]`."""
        stft, count = Stft(self._fine), self._fine.mels
        spectrum = stft.forward(audio)
        heard = project(stft.magnitude(spectrum), bands.mean_filterbank(self._fine)[0])
        heard, wanted = _log(heard), self._wanted(mel, stft)

        place = np.linspace(-1, 1, count, dtype=np.float32)
        features = [
            3 * (heard - wanted),
            3 * _slope(wanted, axis=1),
            _slope(wanted, axis=3),
            (wanted - tf.reduce_mean(wanted, axis=3, keepdims=True)) / 2,
            tf.maximum(tf.minimum(wanted, place), place),  # Broadcasts without asking for a length.
        ]
        change = tf.exp(tf.clip_by_value(self.convolve(features), *_LOG_GAINS)) - 1
        return audio + stft.inverse(spectrum * project(change, bands.interpolation(self._fine)))

    def _wanted(self, mel: tf.Tensor, stft: Stft) -> tf.Tensor:
        """What the mel says of each short window, `[batch, windows, 1, bands]`."""
        long = Stft(self._mel)
        log = _log(project(MelFit(mel, long).band_magnitudes(), self._from_mel))
        log = long.outer(log)
        between = (log + trim(extend(log, 1), 2, 0)) / 2
        return stft.inner(reshape(tf.concat([log, between], axis=3), -1, 1, self._fine.mels))


def _log(magnitudes: tf.Tensor) -> tf.Tensor:
    return tf.math.log(magnitudes + _QUIETEST)


def _slope(x: tf.Tensor, axis: int) -> tf.Tensor:
    wider = extend(x, 1, axis)
    return trim(wider, 2, 0, axis) - trim(wider, 0, 2, axis)
