"""What surrounds the paper's sampler here: a warm start, a shaped prior, finishers and refits."""

import dataclasses
from typing import Any

import tensorflow as tf

from wavegrad_tf.diffusion.noise import Noise, batch_noise, for_each
from wavegrad_tf.dsp.griffin_lim import make_consistent
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import length, trim
from wavegrad_tf.family.sampling import Batch, Sampling, Task
from wavegrad_tf.family.state import State
from wavegrad_tf.legacy.bridge import cut_like, network_mel, pad_to_multiple
from wavegrad_tf.legacy.loss import spectral_distance
from wavegrad_tf.legacy.network import Denoiser
from wavegrad_tf.legacy.prior import make_prior
from wavegrad_tf.legacy.settings import RefinerConfig
from wavegrad_tf.legacy.start import pitched_guess, start_of_crop, warm_start
from wavegrad_tf.paper.family import plain_task, refine


def new_network(config: RefinerConfig, **layer: Any) -> Denoiser:
    network = Denoiser(config, **layer)
    network.own_loss = _spectral_loss if config.training.loss == "spectral" else None
    return network


def speak(sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
    return generate(sampling, mel, sampling.noise(mel))


def go_on(sampling: Sampling, window: tf.Tensor, state: State) -> tf.Tensor:
    noise = state.noise(sampling.seed, sampling.rows, sampling.config.mel.hop)
    start = _carried_start(sampling, window, state) if sampling.config.pitched else None
    return generate(sampling, window, noise, start)


def task(sampling: Sampling, batch: Batch) -> Task:
    """A recording and its mel as the sampler has them: whitened by the prior, and the network's."""
    config, (mel, audio, _), start = sampling.config, batch, None
    if config.bridged:
        audio = pad_to_multiple(audio, config.network_mel.hop)
        start = start_of_crop(mel, config)
        start = pad_to_multiple(start, config.network_mel.hop)
    mel = network_mel(config, mel, start)
    prior = make_prior(config.diffusion.prior, MelFit(mel, Stft(config.network_mel)))
    return plain_task(sampling, mel, prior.whiten(audio))


def generate(
    sampling: Sampling, mel: tf.Tensor, noise: Noise, start: tf.Tensor | None = None
) -> tf.Tensor:
    """The whole chain. `start` is the warm start, `[batch, frames * hop]`, if it is known."""
    config = sampling.config
    diffusion, fit = config.diffusion, MelFit(mel, Stft(config.mel))
    if diffusion.warm_start and start is None:
        start = warm_start(fit, diffusion, sampling.frame - config.margin)
    if config.bridged:
        hop = config.network_mel.hop
        early = (
            sampling.frame * config.mel.hop % hop
        )  # So a window cuts the network's frames as the whole would.
        shifted = tf.is_tensor(early) or early

        def padded(signal: tf.Tensor) -> tf.Tensor:
            return pad_to_multiple(tf.pad(signal, [[0, 0], [early, 0]]) if shifted else signal, hop)

        audio = _diffuse(sampling, mel, lambda row: padded(noise(row)), padded(start))
        audio = cut_like(audio[:, early:] if shifted else audio, start)
    else:
        audio = _diffuse(sampling, mel, noise, start)
    for _ in range(diffusion.refits):
        audio = fit.refit(audio)
    return audio


def _spectral_loss(sampling: Sampling, batch: Batch, seeds: tf.Tensor) -> tf.Tensor:
    """The spectral error of the sampler's own output (InferGrad)."""
    config, start = sampling.config, batch.start
    if not config.diffusion.warm_start:
        start = tf.zeros_like(batch.audio)
    elif start is None:
        start = start_of_crop(batch.mel, config)
    crop = dataclasses.replace(sampling, frame=0)  # It begins on a frame of the network's.
    audio = generate(crop, batch.mel, batch_noise(seeds, length(start)), start)
    return spectral_distance(config, batch.audio, audio, start)


def _diffuse(
    sampling: Sampling, mel: tf.Tensor, noise: Noise, start: tf.Tensor | None
) -> tf.Tensor:
    """The sampler under the prior, from the warm start or from noise, and then the finishers."""
    config = sampling.config
    diffusion, mel = config.diffusion, network_mel(config, mel, start)
    prior = make_prior(diffusion.prior, MelFit(mel, Stft(config.network_mel)), config.pitched)
    if diffusion.warm_start:
        steps = sampling.steps_for(mel)
        white, level, spread = prior.whiten(start), steps[0, 1], steps[0, 2]
        y = white * level if diffusion.deterministic else white * level + noise(0) * spread
    else:
        y = for_each(noise(0), mel)

    def heard(y: tf.Tensor) -> tf.Tensor:
        """Only a warm start's change goes back through the filter, whose round trip is inexact."""
        return start + prior.correction(y - white) if diffusion.warm_start else prior.colour(y)

    if watch := sampling.watch:
        sampling = dataclasses.replace(sampling, watch=lambda y: watch(heard(y)))
    audio = heard(refine(sampling, mel, y, noise, prior.limit))
    for finish in sampling.network.finishers:
        audio = finish(audio, mel)
    return audio


def _carried_start(sampling: Sampling, window: tf.Tensor, state: State) -> tf.Tensor:
    """Griffin-Lim goes on from where it had got to in the frames that it has seen before."""
    mel, diffusion, plan = sampling.config.mel, sampling.config.diffusion, state.plan
    fit, shared = MelFit(window, Stft(mel)), plan.past + plan.ahead - mel.span + 1
    guess, turns = pitched_guess(fit, state.clock(plan.past + plan.delay), state["turn"])
    guess = tf.concat([state["spectrum"], trim(guess, state["spectrum"].shape[1], 0)], axis=1)
    spectrum = make_consistent(
        fit, guess, diffusion.warm_start, diffusion.low_band_start, True, held=plan.past
    )

    # The last windows lacked their neighbours, and are guessed afresh.
    state["spectrum"] = spectrum[:, -shared : 1 - mel.span]
    state["turn"] = turns[:, -shared : 1 - shared]
    return fit.stft.inverse(spectrum)
