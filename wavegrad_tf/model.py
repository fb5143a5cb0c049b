"""`WaveGrad`: the Keras model. `synthesise` speaks, and `train_step` is Algorithm 1."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf import archive, files
from wavegrad_tf.audio.sharpening import sharpen
from wavegrad_tf.config import Config, preset
from wavegrad_tf.diffusion.levels import draw_levels
from wavegrad_tf.diffusion.noise import batch_noise
from wavegrad_tf.diffusion.pipeline import Network, Sampling, generate
from wavegrad_tf.diffusion.prior import whiten
from wavegrad_tf.pretrained import find_model
from wavegrad_tf.tensors import extend, length, trim
from wavegrad_tf.trainable import Trainable


@keras.saving.register_keras_serializable("wavegrad_tf")
class WaveGrad(Trainable):
    """A WaveGrad that `fit` trains on batches of `(mel, audio)`, such as `load_dataset` gives.

    Args:
        config: All settings; the paper's Base by default.
        seed: Of the first weights and of the noise in training.
        averaged: Keep a moving average of the weights, which validation and inference then use.
        initialise: Off, the weights are 0, which saves seconds when they are about to be loaded.
    """

    def __init__(
        self,
        config: Config | None = None,
        seed: int = 0,
        *,
        averaged: bool = True,
        initialise: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(config or Config(), seed, averaged, **kwargs)
        if initialise:
            self.network.initialise(seed)
            self.adopt(self.network)

    @classmethod
    def from_preset(
        cls, name: str, settings: Mapping[str, Any] | None = None, seed: int = 0, **more: Any
    ) -> "WaveGrad":
        """A new `base`, `large`, `small` or `mobile`, with any settings changed: `hop=256, ...`."""
        return cls(preset(name).replace(settings, **more), seed)

    @classmethod
    def load(cls, path: files.PathLike | None = None) -> "WaveGrad":
        """Reads a `.keras` file, a run's newest checkpoint or the bundled model; no optimizer."""
        return archive.load(find_model(path), functools.partial(cls.from_config, initialise=False))

    def for_inference(self, **settings: Any) -> "WaveGrad":
        """A float32 copy with only the weights that inference uses: the smallest file to save."""
        config = self.config.replace(settings, precision=None)
        copy = WaveGrad(config, self.seed, averaged=False, initialise=False, dtype="float32")
        copy.adopt(self.denoiser)
        copy.progress.set_weights(self.progress.get_weights())
        return copy

    def call(self, inputs: Sequence[tf.Tensor], training: bool = False) -> tf.Tensor:
        """Predicts the noise from `(noisy, mel, level)`; see `Denoiser.call`."""
        network: Any = self.network if training else self.denoiser
        return network(*inputs, training=training)

    def synthesise(self, mel: tf.Tensor, *, sampling: Sampling | None = None) -> tf.Tensor:
        """`[batch, frames, mels]` to `[batch, frames * hop]`, in [-1, 1]."""
        sampling = sampling or Sampling.of(self.config)
        config, margin = sampling.config, sampling.margin
        noise = sampling.noise(mel)
        if config.diffusion.sharpen:
            mel = sharpen(mel, config.mel)
        mel = extend(mel, margin)
        audio = generate(self.denoiser, config, mel, sampling.steps, noise, lite=sampling.lite)
        return tf.clip_by_value(trim(audio, *[margin * config.mel.hop] * 2), -1.0, 1.0)

    def train_step(self, data: Any, learn: bool = True) -> dict[str, tf.Tensor]:
        """Algorithm 1, on a batch of `(mel, audio)`. Without `learn`, only its loss."""
        from wavegrad_tf.training.losses import Batch, spectral_loss
        from wavegrad_tf.training.steps import descend, measure

        def loss(network: Network, batch: Batch, seeds: tf.Tensor) -> tf.Tensor:
            if self.config.training.loss == "spectral":
                return spectral_loss(network, self.config, batch, seeds)
            clean = whiten(batch.audio, batch.mel, self.config)  # The audio itself, in the paper.
            condition, level, spread = draw_levels(self.config, seeds)  # √ᾱ and √(1 - ᾱ).
            epsilon = batch_noise(seeds, length(clean))(0)
            noisy = level[:, None] * clean + spread[:, None] * epsilon
            return tf.reduce_mean(tf.abs(epsilon - network(noisy, batch.mel, condition)), axis=1)

        return descend(self, loss, data) if learn else measure(self, loss, data)

    def test_step(self, data: Any) -> dict[str, tf.Tensor]:
        return WaveGrad.train_step(self, data, learn=False)

    def get_config(self) -> dict[str, Any]:
        return {
            "version": archive.FORMAT_VERSION,
            "config": self.config.to_dict(),
            "seed": self.seed,
            "averaged": self.averaged,
            "compiled_rate": self._compiled_rate,  # Tells a resumed run whether it is to change.
        }

    @classmethod
    def from_config(cls, config: Mapping[str, Any], initialise: bool = True) -> "WaveGrad":
        files.check_version(config.get("version"), archive.FORMAT_VERSION, "the model")
        settings = Config.from_dict(config["config"])
        return cls(settings, config["seed"], averaged=config["averaged"], initialise=initialise)
