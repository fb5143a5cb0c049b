"""The one sampler. Python, the SavedModel, TFLite and the spectral loss all trace this file."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio.griffin_lim import MelFit
from wavegrad_tf.audio.sharpening import sharpen
from wavegrad_tf.audio.stft import Stft
from wavegrad_tf.config import Config
from wavegrad_tf.diffusion.noise import Noise, seeded_noise
from wavegrad_tf.diffusion.prior import make_prior
from wavegrad_tf.tensors import extend, reshape

# ε_θ: a noisy signal, its mel and the level, `[batch]`, to the noise.
Network = Callable[[tf.Tensor, tf.Tensor, tf.Tensor], tf.Tensor]


def sample(
    denoise: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
    y: tf.Tensor,
    steps: tf.Tensor | np.ndarray,
    noise: Noise | None,
    clamp: str = "none",
    limit: float = 1.0,
) -> tf.Tensor:
    """Algorithm 2: refines y_N, `[batch, samples]`, to y_0 along `NoiseSchedule.steps`.

    Steps in a tensor make a loop in the graph. In an array, they are unrolled.
    """
    count = steps.shape[0] or tf.shape(steps)[0]

    def iterate(i: tf.Tensor, y: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        condition, level, spread, weight, root_alpha, sigma = tf.unstack(tf.gather(steps, i), 6)
        epsilon = denoise(y, condition)
        if clamp == "prediction":  # Keeps the clean signal that ε implies within the limit.
            epsilon = tf.maximum(epsilon, (y - level * limit) / spread)
            epsilon = tf.minimum(epsilon, (y + level * limit) / spread)
        next_y = (y - weight * epsilon) / root_alpha
        if noise is not None:
            next_y += sigma * noise(i + 1)
        if clamp == "state":
            next_y = tf.clip_by_value(next_y, -limit, limit)
        return i + 1, tf.ensure_shape(next_y, y.shape)

    if steps.shape[0] == 1 or isinstance(steps, np.ndarray):
        for i in range(count):
            y = iterate(i, y)[1]
        return y
    return tf.while_loop(lambda i, _: i < count, iterate, (0, y), maximum_iterations=count)[1]


def generate(
    network: Network,
    config: Config,
    mel: tf.Tensor,
    steps: tf.Tensor | np.ndarray,
    noise: Noise,
    start: tf.Tensor | None = None,
    lite: bool = False,
) -> tf.Tensor:
    """Runs the sampler between the prior, the warm start and the refits that `config` asks for.

    Args:
        mel: `[batch, frames, mels]`.
        start: The warm start, `[batch, frames * hop]`, if it is known already.
        lite: Use only transforms that TFLite has.

    Returns:
        `[batch, frames * hop]`. With any of the three, `span` frames at each end are unfinished.
    """
    diffusion = config.diffusion
    fit = MelFit(mel, Stft(config.mel, lite))
    prior = make_prior(diffusion.prior, fit)

    def refine(y: tf.Tensor) -> tf.Tensor:
        batch = y.shape[0] or tf.shape(y)[0]
        return sample(
            lambda y, condition: network(y, mel, tf.fill([batch], condition)),
            y,
            steps,
            None if diffusion.deterministic else noise,
            diffusion.clamp,
            prior.limit,
        )

    if diffusion.warm_start:
        start = fit.griffin_lim(*diffusion.start_iterations) if start is None else start
        white, level, spread = prior.whiten(start), steps[0, 1], steps[0, 2]
        y = level * white if diffusion.deterministic else level * white + spread * noise(0)
        # Only the change goes back through the filter, whose round trip is not exact.
        audio = start + prior.correction(refine(y) - white)
    else:
        audio = prior.colour(refine(noise(0)))
    for _ in range(diffusion.refits):
        audio = fit.refit(audio)
    return audio


def synthesise(
    network: Network,
    config: Config,
    mel: tf.Tensor,
    steps: tf.Tensor,
    noise: Noise,
    lite: bool = False,
) -> tf.Tensor:
    """A whole utterance: `[batch, frames, mels]` to `[batch, frames * hop]`, in [-1, 1]."""
    hop, margin = config.mel.hop, config.mel.span if config.diffusion.uses_stft else 0

    def extended(row: tf.Tensor | int) -> tf.Tensor:
        return reshape(extend(reshape(noise(row), -1, hop), margin), -1)

    if config.diffusion.sharpen:
        mel = sharpen(mel, config.mel)
    audio = generate(network, config, extend(mel, margin), steps, extended, lite=lite)
    return tf.clip_by_value(audio[:, margin * hop : -margin * hop or None], -1.0, 1.0)


def synthesise_window(
    network: Network,
    config: Config,
    mel: tf.Tensor,
    steps: tf.Tensor,
    seed: tf.Tensor,
    offset: tf.Tensor,
) -> tf.Tensor:
    """`[frames, mels]` to `[frames * hop]`, with the seed's noise from sample `offset` on."""
    noise = seeded_noise(seed, offset, tf.shape(mel)[0] * config.mel.hop)
    return synthesise(network, config, mel[None], steps, noise)[0]
