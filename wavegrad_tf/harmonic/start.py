"""A first guess with nothing learnt, which saves the sampler a few iterations."""

import tensorflow as tf

from wavegrad_tf.dsp import pitch
from wavegrad_tf.dsp.griffin_lim import make_consistent
from wavegrad_tf.harmonic.prior import Prior


def pulses(
    prior: Prior, clock: tf.Tensor, first_turn: tf.Tensor | None = None
) -> tuple[tf.Tensor, tf.Tensor]:
    """A spectrum with the prior's pitch and colour, and the fundamental's phase in each window."""
    spectrum, turns = pitch.excitation(prior.fit, prior.pitch, prior.comb, clock, first_turn)
    size = prior.stft.magnitude(spectrum) + 0.1
    louder = 1.6 - 0.6 * prior.comb.voiced  # Random phases partly cancel where windows overlap.
    return spectrum * (prior.envelope * louder / size), turns


def consistent(prior: Prior, spectrum: tf.Tensor, iterations: int, held: int = 0) -> tf.Tensor:
    """After Griffin-Lim on the lowest quarter of the band, where phases are the hardest to find."""
    fit, stft = prior.exact_fit or prior.fit, prior.stft
    spectrum = (
        fit.stft.forward(stft.inverse(spectrum)) if prior.exact_fit else stft.consistent(spectrum)
    )
    spectrum *= fit.gain(fit.stft.magnitude(spectrum))
    spectrum = make_consistent(fit, spectrum, 0, iterations, True, held)
    return prior.spectrum(fit.stft.inverse(spectrum)) if prior.exact_fit else spectrum
