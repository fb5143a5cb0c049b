"""Algorithm 2 on the spectrum, whole or in a stream, and Algorithm 1's terms."""

import math
from collections.abc import Callable

import tensorflow as tf

from wavegrad_tf.diffusion.noise import Number
from wavegrad_tf.diffusion.sampler import sample
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.tensors import first_bins, scaled, trim
from wavegrad_tf.family.sampling import Batch, Sampling, Task
from wavegrad_tf.family.state import State
from wavegrad_tf.harmonic import detail, start
from wavegrad_tf.harmonic.ends import with_top
from wavegrad_tf.harmonic.loss import distance
from wavegrad_tf.harmonic.network import HarmonicDenoiser, noise_from
from wavegrad_tf.harmonic.prior import Prior

Edit = Callable[[tf.Tensor], tf.Tensor]
new_network = HarmonicDenoiser
# Of random phases, a consistent spectrum keeps a quarter of the power, with Rayleigh's magnitudes.
_WHITE = 4 / math.sqrt(math.pi)
_SEAM_BINS = 4
_FEW = 4  # Iterations, which an export unrolls: their levels are then constants.


def speak(sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
    prior = Prior(mel, sampling.config)
    return _heard(prior, _from_the_start(sampling, mel, prior))


def go_on(sampling: Sampling, window: tf.Tensor, state: State) -> tf.Tensor:
    """Starts from what the last window made of the frames that they share, and holds the past."""
    config, plan, known = sampling.config, state.plan, state["spectrum"]
    prior, clock = Prior(window, config), state.clock(plan.past + plan.delay)
    shared, guess = known.shape[1] + 1, None
    if config.diffusion.consistency:
        pulses, turns = start.pulses(prior, clock, state["turn"])
        state["turn"] = turns[:, -shared : 1 - shared]
        guess = _spliced(known, pulses)
        guess = start.consistent(prior, guess, config.diffusion.consistency, held=plan.past - 1)
    spectrum = _refine(sampling, window, prior, clock, guess, known[:, : plan.past])
    state["spectrum"] = spectrum[:, -shared:-1]
    return _heard(prior, spectrum)


def task(sampling: Sampling, batch: Batch) -> Task:
    prior = Prior(batch.mel, sampling.config)
    velocity = sampling.network.given(prior, sampling.training)
    weight = sampling.config.training.sampler_loss
    return Task(
        prior.spectrum(batch.audio),
        denoise=lambda noisy, level: noise_from(noisy, velocity(noisy, level), level),
        colour=lambda white: prior.stft.consistent(prior.white(white) * prior.envelope),
        distance=lambda error, level: distance(prior, scaled(error, 1 / level)),  # That of v.
        besides=weight and weight * _sampler_loss(sampling, batch, prior),
    )


def _sampler_loss(sampling: Sampling, batch: Batch, prior: Prior) -> tf.Tensor:
    """Of each iteration's estimate by itself. A gradient through several would be mostly noise."""
    mel, losses = sampling.config.mel, []
    edge = sampling.config.margin * mel.hop

    def judge(estimate: tf.Tensor) -> tf.Tensor:
        bins = estimate.shape[3]
        audio = _heard(prior, estimate) if bins == prior.bins else prior.stft.inverse(estimate)
        top_hz = min(mel.top_hz, prior.fit.hz[bins - _SEAM_BINS])
        wanted, made = (trim(x, edge, edge) for x in (batch.audio, audio))
        losses.append(detail.distance(wanted, made, mel.sample_rate, top_hz))
        return tf.stop_gradient(estimate)

    _from_the_start(sampling, batch.mel, prior, judge)
    return (sum(losses) / len(losses) + losses[-1]) / 2


def _from_the_start(
    sampling: Sampling, mel: tf.Tensor, prior: Prior, edit: Edit | None = None
) -> tf.Tensor:
    config, guess = sampling.config, None
    clock = clocks.at(sampling.frame - config.margin)
    if config.diffusion.consistency:
        guess = start.consistent(prior, start.pulses(prior, clock)[0], config.diffusion.consistency)
    return _refine(sampling, mel, prior, clock, guess, edit=edit)


def _refine(
    sampling: Sampling,
    mel: tf.Tensor,
    prior: Prior,
    clock: tf.Tensor,
    guess: tf.Tensor | None,
    final: tf.Tensor | None = None,
    edit: Edit | None = None,
) -> tf.Tensor:
    """From the noise, with any `guess` under it. The first windows may be `final` already.

    The low bins hold the harmonics, which take long to settle. The others join for the last
    iterations. `edit` gets each estimate, outside any loop of the graph.
    """
    how, low = sampling.config.diffusion, sampling.config.network.low_bins
    velocity, stft = sampling.network.given(prior, sampling.training), prior.stft
    coloured = _noise(sampling, mel, prior, clock)
    unrolled = _FEW if sampling.lite else 1
    steps = sampling.steps_for(mel, usually=sampling.steps.shape[0] if edit else unrolled)

    def begin(i: Number, bins: int) -> tf.Tensor:
        if guess is None:
            return coloured(i, bins)
        level, spread = steps[i, 1], steps[i, 2]
        return first_bins(guess, bins) * level + coloured(i, bins) * (how.temperature * spread)

    def denoise(y: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
        """The network takes the spectrum of a signal. What else y holds is noise."""
        signal, spread = stft.consistent(y), tf.sqrt(1 - level * level)
        v = velocity(signal, tf.reshape(level, [1]))
        return (y - signal * (level * level)) / spread - v * level

    def run(y: tf.Tensor, first: Number, last: Number) -> tf.Tensor:
        bins = y.shape[3]
        fit = prior.fit.lowest(bins) if bins < prior.bins else prior.fit

        def refit(estimate: tf.Tensor) -> tf.Tensor:
            if final is not None:
                estimate = _spliced(first_bins(final, bins), estimate)
            estimate = stft.consistent(estimate)
            estimate = fit.fitted(estimate) if how.refit_steps else estimate
            return edit(estimate) if edit else estimate

        noise = None if how.deterministic else lambda i: coloured(first + i, bins)
        y = tf.ensure_shape(y, [mel.shape[0], *prior.envelope.shape[1:2], 2, bins])
        return sample(denoise, y, steps[first:last], noise, refit=refit, watch=show)

    count = steps.shape[0] or tf.shape(steps)[0]
    joins = count - 1 - (count - 1) // how.whole_band_in
    whole = begin(joins, prior.bins)
    watch = sampling.watch
    show = watch and (lambda y: watch(stft.inverse(_joined(y, whole))))
    y = begin(0, low)
    if show:
        show(y)
    if tf.is_tensor(joins) or joins:
        y = run(y, 0, joins)
    return run(_joined(y, whole), joins, count)


def _noise(
    sampling: Sampling, mel: tf.Tensor, prior: Prior, clock: tf.Tensor
) -> Callable[[Number, int], tf.Tensor]:
    """Each iteration's, for so many bins. It is made here, so an export takes the mel alone."""
    # The guess at a lone tone is right already, and in the wide patches noise would lose its phase.
    has_guess = sampling.config.diffusion.consistency
    envelope = prior.envelope * prior.aperiodicity if has_guess else prior.envelope
    clock, louder = clocks.for_seed(clock, sampling.seed), envelope * _WHITE

    def coloured(row: Number, bins: int) -> tf.Tensor:
        if sampling.rows is not None:
            return first_bins(prior.white(sampling.noise(mel)(row)) * envelope, bins)
        turns = clocks.random_turns(clocks.for_row(clock, row), envelope, bins)
        return clocks.phasors(turns) * first_bins(louder, bins)

    return coloured


def _heard(prior: Prior, spectrum: tf.Tensor) -> tf.Tensor:
    audio = prior.stft.inverse(with_top(spectrum, prior.flat, prior.stft.config))
    return prior.exact_fit.refit(audio) if prior.exact_fit else audio


def _joined(low: tf.Tensor, whole: tf.Tensor) -> tf.Tensor:
    """`whole`, with `low` in place of its first bins. The last of those lacked their neighbours."""
    bins = low.shape[3]
    if bins == whole.shape[3]:
        return low
    return tf.concat(
        [first_bins(low, bins - _SEAM_BINS), trim(whole, bins - _SEAM_BINS, 0, axis=3)], axis=3
    )


def _spliced(known: tf.Tensor, spectrum: tf.Tensor) -> tf.Tensor:
    """With `known` in place of its first windows."""
    return tf.concat([known, trim(spectrum, known.shape[1], 0)], axis=1)
