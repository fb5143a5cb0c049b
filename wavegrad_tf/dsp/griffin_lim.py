"""Phase retrieval from a mel."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import extend, positions, trim

_FIRST_FITS, _SHORTEST = 4, 0.8
# The momentum, and the decay of the inconsistency so far, at the start, the middle and the end.
_STEADY, _COOLING = [(0.6, 0.85)] * 3, [(0.8, 1.0), (0.7, 0.95), (0.5, 0.7)]


def griffin_lim(
    mel: tf.Tensor, config: MelConfig, iterations: int, low_iterations: int
) -> tf.Tensor:
    """From random phases: `[batch, frames, mels]` to `[batch, frames * hop]`."""
    fit, margin = MelFit(extend(mel, config.span), Stft(config)), config.span * config.hop
    spectrum = make_consistent(fit, random_guess(fit), iterations, low_iterations, pitched=False)
    return trim(fit.stft.inverse(spectrum), margin, margin)


def make_consistent(
    fit: MelFit,
    spectrum: tf.Tensor,
    iterations: int,
    low_iterations: int,
    pitched: bool,
    held: int = 0,
) -> tf.Tensor:
    """Brings a spectrum close to that of a real signal with the mel.

    The lowest quarter of it holds the harmonics, whose phases are the slowest to settle. It first
    gets `low_iterations` of its own, at a quarter of the rate and the cost. The first `held`
    windows are final already, and stay as they are.
    """
    if low_iterations:
        low = fit.low_band()
        bins = len(low.coverage)
        lowest = trim(spectrum, 0, spectrum.shape[3] - bins, axis=3)
        lowest = _iterate(low, lowest, low_iterations, _COOLING if pitched else _STEADY, held)
        rest = [trim(spectrum, bins, 0, axis=3)] if bins < spectrum.shape[3] else []
        spectrum = tf.concat([lowest, *rest], axis=3)
    return _iterate(fit, spectrum, iterations, _STEADY, held) if iterations else spectrum


def _iterate(
    fit: MelFit, spectrum: tf.Tensor, count: int, course: list[tuple[float, float]], held: int
) -> tf.Tensor:
    """Griffin-Lim with momentum, and two changes.

    The magnitudes are not fixed, as the mel does not fix them: each iteration keeps the signal's
    own, and only scales them to fit. And the phase is pushed on by the inconsistency so far, as in
    ADMM, which leaves it in fewer local minima.
    """
    stft, progress = fit.stft, np.linspace(0, 2, count)
    rates = np.array(
        [np.interp(progress, range(3), knots) for knots in zip(*course, strict=True)], "f4"
    )
    rates[:, 0] = 0  # The first iteration has no history.

    def step(
        i: tf.Tensor | int, fitted: tf.Tensor, previous: tf.Tensor, dual: tf.Tensor
    ) -> tuple[tf.Tensor, ...]:
        momentum, decay = (row[i] if isinstance(i, int) else tf.gather(row, i) for row in rates)
        consistent = stft.consistent(fitted)
        ahead = consistent + (consistent - previous) * momentum
        dual = (dual + fitted - consistent) * decay
        pushed, magnitudes = ahead - dual, stft.magnitude(ahead)
        # Blowing a short vector up to full length would amplify rounding errors without end.
        length = tf.maximum(stft.magnitude(pushed), magnitudes * _SHORTEST)
        fitted = pushed * (magnitudes / length * fit.gain(magnitudes))
        if held:
            fitted = tf.concat([final, trim(fitted, held, 0)], axis=1)
        return i + 1, tf.ensure_shape(fitted, spectrum.shape), consistent, dual

    real_ends = np.ones(
        spectrum.shape[2:], np.float32
    )  # As a real signal's first and last bin are.
    real_ends[1, np.arange(spectrum.shape[3]) % (stft.config.fft // 2) == 0] = 0
    final = spectrum[:, :held]
    state = (0, *[spectrum * real_ends] * 3)
    if ops.for_delegates(spectrum):
        for _ in range(count):
            state = step(*state)
        return state[1]
    return tf.while_loop(lambda i, *_: i < count, step, state, maximum_iterations=count)[1]


def random_guess(fit: MelFit) -> tf.Tensor:
    """Fixed random phases, which repeat, so that a window can begin where the whole would."""
    # RandomState's stream is frozen across NumPy versions; the weights depend on it.
    turns = np.random.RandomState(0).rand(bands.PHASE_PERIOD, fit.stft.config.fft // 2 + 1)
    table = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=1)
    index = tf.cast(positions(fit.band_magnitudes()[0, :, 0, 0]), tf.int32) % bands.PHASE_PERIOD
    return envelope_for(fit, 1.0) * tf.gather(table.astype(np.float32), index)


def envelope_for(fit: MelFit, detail: tf.Tensor | float) -> tf.Tensor:
    """The envelope under which magnitudes with this `detail` have the mel."""
    envelope = fit.spread(fit.band_magnitudes()) * bands.roll_off(fit.config, 6)
    for _ in range(_FIRST_FITS):
        envelope *= fit.gain(envelope * detail)
    return envelope
