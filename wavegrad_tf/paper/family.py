"""The paper's WaveGrad to the letter: white noise, on the waveform itself."""

from collections.abc import Callable

import tensorflow as tf

from wavegrad_tf.diffusion.noise import Noise, for_each
from wavegrad_tf.diffusion.sampler import sample
from wavegrad_tf.dsp.mel import convert_values
from wavegrad_tf.dsp.tensors import length
from wavegrad_tf.family.sampling import Batch, Sampling, Task
from wavegrad_tf.family.state import State
from wavegrad_tf.paper.denoiser import Denoiser

new_network = Denoiser


def speak(sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
    return _generate(sampling, mel, sampling.noise(mel))


def go_on(sampling: Sampling, window: tf.Tensor, state: State) -> tf.Tensor:
    noise = state.noise(sampling.seed, sampling.rows, sampling.config.mel.hop)
    return _generate(sampling, window, noise)


def task(sampling: Sampling, batch: Batch) -> Task:
    return plain_task(sampling, _native(sampling, batch.mel), batch.audio)


def plain_task(sampling: Sampling, mel: tf.Tensor, clean: tf.Tensor) -> Task:
    """White noise, and the L1 distance. `mel` is the network's own kind."""
    return Task(
        clean,
        lambda noisy, condition: sampling.network(
            noisy, mel, condition, training=sampling.training
        ),
        colour=lambda white: white,
        distance=lambda error, _: tf.reduce_mean(tf.abs(error), axis=1),
    )


def refine(
    sampling: Sampling, mel: tf.Tensor, y: tf.Tensor, noise: Noise, limit: float = 1.0
) -> tf.Tensor:
    """Algorithm 2, from y_N to y_0. `mel` is the network's own kind."""
    how = sampling.config.diffusion
    denoise: Callable[[tf.Tensor, tf.Tensor], tf.Tensor] = plain_task(sampling, mel, y).denoise
    if sampling.watch:
        sampling.watch(y)
    return sample(
        lambda y, condition: denoise(y, tf.fill([length(y, 0)], condition)),
        y,
        sampling.steps_for(mel),
        None if how.deterministic else noise,
        how.clamp,
        limit,
        watch=sampling.watch,
    )


def _generate(sampling: Sampling, mel: tf.Tensor, noise: Noise) -> tf.Tensor:
    return refine(sampling, _native(sampling, mel), for_each(noise(0), mel), noise)


def _native(sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
    return convert_values(mel, sampling.config.mel, sampling.config.network_mel)
