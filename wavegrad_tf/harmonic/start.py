"""A first guess with nothing learnt, which saves the sampler a few iterations."""

import tensorflow as tf

from wavegrad_tf.dsp import pitch
from wavegrad_tf.dsp.griffin_lim import make_consistent
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.harmonic.prior import Prior


def pulses(
    prior: Prior, clock: tf.Tensor, first_turn: tf.Tensor | None = None
) -> tuple[tf.Tensor, tf.Tensor]:
    """A signal with the prior's pitch and colour, and the fundamental's phase in each window."""
    spectrum, turns = pitch.excitation(prior.fit, prior.pitch, prior.comb, clock, first_turn)
    size = prior.stft.magnitude(spectrum) + 0.1
    louder = 1.6 - 0.6 * prior.comb.voiced  # Random phases partly cancel where windows overlap.
    return prior.stft.inverse(spectrum * (prior.envelope * louder / size)), turns


def consistent(fit: MelFit, audio: tf.Tensor, iterations: int, held: int = 0) -> tf.Tensor:
    """After Griffin-Lim on the lowest quarter of the band, where phases are the hardest to find."""
    spectrum = fit.stft.forward(audio)
    spectrum *= fit.gain(fit.stft.magnitude(spectrum))
    return fit.stft.inverse(make_consistent(fit, spectrum, 0, iterations, True, held))
