"""The warm start: Griffin-Lim, from random phases or from pulses at the mel's pitch."""

import tensorflow as tf

from wavegrad_tf.dsp import clocks, pitch
from wavegrad_tf.dsp.griffin_lim import envelope_for, make_consistent, random_guess
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import extend, trim
from wavegrad_tf.legacy.settings import RefinerConfig, RefinerDiffusion


def warm_start(fit: MelFit, how: RefinerDiffusion, frame: tf.Tensor | int = 0) -> tf.Tensor:
    """A signal with the mel of `fit`, which begins at the utterance's `frame`."""
    guess = pitched_guess(fit, clocks.at(frame))[0] if how.pitched else random_guess(fit)
    spectrum = make_consistent(fit, guess, how.warm_start, how.low_band_start, how.pitched)
    return fit.stft.inverse(spectrum)


def start_of_crop(mel: tf.Tensor, config: RefinerConfig) -> tf.Tensor:
    """`[batch, frames, mels]` to `[batch, frames * hop]`."""
    span, hop = config.mel.span, config.mel.hop
    fit = MelFit(extend(mel, span), Stft(config.mel))
    return trim(warm_start(fit, config.diffusion), span * hop, span * hop)


def pitched_guess(
    fit: MelFit, clock: tf.Tensor, first_turn: tf.Tensor | None = None
) -> tuple[tf.Tensor, tf.Tensor]:
    """A spectrum with the harmonics of the mel's pitch, and that pitch's phase in each window."""
    found = pitch.find(fit)
    spectrum, turns = pitch.excitation(fit, found, pitch.comb(found, fit), clock, first_turn)
    return spectrum * envelope_for(fit, fit.stft.magnitude(spectrum)), turns
