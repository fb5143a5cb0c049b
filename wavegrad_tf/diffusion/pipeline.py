"""What surrounds the sampler: the warm start before it, the prior, and the refits after it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio.fitting import MelFit
from wavegrad_tf.audio.griffin_lim import griffin_lim, warm_start
from wavegrad_tf.audio.limiter import limit
from wavegrad_tf.audio.mel import silence_zeros
from wavegrad_tf.audio.restoration import unblur
from wavegrad_tf.audio.stft import Stft
from wavegrad_tf.config import Config
from wavegrad_tf.diffusion.bridge import network_mel
from wavegrad_tf.diffusion.noise import Noise, Number, given_noise, seeded_noise
from wavegrad_tf.diffusion.prior import make_prior
from wavegrad_tf.diffusion.reach import MOST_UNROLLED, margin
from wavegrad_tf.diffusion.sampler import sample
from wavegrad_tf.diffusion.schedules import choose_schedule
from wavegrad_tf.network import Denoiser
from wavegrad_tf.tensors import cut_like, extend, is_static, length, pad_to_multiple, reshape


@dataclasses.dataclass(frozen=True)
class Network:
    """What is learnt. A call is ε_θ: a noisy signal, its mel and the level, to the noise."""

    predict: Callable[[tf.Tensor, tf.Tensor, tf.Tensor], tf.Tensor]
    finishers: tuple[Callable[..., tf.Tensor], ...] = ()

    @classmethod
    def of(cls, denoiser: Denoiser, training: bool = False) -> "Network":
        return cls(functools.partial(denoiser.__call__, training=training), denoiser.finishers)

    def __call__(self, noisy: tf.Tensor, mel: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
        return self.predict(noisy, mel, level)


@dataclasses.dataclass(frozen=True)
class Sampling:
    """All that a runtime or an export may choose when it traces `WaveGrad.synthesise`."""

    config: Config
    steps: tf.Tensor  # From `NoiseSchedule.steps`.
    seed: Number = 0
    offset: Number = 0  # The sample of the utterance at which this mel begins.
    rows: tf.Tensor | None = None  # Noise, `[iterations, samples]`, instead of the seed's.
    lite: bool = False  # Use only ops that TFLite has.
    network: Network | None = None  # Instead of the one that inference uses.

    @classmethod
    def of(cls, config: Config, **choices: Any) -> "Sampling":
        """With the model's own schedule."""
        return cls(config, tf.constant(choose_schedule(config).steps(config.diffusion)), **choices)

    def noise(self, mel: tf.Tensor) -> Noise:
        """The noise for `mel` and both its margins, the same for each mel of a batch."""
        hop = self.config.mel.hop

        def extended(row: Number) -> tf.Tensor:
            if self.rows is None:
                noise = seeded_noise(self.seed, self.offset, length(mel) * hop)
            else:
                noise = given_noise(self.rows)
            return reshape(extend(reshape(noise(row), -1, hop), margin(self.config)), -1)

        return extended


def mended(config: Config, mel: tf.Tensor, clock: tf.Tensor, lite: bool = False) -> tf.Tensor:
    """`[batch, frames, mels]`, with silence for a batch's padding, and with any blur undone."""
    mel, diffusion = silence_zeros(mel, config.mel), config.diffusion
    if not diffusion.sharpen:
        return mel
    return unblur(mel, config.mel, clock, diffusion.restorer, diffusion.pitched, lite)


def within_full_scale(config: Config, audio: tf.Tensor) -> tf.Tensor:
    """`[batch, frames * hop]`. Models without a pitch were released with plain clipping."""
    audio = limit(audio, config.mel.hop) if config.diffusion.pitched else audio
    return tf.clip_by_value(audio, -1.0, 1.0)


def generate(
    network: Network,
    config: Config,
    mel: tf.Tensor,
    steps: tf.Tensor | np.ndarray,
    noise: Noise,
    start: tf.Tensor | None = None,
    lite: bool = False,
    offset: Number = 0,
) -> tf.Tensor:
    """Runs the sampler between the prior, the warm start and the refits that `config` asks for.

    Args:
        mel: `[batch, frames, mels]`.
        start: The warm start, `[batch, frames * hop]`, if it is known already.
        lite, offset: As in `Sampling`.

    Returns:
        `[batch, frames * hop]`. With any of the three, a margin at each end is unfinished.
    """
    diffusion, fit = config.diffusion, MelFit(mel, Stft(config.mel, lite))
    if diffusion.warm_start and start is None:
        frame = offset // config.mel.hop - margin(config)
        start = warm_start(
            fit, diffusion.warm_start, diffusion.low_band_start, diffusion.pitched, frame
        )
    if config.bridged:
        hop = config.network_mel.hop
        early = offset % hop  # A window then cuts the network's frames where the whole would.
        shifted = tf.is_tensor(early) or early

        def padded(signal: tf.Tensor) -> tf.Tensor:
            return pad_to_multiple(tf.pad(signal, [[0, 0], [early, 0]]) if shifted else signal, hop)

        audio = _diffuse(
            network, config, mel, steps, lambda row: padded(noise(row)), padded(start), lite
        )
        audio = cut_like(audio[:, early:] if shifted else audio, start)
    else:
        audio = _diffuse(network, config, mel, steps, noise, start, lite)
    for _ in range(diffusion.refits):
        audio = fit.refit(audio)
    return audio


def _diffuse(
    network: Network,
    config: Config,
    mel: tf.Tensor,
    steps: tf.Tensor | np.ndarray,
    noise: Noise,
    start: tf.Tensor | None,
    lite: bool,
) -> tf.Tensor:
    """The sampler under the prior, from the warm start or from noise."""
    diffusion, mel = config.diffusion, network_mel(config, mel, start, lite)
    prior = make_prior(diffusion.prior, MelFit(mel, Stft(config.network_mel, lite)), diffusion.pitched)
    if lite and is_static(mel) and steps.shape[0] <= MOST_UNROLLED:  # No delegate runs a loop.
        steps = tf.get_static_value(steps)

    def refine(y: tf.Tensor) -> tf.Tensor:
        return sample(
            lambda y, condition: network(y, mel, tf.fill([length(y, 0)], condition)),
            y,
            steps,
            None if diffusion.deterministic else noise,
            diffusion.clamp,
            prior.limit,
        )

    if diffusion.warm_start:
        white, level, spread = prior.whiten(start), steps[0, 1], steps[0, 2]
        y = white * level if diffusion.deterministic else white * level + noise(0) * spread
        # Only the change goes back through the filter, whose round trip is not exact.
        audio = start + prior.correction(refine(y) - white)
    else:
        audio = prior.colour(refine(_for_each(noise(0), mel)))
    for finish in network.finishers:
        audio = finish(audio, mel, lite=lite)
    return audio


def _for_each(noise: tf.Tensor, mel: tf.Tensor) -> tf.Tensor:
    """One row of noise for each mel of a batch, where they all share one."""
    return noise if mel.shape[0] == 1 else noise + tf.zeros([length(mel, 0), 1])


def diffused(config: Config, mel: tf.Tensor, audio: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A recording and its mel as the sampler has them: whitened by the prior, and the network's."""
    if config.bridged:
        audio = pad_to_multiple(audio, config.network_mel.hop)
        start = griffin_lim(mel, config.mel, *config.diffusion.start_iterations)
        mel = network_mel(config, mel, pad_to_multiple(start, config.network_mel.hop))
    else:
        mel = network_mel(config, mel, None)
    prior = make_prior(config.diffusion.prior, MelFit(mel, Stft(config.network_mel)))
    return mel, prior.whiten(audio)
