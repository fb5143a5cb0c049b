"""What surrounds the sampler: the warm start before it, the prior, and the refits after it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio.griffin_lim import MelFit, griffin_lim
from wavegrad_tf.audio.stft import Stft
from wavegrad_tf.config import Config
from wavegrad_tf.diffusion.bridge import network_mel
from wavegrad_tf.diffusion.noise import Noise, Number, given_noise, seeded_noise
from wavegrad_tf.diffusion.prior import make_prior
from wavegrad_tf.diffusion.sampler import sample
from wavegrad_tf.diffusion.schedules import choose_schedule
from wavegrad_tf.tensors import cut_like, extend, length, pad_to_multiple, reshape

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
    network: Network | None = None  # Instead of the one that inference uses.

    @classmethod
    def of(cls, config: Config, **choices: Any) -> "Sampling":
        """With the model's own schedule."""
        return cls(config, tf.constant(choose_schedule(config).steps(config.diffusion)), **choices)

    @property
    def margin(self) -> int:
        """The frames at each end of its mel that `generate` leaves unfinished."""
        mel, native = self.config.mel, self.config.network_mel
        frames = max(mel.span, -(-(native.span - 1) * native.hop // mel.hop))
        return frames if self.config.diffusion.uses_stft else 0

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
        start = fit.griffin_lim(*diffusion.start_iterations)
    if config.bridged:
        hop = config.network_mel.hop
        early = offset % hop  # A window then cuts the network's frames where the whole would.

        def padded(signal: tf.Tensor) -> tf.Tensor:
            return pad_to_multiple(tf.pad(signal, [[0, 0], [early, 0]]), hop)

        audio = _diffuse(
            network, config, mel, steps, lambda row: padded(noise(row)), padded(start), lite
        )
        audio = cut_like(audio[:, early:] if tf.is_tensor(early) or early else audio, start)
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
    prior = make_prior(diffusion.prior, MelFit(mel, Stft(config.network_mel, lite)))

    def refine(y: tf.Tensor) -> tf.Tensor:
        return sample(
            lambda y, condition: network(y, mel, tf.fill([length(y, 0)], condition)),
            y,
            steps,
            None if diffusion.deterministic else noise,
            diffusion.clamp,
            prior.limit,
        )

    if not diffusion.warm_start:
        return prior.colour(refine(_for_each(noise(0), mel)))
    white, level, spread = prior.whiten(start), steps[0, 1], steps[0, 2]
    y = level * white if diffusion.deterministic else level * white + spread * noise(0)
    # Only the change goes back through the filter, whose round trip is not exact.
    return start + prior.correction(refine(y) - white)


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
