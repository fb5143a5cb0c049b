"""`WaveGrad`: the Keras model. `synthesise` speaks, and `train_step` is Algorithm 1."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import keras
import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel.conventions import ConventionLike, convention
from wavegrad_tf.diffusion.levels import draw_levels
from wavegrad_tf.diffusion.noise import batch_noise
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.mel import convert_values
from wavegrad_tf.dsp.tensors import length, scaled
from wavegrad_tf.family.sampling import Batch, Sampling
from wavegrad_tf.family.settings import VERSION, Config
from wavegrad_tf.model import stored, synthesis
from wavegrad_tf.model.inputs import each_alone, is_for_denoiser, mel_and_lengths
from wavegrad_tf.model.presets import TRAINED, find_model, preset
from wavegrad_tf.model.trainable import Trainable


@keras.saving.register_keras_serializable("wavegrad_tf")
class WaveGrad(Trainable):
    """A WaveGrad that `fit` trains on batches of `(mel, audio)`, such as `load_dataset` gives.

    Args:
        config: All settings; the paper's Base by default.
        seed: Of the first weights and of the noise in training. By default it is 0, or follows
            from `keras.utils.set_random_seed`.
        averaged: Keep a moving average of the weights, which validation and inference then use.
        initialise: Off, the weights are 0, which saves seconds when they are about to be loaded.
    """

    def __init__(
        self,
        config: Config | None = None,
        seed: int | None = None,
        *,
        averaged: bool = True,
        initialise: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(config or preset("base"), seed, averaged, **kwargs)
        if initialise:
            self.network.initialise(self.seed)
            self.adopt(self.network)

    @classmethod
    def from_preset(
        cls,
        name: str,
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
        **more: Any,
    ) -> "WaveGrad":
        """A new model, such as `harmonic` or the paper's `base`, with any settings changed.

        `speech` and `speech-tiny` come with their weights, at step 0, to speak or be fine-tuned.
        """
        if name not in TRAINED:
            return cls(preset(name).replace(settings, **more), seed)
        source = cls.load(TRAINED[name])
        model = cls(
            source.config.for_fine_tuning().replace(settings, **more), seed, initialise=False
        )
        model.adopt(source.denoiser)
        return model

    @classmethod
    def load(cls, path: files.PathLike | None = None) -> "WaveGrad":
        """Reads a `.keras` file, a run's newest checkpoint or a trained model by name.

        It has no optimizer. With no `path` it is `speech`.
        """
        return stored.load(
            find_model(path),
            functools.partial(cls.from_config, initialise=False),
        )

    def for_inference(self, **settings: Any) -> "WaveGrad":
        """A float32 copy with only the weights that inference uses: the smallest file to save."""
        config = self.config.replace(settings, precision=None)
        copy = WaveGrad(config, self.seed, averaged=False, initialise=False, dtype="float32")
        return self._into(copy)

    def for_mel(self, mel: ConventionLike) -> "WaveGrad":
        """A copy that takes another kind of mel, such as `"tacotron2"`, and speaks at its rate."""
        config = self.config.for_mel(convention(mel))
        copy = WaveGrad(
            config, self.seed, averaged=self.averaged, initialise=False, dtype=self.dtype_policy
        )
        return self._into(copy)

    @tf.autograph.experimental.do_not_convert
    def call(self, inputs: Any, training: bool = False, lengths: Any = None) -> tf.Tensor:
        """`synthesise`, of a mel or `(mel, lengths)`. `(noisy, mel, level)` predicts the noise."""
        config, network = self.config, self._network_for(training)
        if is_for_denoiser(inputs):
            noisy, mel, level = inputs
            is_own = config.mel.differs_only_in_values(config.network_mel)
            require(is_own, "only a model on its own mel predicts the noise")
            mel = convert_values(mel, config.mel, config.network_mel)
            return network(noisy, mel, level, training=training)
        sampling = Sampling.of(config, network=network, training=bool(training))
        return self.synthesise(inputs, lengths, sampling=sampling)

    def predict_step(self, data: Any) -> tf.Tensor:
        """`predict` has settled the average, so it serves even while another loop trains."""
        inputs = keras.utils.unpack_x_y_sample_weight(data)[0]
        with self._averaging.taken_back() if self._averaging else contextlib.nullcontext():
            return self(inputs, training=False)

    def compute_output_spec(self, inputs: Any, lengths: Any = None, **_: Any) -> keras.KerasTensor:
        if is_for_denoiser(inputs):
            return keras.KerasTensor(inputs[0].shape)
        batch, frames, _ = mel_and_lengths(inputs, lengths, self.config.mel)[0].shape
        return keras.KerasTensor((batch, frames and frames * self.config.mel.hop))

    @tf.autograph.experimental.do_not_convert
    def synthesise(
        self, mel: Any, lengths: Any = None, *, seed: Any = 0, sampling: Sampling | None = None
    ) -> tf.Tensor:
        """Turns mels into speech. Every runtime and every export traces this.

        Args:
            mel: `[batch, frames, mels]`.
            lengths: `[batch]`: the frames of each mel that are not padding. Each is then spoken as
                it would be alone, and zeros follow.
            seed: Of the noise, which is the same for each mel.
            sampling: For runtimes, which also choose the schedule, the noise and the ops.

        Returns:
            Float32 `[batch, frames * hop]`, in [-1, 1].
        """
        sampling = self._with_network(sampling or Sampling.of(self.config, seed=seed))
        config, speak = sampling.config, functools.partial(synthesis.synthesise, sampling)
        mel, lengths = mel_and_lengths(mel, lengths, config.mel)
        mel = tf.ensure_shape(tf.cast(mel, tf.float32), [None, None, config.mel.mels])
        return speak(mel) if lengths is None else each_alone(speak, mel, lengths, config.mel.hop)

    @tf.autograph.experimental.do_not_convert
    def stream_step(
        self, mel: tf.Tensor, state: tf.Tensor, *, sampling: Sampling | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`synthesise` for a mel that is still arriving: the `stream` signature of the exports.

        Takes the next frames, `[1, frames, mels]`, and the state, `[1, size]`. Gives as many frames
        of audio, which lag the mel, and the next state.
        """
        sampling = self._with_network(sampling or Sampling.of(self.config))
        return synthesis.stream_step(sampling, mel, state)

    @tf.autograph.experimental.do_not_convert
    def restore(self, mel: tf.Tensor, frame: Any = 0) -> tf.Tensor:
        """A predicted mel, `[batch, frames, mels]`, as `synthesise` restores it: to train on.

        The restorer's noise follows from `frame`, the place of the mel in its utterance.
        """
        return synthesis.restored(self.config, tf.cast(mel, tf.float32), clocks.at(frame))

    def train_step(self, data: Any, learn: bool = True) -> dict[str, tf.Tensor]:
        """Algorithm 1, on a batch of `(mel, audio)`. Without `learn`, only its loss.

        A batch may also be a dict of `mel` and `audio`. In `fit`, its `convention` may then name
        another kind of mel than the model's, as `for_mel` takes it.
        """
        from wavegrad_tf.training.steps import descend, measure

        def algorithm_1(sampling: Sampling, batch: Batch, seeds: tf.Tensor) -> tf.Tensor:
            task = sampling.config.code.task(sampling, batch)
            condition, level, spread = draw_levels(self.config.diffusion, seeds)  # √ᾱ and √(1 - ᾱ).
            epsilon = task.colour(batch_noise(seeds, length(batch.audio))(0))
            noisy = scaled(task.clean, level) + scaled(epsilon, spread)
            return task.distance(epsilon - task.denoise(noisy, condition), level) + task.besides

        loss = self.network.own_loss or algorithm_1
        return descend(self, loss, data) if learn else measure(self, loss, data)

    def test_step(self, data: Any) -> dict[str, tf.Tensor]:
        return WaveGrad.train_step(self, data, learn=False)

    def export(
        self,
        filepath: files.PathLike,
        format: str = "tf_saved_model",
        verbose: bool | None = None,
        input_signature: Any = None,
        **kwargs: Any,
    ) -> None:
        """Keras's own export, whose `serve` takes `mel`. For phones, see `export_tflite`."""
        require(format != "litert", "for LiteRT, use wavegrad_tf.exporting.export_tflite")
        mel = tf.TensorSpec([None, None, self.config.mel.mels], name="mel")
        keras.Model.export(
            self.for_inference(), filepath, format, verbose, input_signature or [mel], **kwargs
        )

    def get_config(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "config": self.config.to_dict(),
            "name": self.name,
            "trainable": self.trainable,
            "frozen": self.network.frozen,
            "seed": self.seed,
            "averaged": self.averaged,
            "compiled_rate": self._compiled_rate,  # Tells a resumed run whether it is to change.
        }

    @classmethod
    def from_config(cls, config: Mapping[str, Any], initialise: bool = True) -> "WaveGrad":
        settings = stored.config_of(config["config"], config.get("version"))
        if settings.family == "harmonic" and config["version"] < 4 and initialise:
            stored.take_old_moments()  # Keras is loading it, perhaps as a layer.
        choices = {"averaged": config["averaged"], "name": config.get("name", "wavegrad")}
        model = cls(settings, config["seed"], initialise=initialise, **choices)
        model.trainable = config.get("trainable", True)
        model.network.freeze(config.get("frozen", []))
        return model

    def _into(self, copy: "WaveGrad") -> "WaveGrad":
        self.settle()
        copy.adopt(self.denoiser)
        copy.progress.set_weights(self.progress.get_weights())
        copy.trainable = self.trainable
        copy.network.freeze(self.network.frozen)
        return copy

    def _with_network(self, sampling: Sampling) -> Sampling:
        return dataclasses.replace(sampling, network=sampling.network or self._network_for(False))
