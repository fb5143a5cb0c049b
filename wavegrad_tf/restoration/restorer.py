"""A small network that finds what a smooth mel lacks: its harmonics, its edges and its grain.

Its first half decides on a pitch. The second is told where that pitch's harmonics lie, and draws
them. It learns with the true pitch in that place, and so it does not hedge between several.

Everything is `[batch, time, 1, channels]`, and a mel is the log of its bands' mean magnitudes.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.dsp import ops, pitch
from wavegrad_tf.dsp.tensors import blur, detail, extend, project, trim, wrap

MEL = CONVENTIONS["tacotron2"]  # The bands that it works on.
FLOOR = -8.4  # Of that mel.

_WIDTH, _COMB_BANDS, _TEXTURE_GROUPS, _PATTERNS = 176, 60, 10, 5
_READING, _DRAWING = {"read1": 3, "read2": 5}, {"draw1": 3, "draw2": 3, "draw3": 3}  # Their taps.
_NEAR = 6  # Candidates on each side of the likeliest pitch: 9%.


class Reading(NamedTuple):
    hidden: tf.Tensor
    pitches: tf.Tensor  # A logit for each of `pitch.CANDIDATES_HZ`.
    voicing: tf.Tensor  # A logit.
    smoothness: tf.Tensor  # A logit, which is negative for a recording's own mel.


class Drawing(NamedTuple):
    change: tf.Tensor  # What is most likely missing.
    log_grain: tf.Tensor  # The size of the fine detail that is missing, and that cannot be known.


def shapes() -> dict[str, tuple[int, int]]:
    """The matrices. The last row of each is its bias."""
    sizes = {
        "mel": (4 * MEL.mels + 2 * _TEXTURE_GROUPS + 4, _WIDTH),
        "pitch": (_WIDTH, len(pitch.CANDIDATES_HZ) + 2),
        "comb": (2 * _COMB_BANDS + 2, _WIDTH),
        "detail": (_WIDTH, (_PATTERNS + 2) * MEL.mels),
    }
    for name, taps in (_READING | _DRAWING).items():
        sizes[f"{name}_taps"] = taps, _WIDTH
        sizes[f"{name}_in"], sizes[f"{name}_out"] = (_WIDTH, 2 * _WIDTH), (2 * _WIDTH, _WIDTH)
    return {name: (inputs + 1, outputs) for name, (inputs, outputs) in sizes.items()}


@dataclasses.dataclass(frozen=True)
class Restorer:
    weights: Mapping[str, tf.Tensor]

    def read(self, smooth: tf.Tensor) -> Reading:
        likeness = pitch.likenesses(tf.exp(smooth), MEL)
        level = tf.reduce_mean(smooth, 3, keepdims=True)
        ridge, bend = detail(smooth, 3), detail(smooth, 1)
        wider = extend(smooth, 1)
        features = [
            (smooth - level) / 2,
            3 * ridge,
            8 * bend,
            trim(wider, 2, 0) - trim(wider, 0, 2),
        ]
        features += [self._size(detail(x, 3)) for x in (ridge, 2 * bend)]
        features += [level / 2 + 1, 4 * tf.reduce_max(likeness, 3, keepdims=True) - 2]
        features += [tf.reduce_max(x, 3, keepdims=True) for x in (ridge, smooth / 2)]

        hidden = self._blocks(_READING, self._dense("mel", tf.concat(features, axis=3)))
        pitches, verdicts = _split(self._dense("pitch", hidden), likeness.shape[3])
        return Reading(hidden, 2 * pitches + 12 * likeness, *_split(3 * verdicts, 1))

    def likeliest_khz(self, pitches: tf.Tensor) -> tf.Tensor:
        """The mean of the pitches near the likeliest. That of all would fall between octaves."""
        places = np.arange(len(pitch.CANDIDATES_HZ))
        near = (np.abs(places - places[:, None]) <= _NEAR).astype(np.float32)
        pitches -= tf.reduce_max(pitches, axis=3, keepdims=True)
        weights = tf.exp(pitches) * project(tf.nn.softmax(8 * pitches), near)
        khz = (pitch.CANDIDATES_HZ / 1000).astype(np.float32)
        total, moment = (tf.reduce_sum(x, 3, keepdims=True) for x in (weights, weights * khz))
        return tf.maximum(moment / tf.maximum(total, 1e-3), khz[0])

    def draw(
        self, smooth: tf.Tensor, hidden: tf.Tensor, pitch_khz: tf.Tensor, voiced: tf.Tensor
    ) -> Drawing:
        """`voiced` is from 0 to 1."""
        cosine, sine = (voiced * wave for wave in comb(pitch_khz))
        condition = [2 * trim(wave, 0, MEL.mels - _COMB_BANDS, 3) for wave in (cosine, sine)]
        condition += [2 * voiced - 1, 2 * voiced * tf.math.log(6 * pitch_khz)]
        hidden = self._blocks(_DRAWING, hidden + self._dense("comb", tf.concat(condition, axis=3)))

        # Each band takes its share of a few patterns, so fine detail needs no room in `hidden`.
        ridge, bend = detail(smooth, 3), detail(smooth, 1)
        patterns = [cosine, cosine * cosine - sine * sine, 2 * ridge, 4 * bend, 4 * blur(ridge, 3)]
        change, *shares, log_grain = _split(self._dense("detail", hidden), MEL.mels)
        for share, pattern in zip(shares, patterns, strict=True):
            change += share * pattern
        return Drawing(change, 3 * tf.tanh(log_grain / 3) - 2.5)

    def _blocks(self, names: Mapping[str, int], hidden: tf.Tensor) -> tf.Tensor:
        """Each filters every channel along time, and then mixes the channels."""
        for name, count in names.items():
            *taps, x = tf.unstack(self.weights[f"{name}_taps"])
            wider = extend(hidden, count // 2)
            for i, tap in enumerate(taps):
                x = trim(wider, i, count - 1 - i) * tap + x
            x = self._dense(f"{name}_in", x)
            hidden += self._dense(f"{name}_out", x + x * tf.tanh(x))
        return hidden

    def _dense(self, name: str, x: tf.Tensor) -> tf.Tensor:
        matrix, bias = self.weights[name][:-1], self.weights[name][-1]
        if ops.is_lite():  # Only a conv's weights are stored in 8 bits.
            return tf.nn.bias_add(tf.nn.conv2d(x, matrix[None, None], 1, "VALID"), bias)
        return project(x, matrix) + bias

    def _size(self, texture: tf.Tensor) -> tf.Tensor:
        """Its log magnitude, in a few groups of bands."""
        width = MEL.mels // _TEXTURE_GROUPS
        groups = np.repeat(np.eye(_TEXTURE_GROUPS, dtype=np.float32), width, axis=0) / width
        return tf.math.log(project(tf.abs(texture), groups) + 4e-3) + 3


def comb(pitch_khz: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The ripple that a pitch's harmonics leave in the bands, and the same a quarter turn on."""
    corners, per_khz = (bands.corners_hz(MEL) / 1000).astype(np.float32), 1 / pitch_khz
    angles = 2 * np.pi * wrap(per_khz * corners[1:-1])
    resolved = tf.exp(tf.square(per_khz * (corners[2:] - corners[:-2])) * -0.8)
    return resolved * tf.cos(angles), resolved * tf.sin(angles)


def _split(x: tf.Tensor, size: int) -> list[tf.Tensor]:
    total = x.shape[3]
    return [trim(x, first, max(total - first - size, 0), 3) for first in range(0, total, size)]
