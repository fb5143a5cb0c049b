"""Algorithm 2 with coloured noise, whole or in a stream, and Algorithm 1's terms."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from wavegrad_tf.diffusion.noise import Noise, for_each
from wavegrad_tf.diffusion.sampler import sample
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import length, reshape, trim
from wavegrad_tf.family.reach import margin
from wavegrad_tf.family.sampling import Batch, Sampling, Task
from wavegrad_tf.family.state import State
from wavegrad_tf.harmonic import start
from wavegrad_tf.harmonic.loss import distance
from wavegrad_tf.harmonic.prior import Prior

Edit = Callable[[tf.Tensor], tf.Tensor]


def speak(sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
    config, guess = sampling.config, None
    prior, fit = Prior(mel, config.mel), MelFit(mel, Stft(config.mel), within=True)
    clock = clocks.at(sampling.frame - margin(config))
    if config.diffusion.consistency:
        guess = start.consistent(fit, start.pulses(prior, clock)[0], config.diffusion.consistency)
    noise = _white(sampling, mel, clock) if sampling.rows is None else sampling.noise(mel)
    return _refine(sampling, mel, prior, noise, guess, fit)


def go_on(sampling: Sampling, window: tf.Tensor, state: State) -> tf.Tensor:
    """Starts from what the last window made of the frames that they share, and holds the past."""
    config, plan, hop = sampling.config, state.plan, sampling.config.mel.hop
    prior, fit = Prior(window, config.mel), MelFit(window, Stft(config.mel), within=True)
    clock, known = state.clock(plan.past + plan.delay), state["audio"]
    noise, shared = _white(sampling, window, clock), plan.past + plan.ahead
    if config.diffusion.consistency:
        pulses, turns = start.pulses(prior, clock, state["turn"])
        windows = shared - prior.stft.config.span + 1
        state["turn"] = turns[:, -windows : 1 - windows]
        guess = _spliced(known, pulses, hop)
        guess = start.consistent(fit, guess, config.diffusion.consistency, held=plan.past - 1)
    else:
        guess = _spliced(known, 0 * noise(0), hop)

    past = known[:, : (plan.past + plan.fade) * hop]
    audio = _refine(
        sampling, window, prior, noise, guess, fit, lambda x: _spliced(past, x, plan.fade * hop)
    )
    state["audio"] = audio[:, -shared * hop :][:, : known.shape[1]]
    return audio


def task(sampling: Sampling, batch: Batch) -> Task:
    prior = Prior(batch.mel, sampling.config.mel)
    return Task(
        batch.audio,
        sampling.network.given(prior, sampling.training),
        prior.colour,
        distance=lambda error, level: distance(prior, error / level[:, None]),  # That of v.
    )


def _refine(
    sampling: Sampling,
    mel: tf.Tensor,
    prior: Prior,
    white: Noise,
    guess: tf.Tensor | None,
    fit: MelFit,
    hold: Edit = lambda estimate: estimate,
) -> tf.Tensor:
    """From the noise, with any `guess` under it at the first level."""
    how, steps = sampling.config.diffusion, sampling.steps_for(mel)
    denoise = sampling.network.given(prior, sampling.training)
    # The guess at a lone tone is right already, and in the wide patches noise would lose its phase.
    envelope = prior.envelope * prior.doubt if how.consistency else prior.envelope

    def noise(row: tf.Tensor | int) -> tf.Tensor:
        return prior.colour(for_each(white(row), mel), envelope)

    y, level, spread = noise(0), steps[0, 1], steps[0, 2]
    # Above the mel, nothing would stop each step from taking thinned noise for a quiet band, and
    # 30 dB would be lost. So there the estimate is the prior's noise.
    top = fit.top_of(y)
    if how.consistency:
        y *= how.temperature * spread
    if guess is not None:
        y += level * guess
    return sample(
        lambda y, level: denoise(y, tf.fill([length(y, 0)], level)),
        tf.ensure_shape(y, [mel.shape[0], None]),
        steps,
        None if how.deterministic else noise,
        how.clamp,
        refit=(lambda estimate: fit.refit(hold(estimate), top)) if how.refit_steps else None,
        watch=sampling.watch,
    )


def _white(sampling: Sampling, mel: tf.Tensor, clock: tf.Tensor) -> Noise:
    """Made inside the graph, so that an export takes the mel alone."""
    clock, like = clocks.for_seed(clock, sampling.seed), reshape(mel, -1, 1, mel.shape[2])
    return lambda row: clocks.white(clocks.for_row(clock, row), like, sampling.config.mel.hop)


def _spliced(known: tf.Tensor, new: tf.Tensor, fade: int) -> tf.Tensor:
    """`new`, with `known` in place of its first samples, fading out over its last `fade`."""
    count = known.shape[1]
    share = np.minimum(np.arange(count, 0, -1, dtype=np.float32) / fade, 1)
    head = tf.slice(new, [0, 0], [-1, count])
    return tf.concat([head + share * (known - head), trim(new, count, 0)], axis=1)
