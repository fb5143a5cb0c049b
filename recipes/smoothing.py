"""Makes a recording's mel err as an acoustic model's prediction does, to train the restorer on.

Such a model knows too little to draw the detail, so it predicts the mean of all that could be. So
does an autoencoder with a noisy code. Mels are as in `wavegrad_tf/restoration/restorer.py`.
"""

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.dsp import pitch
from wavegrad_tf.dsp.tensors import blur
from wavegrad_tf.paper.blocks import lrelu
from wavegrad_tf.paper.layers import Conv
from wavegrad_tf.restoration import restorer
from wavegrad_tf.restoration.restorer import FLOOR, MEL

_GROUP, _CODE, _WIDTH = 2, 24, 192


class StandIn(keras.layers.Layer):
    """An autoencoder with 24 numbers for every two frames, which is mostly told the pitch too.

    It learns with noise on both. Used without, it is as vague as before, but seldom wrong.
    """

    def __init__(self) -> None:
        super().__init__()
        self.encoder = [Conv(_GROUP * MEL.mels, _WIDTH, 1), Conv(_WIDTH, _WIDTH)]
        self.coder, self.first = Conv(_WIDTH, _CODE, 1), Conv(_CODE + 2, _WIDTH)
        self.middle = [Conv(_WIDTH, _WIDTH, gain=0.5) for _ in range(2)]
        self.comb_in = Conv(20, _WIDTH, gain=0.3)
        self.last = Conv(_WIDTH, 2 * MEL.mels, 1, gain=0.1)
        self.widen = Conv(_WIDTH, _GROUP * _WIDTH, 1)
        for seed, conv in enumerate(self._flatten_layers(include_self=False)):
            conv.initialise(seed)
        self.built = True

    def call(self, mel: tf.Tensor, noisy: tf.Tensor | float = 1.0) -> tf.Tensor:
        batch, frames = mel.shape[:2]
        voice = blur(blur(tf.reduce_mean(mel, axis=1, keepdims=True), 3), 3)
        x = tf.reshape((mel - voice) / 2, [batch, 1, frames // _GROUP, -1])
        for conv in self.encoder:
            x = lrelu(conv(x))
        code, noise = self.coder(x), tf.exp(_each(batch, np.log(0.15), 0))
        code *= tf.math.rsqrt(tf.reduce_mean(code**2, axis=3, keepdims=True) + 1e-6)
        code = (code + noisy * noise * tf.random.normal(code.shape)) / tf.sqrt(1 + noise**2)

        (pitch_khz, likeness), jitter = pitch.track(tf.exp(mel), MEL), _each(batch, 0.2, 1)
        off = blur(blur(tf.random.normal(pitch_khz.shape), 1), 1) * 0.1 * jitter**2 * noisy
        voiced = tf.clip_by_value(6 * likeness - 1.8, 0.0, 1.5) * _some(batch, 0.8)
        comb = voiced * restorer.comb(pitch_khz * tf.exp(off))[0]

        vagueness = tf.concat([tf.math.log(noise) + 1, 3 * jitter - 2], axis=3) + 0 * code[..., :2]
        x = self.first(tf.concat([code, vagueness], axis=3))
        for conv in self.middle:
            x += conv(lrelu(x))
        x = tf.reshape(self.widen(lrelu(x)), [batch, 1, frames, -1])
        x += self.comb_in(tf.reshape(comb[..., :20], [batch, 1, frames, -1]))
        envelope, depth = tf.split(tf.reshape(self.last(lrelu(x)), [batch, frames, 1, -1]), 2, 3)
        return voice + 2 * envelope + depth * comb


def varied(mel: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """At another level and through another microphone, and the floor of some convention."""
    batch, hz = mel.shape[0], bands.corners_hz(MEL)[1:-1]
    waves = np.cos(np.pi * np.outer(range(1, 6), np.linspace(0, 1, MEL.mels))).astype("f4")
    mel += _each(batch, -2, 1.8) + 0.3 * tf.random.normal([batch, 1, 1, 5]) @ waves
    emphasis = np.log(np.abs(1 - 0.97 * np.exp(2j * np.pi * hz / MEL.sample_rate))).astype("f4")
    raised = _each(batch, -6.5, -2.5) - _some(batch, 0.7) * emphasis
    floor = FLOOR + _some(batch, 0.2) * (raised - FLOOR)
    return tf.maximum(mel, floor), floor


def smoothed(mel: tf.Tensor, floor: tf.Tensor, stand_in: StandIn) -> tf.Tensor:
    """The stand-in's prediction, with some true detail, some false, and some blur.

    Without the false, the restorer would take every ripple for a trace of the truth, and magnify
    a real model's mistakes. One mel in ten stays as it is.
    """
    batch = mel.shape[0]
    smooth = stand_in(mel, noisy=_some(batch, 0.3) * _each(batch, 0, 0.4))
    slow = missing = mel - smooth
    for _ in range(6):
        slow = blur(slow, 1)
    smooth += _some(batch, 0.4) * _each(batch, 0, 1.3) * slow
    truth = tf.maximum(_some(batch, 0.05), _some(batch, 0.15) * _each(batch, 0, 1) ** 2)
    smooth += truth * (mel - smooth)
    for axis, share in [(1, 0.35), (3, 0.2)] * 3:
        smooth += _some(batch, share) * _each(batch, 0, 1) * (blur(smooth, axis) - smooth)
    outline = blur(blur(blur(smooth, 3), 3), 3)
    smooth += _some(batch, 0.2) * _each(batch, 0, 1) * (outline - smooth)

    false = _some(batch, 0.5) * _each(batch, 0, 0.7) * blur(slow, 3)
    false += _some(batch, 0.7) * _each(batch, 0, 0.3) * (missing - slow)
    jitter = tf.random.normal(mel.shape)
    jitter += _some(batch, 0.5) * (3 * blur(blur(blur(jitter, 3), 3), 3) - jitter)
    smooth += tf.roll(false, 1, axis=0) + 0.05 * _each(batch, 0, 1) ** 2 * jitter
    smooth = tf.maximum(smooth, floor)
    return smooth + _some(batch, 0.1) * (mel - smooth)


def _each(batch: int, low: float, high: float) -> tf.Tensor:
    return tf.random.uniform([batch, 1, 1, 1], low, high)


def _some(batch: int, share: float) -> tf.Tensor:
    return tf.cast(_each(batch, 0, 1) < share, tf.float32)
