"""What surrounds the sampler: the warm start before it, the prior, and the refits after it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio.griffin_lim import MelFit
from wavegrad_tf.audio.stft import Stft
from wavegrad_tf.config import Config
from wavegrad_tf.diffusion.noise import Noise, Number, given_noise, seeded_noise
from wavegrad_tf.diffusion.prior import make_prior
from wavegrad_tf.diffusion.sampler import sample
from wavegrad_tf.diffusion.schedules import choose_schedule
from wavegrad_tf.tensors import extend, length, reshape

# ε_θ: a noisy signal, its mel and the level, `[batch]`, to the noise.
Network = Callable[[tf.Tensor, tf.Tensor, tf.Tensor], tf.Tensor]


@dataclasses.dataclass(frozen=True)
class Sampling:
    """All that a runtime or an export may choose when it traces `WaveGrad.synthesise`."""

    config: Config
    steps: tf.Tensor  # From `NoiseSchedule.steps`.
    seed: Number = 0
    offset: Number = 0  # The sample of the utterance at which this mel begins.
    rows: tf.Tensor | None = None  # Noise, `[iterations, samples]`, instead of the seed's.
    lite: bool = False  # Use only ops that TFLite has.

    @classmethod
    def of(cls, config: Config, **choices: Any) -> "Sampling":
        """With the model's own schedule."""
        return cls(config, tf.constant(choose_schedule(config).steps(config.diffusion)), **choices)

    @property
    def margin(self) -> int:
        """The frames at each end of its mel that `generate` leaves unfinished."""
        return self.config.mel.span if self.config.diffusion.uses_stft else 0

    def noise(self, mel: tf.Tensor) -> Noise:
        """The noise for `mel` and both its margins, the same for each mel of a batch."""
        hop = self.config.mel.hop

        def extended(row: Number) -> tf.Tensor:
            if self.rows is None:
                noise = seeded_noise(self.seed, self.offset, length(mel) * hop)
            else:
                noise = given_noise(self.rows)
            return reshape(extend(reshape(noise(row), -1, hop), self.margin), -1)

        return extended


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
