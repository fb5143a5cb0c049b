"""`Vocoder`: any model or export, behind one interface."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from . import files
from .description import WINDOW_FRAMES
from .errors import InputError, require
from .files import pcm, recordings
from .mel import conventions
from .mel.analysis import analyse
from .mel.arrays import as_array, check_layout, check_mel, first_frames, laid_out
from .mel.conventions import ConventionLike
from .mel.padding import without_padding
from .mel.reading import is_mel_file, read_mel
from .mel.settings import MelConfig
from .runtime import Request, Runtime
from .schedules import NoiseSchedule, ScheduleLike
from .session import Session
from .speaker import Reanalysis, Speaker, exactly, finite


class Vocoder:
    """What `wavegrad_tf.Vocoder` and `wavegrad_lite.Runner` share: all but how they load."""

    def __init__(
        self, runtime: Runtime, mel: ConventionLike | None = None, layout: str | None = None
    ) -> None:
        self._source = runtime.description.mel if mel is None else conventions.convention(mel)
        if not (adapted := runtime.for_mel(self._source)):
            raise self._other_mel(runtime)
        self._runtime, self._layout = adapted, check_layout(layout)

    @property
    def convention(self) -> MelConfig:
        """The settings of the mel that it takes, such as its `hop` and its `mels`."""
        return self._source

    @property
    def sample_rate(self) -> int:
        """Of the audio that comes out, in Hz."""
        return self._source.sample_rate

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
        A file of a mel, such as a `.pt`, is read and checked; `layout` is as for a call.
        `convention` asks for another kind of mel than the model's. A vocoder that was loaded
        with `layout="bands-first"` gives the transpose, as it takes that.
        """
        kind = self._convention(convention)
        if isinstance(audio, str | os.PathLike) and is_mel_file(audio):
            mel = np.array(read_mel(audio, kind, layout or self._layout))
        else:
            mel = analyse(audio, sample_rate, kind)[0]
        return mel.T if self._layout == "bands-first" else mel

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
            layout: `"frames-first"` or `"bands-first"`. By default the shape tells, or the speech.
        """
        require(
            not isinstance(mel, str | os.PathLike),
            "a Vocoder is called with a mel, not a file's name; see `mel` and `convert_file`",
        )
        speaker = self._speaker(iterations, schedule, seed, convention, consistency, noise=noise)
        is_list = isinstance(mel, list | tuple) and (not mel or as_array(mel[0]).ndim >= 2)

        def turned(given: Any) -> np.ndarray:
            return laid_out(as_array(given), speaker.source, layout or self._layout, "the mel")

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
        mel = laid_out(as_array(mel), speaker.source, layout or self._layout, "the mel")
        mel = check_mel(mel, speaker.source, "the mel")
        require(
            len(mel) <= WINDOW_FRAMES,
            f"this takes up to {WINDOW_FRAMES} frames, not {len(mel)}; cut the mel",
        )
        (real,) = speaker.converted([without_padding(mel, speaker.source, "the mel")])
        audio = np.zeros((len(speaker.request.schedule), speaker.samples(len(mel))), np.float32)
        if len(real):
            made = speaker.runtime.iterations(real, speaker.request)[1:]
            audio[:, : made.shape[1]] = finite(made)
        return audio

    def stream(
        self,
        chunks: Iterable[Any],
        iterations: int | None = None,
        *,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        convention: ConventionLike | None = None,
        block_frames: int | None = None,
        consistency: int | None = None,
        sample_rate: int | None = None,
        dtype: Any = "float32",
        layout: str | None = None,
    ) -> Iterator[np.ndarray]:
        """Yields audio, `[samples]`, while chunks of a mel, `[frames, mels]` each, arrive.

        The audio is the same however the mel is cut. The arguments are as for `session` and a call.
        """
        speaker = self._speaker(iterations, schedule, seed, convention, consistency, sample_rate)
        return Session(speaker, block_frames, dtype, layout or self._layout)._stream(chunks)

    def session(
        self,
        sample_rate: int | None = None,
        dtype: Any = "float32",
        layout: str | None = None,
        *,
        iterations: int | None = None,
        schedule: ScheduleLike | None = None,
        seed: int = 0,
        block_frames: int | None = None,
        consistency: int | None = None,
    ) -> Session:
        """A stream that is given its frames with `push`, and ended with `flush`.

        Args:
            sample_rate: Of the audio, if not the model's.
            dtype: `"float32"`, `"int16"`, or `"mulaw"` or `"alaw"`, which are G.711 in `uint8`.
            layout: `"frames-first"` or `"bands-first"`. Only square chunks need it.
            block_frames: The frames that are spoken at a time, 16 by default. Fewer come sooner,
                and cost more. A TFLite file that streams takes only its own number.
        """
        speaker = self._speaker(iterations, schedule, seed, None, consistency, sample_rate)
        return Session(speaker, block_frames, dtype, layout or self._layout)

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
        the mel's. `on_progress` is called with the share done. An open file, such as a pipe, gets
        a 16-bit WAV as it is made, or with `raw`, only the samples.
        """
        kind = self._convention(convention)
        rate = kind.sample_rate if sample_rate is None else sample_rate
        speaker = self._speaker(iterations, schedule, seed, kind, consistency, rate)
        if isinstance(target, str | os.PathLike):
            require(not raw, "raw samples go only to a pipe or an open file")
            files.protect(target, source)
        if is_mel_file(source):
            mel = read_mel(source, kind, layout or self._layout)
            samples = speaker.samples(len(mel))
        else:
            mel, samples = analyse(source, None, kind, cover=True)
            samples = round(samples * rate / kind.sample_rate)
        blocks = exactly(speaker.speak(mel, str(source), on_progress=on_progress), samples)
        if isinstance(target, str | os.PathLike):
            recordings.write(target, blocks, rate)
        else:
            pcm.pipe(target, blocks, rate, samples, raw)
        if on_progress:
            on_progress(1)
        return samples / rate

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
        return self._runtime.schedule(iterations, schedule)

    def look_ahead(self, iterations: int | None = None) -> int:
        """The frames that `stream` needs beyond a frame before it can yield that frame's audio."""
        return self._runtime.described(self.schedule(iterations)).look_ahead

    def _convention(self, name: ConventionLike | None) -> MelConfig:
        return self._source if name is None else conventions.convention(name)

    def _speaker(
        self,
        iterations: int | None,
        schedule: ScheduleLike | None,
        seed: int,
        convention: ConventionLike | None,
        consistency: int | None,
        sample_rate: int | None = None,
        noise: Any = None,
    ) -> Speaker:
        rate = self.sample_rate if sample_rate is None else recordings.checked_rate(sample_rate)
        request, source = (
            Request(self.schedule(iterations, schedule), seed),
            self._convention(convention),
        )
        runtime = self._runtime
        runtime = runtime if consistency is None else runtime.replace(consistency=consistency)
        # Given noise is at this model's own rate.
        may_change = noise is None or source.differs_only_in_values(self._source)
        if direct := may_change and runtime.for_mel(source):
            return Speaker(direct, request, source, rate, None)
        return Speaker(runtime, request, source, rate, self._reanalysis())

    def _reanalysis(self) -> Reanalysis:
        raise self._other_mel(self._runtime)

    def _other_mel(self, runtime: Runtime) -> InputError:
        name = conventions.name_of(runtime.description.mel) or "unnamed"
        return InputError(
            f"this file was made for another mel ({name}); load a ready one with mel= or --mel "
            "alone, or make one with `wavegrad-tf export tflite --mel`"
        )

    def _speak(self, speaker: Speaker, given: np.ndarray, name: str, noise: Any) -> np.ndarray:
        mel = check_mel(given, speaker.source, name)
        audio, done = np.empty(speaker.samples(len(mel)), np.float32), 0
        for block in speaker.speak(mel, name, noise):
            audio[done : done + len(block)] = block
            done += len(block)
        return audio
