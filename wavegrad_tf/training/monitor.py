"""What a run shows in TensorBoard."""

import time
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.data.dataset import load_dataset
from wavegrad_tf.dsp.mel import log_energy, mel_spectrogram
from wavegrad_tf.training.steps import read_batch

_PREVIEW_SECONDS, _SCALARS_EVERY = 2, 100
_PICTURE_RANGE = 11.0  # In ln(magnitude): 96 dB.


class Monitor(keras.callbacks.Callback):
    """Logs the losses, and after each epoch an excerpt of `data`, recorded and vocoded."""

    def __init__(self, folder: files.PathLike, data: files.PathLike) -> None:
        super().__init__()
        self._folder, self._data = Path(folder), data

    def on_train_begin(self, logs: Any = None) -> None:
        self._writer = tf.summary.create_file_writer(str(self._folder))
        self._since = self.model.step, time.monotonic()
        # A copy outside the strategy, so that one worker can sample on its own.
        self._copy = self.model.for_inference()
        config = self._copy.config
        frames = _PREVIEW_SECONDS * config.mel.sample_rate // config.mel.hop
        excerpt = config.replace(crop_frames=frames, gain_db=0)
        batch = next(iter(load_dataset(self._data, excerpt, batch_size=1)))
        mel, self._recorded, _ = read_batch(batch, excerpt)[1]
        self._vocode = tf.function(lambda: self._copy.synthesise(mel), autograph=False)

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        if self.model.step // _SCALARS_EVERY > self._since[0] // _SCALARS_EVERY:
            self._log_training(logs)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if self.model.step > self._since[0]:
            self._log_training(logs)
        self._copy.adopt(self.model.denoiser)
        config, clips = (
            self._copy.config.mel,
            {"recorded": self._recorded, "vocoded": self._vocode()},
        )
        mels = [log_energy(mel_spectrogram(audio[0], config), config) for audio in clips.values()]
        shades = 1 + (np.concatenate(mels[::-1], axis=1).T[::-1] - np.max(mels[0])) / _PICTURE_RANGE
        with self._writer.as_default(self.model.step):
            if "val_loss" in logs:
                tf.summary.scalar("loss/validation", logs["val_loss"])
            tf.summary.scalar("preview/log_mel_error", tf.reduce_mean(tf.abs(mels[0] - mels[1])))
            tf.summary.image("preview/recorded_above_vocoded", shades.clip(0, 1)[None, ..., None])
            for name, audio in clips.items():
                tf.summary.audio(f"preview/{name}", audio[..., None], config.sample_rate)
        self._writer.flush()
        self._since = self.model.step, time.monotonic()

    def on_train_end(self, logs: Any = None) -> None:
        self._writer.close()

    def _log_training(self, logs: Any) -> None:
        (then, clock), step = self._since, self.model.step
        self._since = step, time.monotonic()
        with self._writer.as_default(step):
            tf.summary.scalar("loss/training", logs["loss"])
            tf.summary.scalar("run/skipped_steps", logs["skipped"])
            tf.summary.scalar("run/learning_rate", np.asarray(self.model.optimizer.learning_rate))
            tf.summary.scalar("run/steps_per_second", (step - then) / (self._since[1] - clock))
