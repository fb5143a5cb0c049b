"""`Vocoder`: any model or export, behind one interface."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from wavegrad_tf import progress
from wavegrad_tf.config import Config
from wavegrad_tf.runtimes import Runtime, load_runtime

from . import files
from .errors import require
from .files import pcm, recordings
from .mel import conventions
from .mel.analysis import analyse
from .mel.arrays import as_array, check_mel, first_frames, laid_out
from .mel.conventions import ConventionLike
from .mel.reading import is_mel_file, read_mel
from .mel.settings import MelConfig
from .schedules import NoiseSchedule, ScheduleLike, choose_schedule
from .session import Session
from .speaker import Speaker, exactly
from .streams import look_ahead

if TYPE_CHECKING:
    from wavegrad_tf.model.wavegrad import WaveGrad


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

    @classmethod
    def load(
        cls,
        path: files.PathLike | None = None,
        threads: int | None = None,
        *,
        mel: ConventionLike | None = None,
        restore: bool = True,
    ) -> "Vocoder":
        """Opens a `.keras` file, a run folder, an export or a trained model.

        Args:
            path: Or the name `speech`, which is the default, `speech-tiny`, `bundled` or
                `bundled-tiny`.
            threads: Limits a TFLite model's threads, or TensorFlow's if that has not started yet.
            mel: The kind of mel to take, such as `"tacotron2"`. The audio is then at its rate.
            restore: Off, a model that would give a smooth mel its detail back takes it as it is.
        """
        kind = None if mel is None else conventions.convention(mel)
        runtime = load_runtime(path, threads)
        runtime = runtime if restore else runtime.unrestored()
        return cls(runtime if kind is None else runtime.for_mel(kind))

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
        convention: ConventionLike | None = None,
        layout: str | None = None,
    ) -> np.ndarray:
        """The model's mel, float32 `[frames, mels]`, of a recording or an array at `sample_rate`.

        An array is `[samples]` or has channels on either axis: floats in [-1, 1], or integer PCM.
        A file of a mel, such as a `.pt`, is read and checked; a square one needs its `layout`.
        `convention` asks for another kind of mel than the model's.
        """
        if isinstance(audio, str | os.PathLike) and is_mel_file(audio):
            return np.array(read_mel(audio, self._convention(convention), layout))
        return analyse(audio, sample_rate, self._convention(convention))[0]

    def __call__(
        self,
        mel: Any,
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        noise: Any = None,
        convention: ConventionLike | None = None,
        lengths: Any = None,
        consistency: int | None = None,
        layout: str | None = None,
    ) -> Any:
        """Synthesises float32 audio in [-1, 1].

        Args:
            mel: `[frames, mels]` or its transpose, which gives `[frames * hop]`. A batch gives a
                batch and a list a list, each item as it would be alone.
            iterations: How many to sample in, if not the model's own number.
            schedule: Or a `NoiseSchedule`, its name, its file, or its betas.
            noise: `[iterations, samples]`, to use instead of the seed's: the start, then one row a
                step. For several mels, one for all or one for each.
            convention: The mel's kind, if that is not the model's. The audio keeps `sample_rate`.
            lengths: The frames of each mel in a padded batch. The result is then a list.
            consistency: A harmonic model's Griffin-Lim iterations on its start, if not its own
                number. With 0, it starts from noise, and the network alone finds the phases.
            layout: `"frames-first"` or `"bands-first"`. Only a square mel needs it.
        """
        require(
            not isinstance(mel, str | os.PathLike),
            "a Vocoder is called with a mel, not a file's name; see `mel` and `convert_file`",
        )
        speaker = self._speaker(iterations, schedule, seed, convention, consistency)
        is_list = isinstance(mel, list | tuple) and (not mel or as_array(mel[0]).ndim >= 2)

        def turned(given: Any) -> np.ndarray:
            return laid_out(as_array(given), speaker.source, layout, "the mel")

        mel = list(map(turned, mel)) if is_list else turned(mel)
        if not is_list and mel.ndim != 3:
            require(lengths is None, "`lengths` goes with a batch, [batch, frames, mels]")
            return self._speak(speaker, mel, "the mel", noise)
        require(len(mel), "the batch of mels is empty")
        each = noise is not None and len(noise) > 0 and np.ndim(noise[0]) == 2
        require(
            not each or len(noise) == len(mel),
            f"give one noise, or one for each of {len(mel)} mels",
        )
        if lengths is not None:
            lengths = np.ravel(lengths.tolist() if hasattr(lengths, "tolist") else lengths).tolist()
            require(len(lengths) == len(mel), f"give a length for each of {len(mel)} mels")
            mel = [
                first_frames(mel[i], n, speaker.source, f"mel {i}") for i, n in enumerate(lengths)
            ]
        clips = [
            self._speak(speaker, item, f"mel {i}", noise[i] if each else noise)
            for i, item in enumerate(mel)
        ]
        return clips if isinstance(mel, list) else np.stack(clips)

    def steps(
        self,
        mel: Any,
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        consistency: int | None = None,
        layout: str | None = None,
    ) -> np.ndarray:
        """The audio after each iteration, `[iterations, frames * hop]`: the paper's Figure 1.

        It takes one mel of the model's own convention, of up to 1024 frames, and needs a Keras
        model. The last row is what a call gives.
        """
        speaker = self._speaker(iterations, schedule, seed, None, consistency)
        mel = laid_out(as_array(mel), speaker.source, layout, "the mel")
        return speaker.iterations(check_mel(mel, speaker.source, "the mel"))

    def stream(
        self,
        chunks: Iterable[Any],
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        convention: ConventionLike | None = None,
        block_frames: int = 32,
        consistency: int | None = None,
        sample_rate: int | None = None,
        dtype: Any = "float32",
        layout: str | None = None,
    ) -> Iterator[np.ndarray]:
        """Yields audio, `[samples]`, while chunks of a mel, `[frames, mels]` each, arrive.

        The audio is the same however the mel is cut. The arguments are as for `session` and a call.
        """
        speaker = self._speaker(iterations, schedule, seed, convention, consistency, sample_rate)
        own = self.config.mel
        in_hops = sample_rate is None and not speaker.source.differs_only_in_values(own)
        session = Session(speaker, block_frames, dtype, layout)
        return session._stream(chunks, own.hop if in_hops else None)

    def session(
        self,
        sample_rate: int | None = None,
        dtype: Any = "float32",
        layout: str | None = None,
        *,
        iterations: int | None = None,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        block_frames: int = 32,
        consistency: int | None = None,
    ) -> Session:
        """A stream that is given its frames with `push`, and ended with `flush`.

        Args:
            sample_rate: Of the audio, if not the model's.
            dtype: `"float32"`, `"int16"`, or `"mulaw"`, which is G.711 in `uint8`.
            layout: `"frames-first"` or `"bands-first"`. Only square chunks need it.
            block_frames: The frames that are spoken at a time. Fewer come sooner, and cost more.
                A TFLite file has a number of its own.
        """
        speaker = self._speaker(iterations, schedule, seed, None, consistency, sample_rate)
        return Session(speaker, block_frames, dtype, layout)

    def convert_file(
        self,
        source: files.PathLike,
        target: files.PathLike | BinaryIO,
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        convention: ConventionLike | None = None,
        sample_rate: int | None = None,
        on_progress: Callable[[float], None] | None = None,
        consistency: int | None = None,
        layout: str | None = None,
        raw: bool = False,
    ) -> float:
        """Writes the audio of a file's mel, or resynthesises a recording. Returns its seconds.

        The audio is never in memory as a whole. `sample_rate` is that of the file to write, if not
        the model's. `on_progress` is called with the share done. An open file, such as a pipe, gets
        a 16-bit WAV as it is made, or with `raw`, only the samples.
        """
        is_mel = is_mel_file(source)
        speaker = self._speaker(
            iterations, schedule, seed, convention if is_mel else None, consistency, sample_rate
        )
        if isinstance(target, str | os.PathLike):
            require(not raw, "raw samples go only to a pipe or an open file")
            files.protect(target, source)
        if is_mel:
            mel = read_mel(source, speaker.source, layout)
            samples = speaker.samples(len(mel))
        else:
            mel, samples = analyse(source, None, speaker.source, cover=True)
            samples = round(samples * speaker.sample_rate / self.sample_rate)
        with progress.reported_to(on_progress):
            blocks = exactly(speaker.whole(mel, str(source)), samples)
            if isinstance(target, str | os.PathLike):
                recordings.write(target, blocks, speaker.sample_rate)
            else:
                pcm.pipe(target, blocks, speaker.sample_rate, samples, raw)
            progress.report(1)
        return samples / speaker.sample_rate

    def for_torch(self, like: str, **sampling: Any) -> Any:
        """A `torch.nn.Module` that is called like `"hifigan"`, `"vocos"` or `"transformers"`.

        `sampling` is any of a call's `iterations`, `schedule`, `seed` and `consistency`.
        """
        from .for_torch import stand_in

        return stand_in(self, like, **sampling)

    def schedule(
        self, iterations: int | None = None, schedule: ScheduleLike | None = None
    ) -> NoiseSchedule:
        """The schedule that a call with these arguments samples with."""
        reason = "an export keeps the sampling that it was made with"
        is_export = self._runtime.kind != "keras"
        return choose_schedule(self.config, iterations, schedule, reason if is_export else None)

    def look_ahead(self, iterations: int | None = None) -> int:
        """The frames that `stream` needs beyond a frame before it can yield that frame's audio."""
        return look_ahead(self._runtime, len(self.schedule(iterations)))

    def _convention(self, name: ConventionLike | None) -> MelConfig:
        return self.config.mel if name is None else conventions.convention(name)

    def _speaker(
        self,
        iterations: int | None,
        schedule: ScheduleLike | None,
        seed: int,
        convention: ConventionLike | None,
        consistency: int | None,
        sample_rate: int | None = None,
    ) -> Speaker:
        rate = self.sample_rate if sample_rate is None else recordings.checked_rate(sample_rate)
        chosen = self.schedule(iterations, schedule)
        runtime = self._runtime
        runtime = runtime if consistency is None else runtime.with_consistency(consistency)
        return Speaker(runtime, chosen, seed, self._convention(convention), rate)

    def _speak(self, speaker: Speaker, given: np.ndarray, name: str, noise: Any) -> np.ndarray:
        mel = check_mel(given, speaker.source, name)
        audio, done = np.empty(speaker.samples(len(mel)), np.float32), 0
        for block in speaker.whole(mel, name, noise):
            audio[done : done + len(block)] = block
            done += len(block)
        return audio
