"""`Vocoder`: any model or export, behind one interface."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.mel_arrays import (
    analyse,
    check_chunks,
    check_mel,
    is_mel_file,
    read_mel,
    warn_if_square,
)
from wavegrad_tf.config import Config, MelConfig, conventions
from wavegrad_tf.config.validation import require
from wavegrad_tf.diffusion.schedules import NoiseSchedule, ScheduleLike, choose_schedule
from wavegrad_tf.runtimes import Runtime, load_runtime
from wavegrad_tf.runtimes.base import plan_windows
from wavegrad_tf.runtimes.blocks import count_samples, cut, speak

if TYPE_CHECKING:
    from wavegrad_tf.model import WaveGrad


class Vocoder:
    """Turns mels into speech. Make one with `Vocoder.load`, or from a `WaveGrad` in memory."""

    def __init__(self, model: "WaveGrad | Runtime") -> None:
        if not isinstance(model, Runtime):
            require(
                hasattr(model, "denoiser"), "Vocoder takes a WaveGrad; for a file, use Vocoder.load"
            )
            from wavegrad_tf.runtimes.keras_model import KerasRuntime

            model = KerasRuntime(model)
        self._runtime = model
        self._saw_transposed = False

    @classmethod
    def load(cls, path: files.PathLike | None = None, threads: int | None = None) -> "Vocoder":
        """Opens a `.keras` file, a run folder, a SavedModel, a `.tflite` file or the bundled model.

        `threads` limits a TFLite model's threads, or TensorFlow's if that has not started yet.
        """
        return cls(load_runtime(path, threads))

    @property
    def config(self) -> Config:
        return self._runtime.config

    @property
    def sample_rate(self) -> int:
        """Of the audio that comes out, in Hz."""
        return self.config.mel.sample_rate

    def mel(
        self,
        audio: np.ndarray | files.PathLike,
        sample_rate: int | None = None,
        *,
        convention: str | MelConfig | None = None,
    ) -> np.ndarray:
        """The model's mel, float32 `[frames, mels]`, of a recording or an array at `sample_rate`.

        An array is `[samples]` or has channels on either axis: floats in [-1, 1], or integer PCM.
        `convention` asks for another kind of mel than the model's.
        """
        return analyse(audio, sample_rate, self._convention(convention))[0]

    def __call__(
        self,
        mel: Any,
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        noise: Any = None,
        convention: str | MelConfig | None = None,
    ) -> Any:
        """Synthesises float32 audio in [-1, 1].

        Args:
            mel: `[frames, mels]` or its transpose, which gives `[frames * hop]`. A batch gives a
                batch and a list a list, each item as it would be alone.
            iterations: How many to sample in, if not the model's own number.
            schedule: Or a `NoiseSchedule`, its name, its file, or its betas.
            noise: `[iterations, samples]`, to use instead of the seed's: the start, then one row a
                step. For several mels, one for all or one for each.
            convention: The name of the mel's convention, if that is not the model's.
        """
        require(
            not isinstance(mel, str | os.PathLike),
            "a Vocoder is called with a mel, not a file's name; see `mel` and `convert_file`",
        )
        chosen, source = self.schedule(iterations, schedule), self._convention(convention)

        def one(mel: Any, noise: Any, name: str) -> np.ndarray:
            given = np.asarray(mel)
            mel = check_mel(given, source, name)
            self._saw_transposed |= given.shape != mel.shape
            if self._saw_transposed:  # This caller's square one is likely to be transposed too.
                warn_if_square(mel, source, name)
            audio, done = np.empty(count_samples(len(mel), source, self.sample_rate), np.float32), 0
            for block in speak(self._runtime, mel, chosen, seed, source, noise):
                audio[done : done + len(block)] = block
                done += len(block)
            return audio

        is_list = isinstance(mel, list | tuple) and (not mel or np.ndim(mel[0]) >= 2)
        if not is_list and np.ndim(mel) != 3:
            return one(mel, noise, "the mel")
        require(len(mel), "the batch of mels is empty")
        each = noise is not None and len(noise) > 0 and np.ndim(noise[0]) == 2
        require(
            not each or len(noise) == len(mel),
            f"give one noise, or one for each of {len(mel)} mels",
        )
        clips = [one(item, noise[i] if each else noise, f"mel {i}") for i, item in enumerate(mel)]
        return clips if is_list else np.stack(clips)

    def stream(
        self,
        chunks: Iterable[Any],
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        convention: str | MelConfig | None = None,
        block_frames: int = 32,
    ) -> Iterator[np.ndarray]:
        """Yields audio, `[samples]`, while chunks of a mel, `[frames, mels]` each, arrive.

        A block comes as soon as `block_frames` frames and their `look_ahead` are there. Smaller
        blocks come sooner, and cost more. The other arguments are as for a call.
        """
        require(block_frames >= 1, f"block_frames must be at least 1, not {block_frames}")
        chosen, source = self.schedule(iterations, schedule), self._convention(convention)
        return speak(
            self._runtime, check_chunks(chunks, source), chosen, seed, source, None, block_frames
        )

    def convert_file(
        self,
        source: files.PathLike,
        target: files.PathLike,
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        convention: str | MelConfig | None = None,
        on_progress: Callable[[float], None] | None = None,
    ) -> float:
        """Writes the audio of a `.npy` mel, or resynthesises a recording. Returns its seconds.

        The audio is never in memory as a whole. `on_progress` is called with the share done.
        """
        chosen, kind = self.schedule(iterations, schedule), self._convention(convention)
        files.protect(target, source)
        if is_mel_file(source):
            mel = read_mel(source, kind)
            samples = count_samples(len(mel), kind, self.sample_rate)
        else:
            kind = self.config.mel
            mel, samples = analyse(source, None, kind, cover=True)
        blocks = cut(speak(self._runtime, mel, chosen, seed, kind), samples, on_progress)
        recordings.write(target, blocks, self.sample_rate)
        return samples / self.sample_rate

    def schedule(
        self, iterations: int | None = None, schedule: ScheduleLike | None = None
    ) -> NoiseSchedule:
        """The schedule that a call with these arguments samples with."""
        reason = "an export keeps the sampling that it was made with"
        is_export = self._runtime.kind != "keras"
        return choose_schedule(self.config, iterations, schedule, reason if is_export else None)

    def look_ahead(self, iterations: int | None = None) -> int:
        """The frames that `stream` needs beyond a frame before it can yield that frame's audio."""
        count = len(self.schedule(iterations))
        return plan_windows(self.config, count, self._runtime.frames).look_ahead

    def _convention(self, name: str | MelConfig | None) -> MelConfig:
        return self.config.mel if name is None else conventions.convention(name)
