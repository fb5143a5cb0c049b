"""Recordings in and out. Any file becomes mono float32 at the rate asked for, block by block."""

import contextlib
import io
import itertools
import math
import numbers
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from .. import files
from ..errors import InputError, require, warn
from .pcm import Resampler
from .writing import uninterrupted

MAX_HOURS = 6

_BLOCK_SAMPLES = 2**18
_MAX_CHANNELS, _SURROUND_CHANNELS = 64, 8
_MAX_PEAK = 16.0
_NO_LENGTH = 2**62
_MP3_TAIL_BYTES = 8192  # The last frames and a tag.
# Formats that hold their own audio. Playlists, which make ffmpeg open other files, are left out.
_FFMPEG_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dts,eac3,flac,flv,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "nistsphere,ogg,rm,shn,tta,voc,w64,wav,wv"
)


def check_duration(seconds: float, source: object) -> None:
    require(
        seconds <= MAX_HOURS * 3600,
        f"{source} is {seconds / 3600:.1f} hours long, and the limit is {MAX_HOURS}; split it",
    )


def checked_rate(rate: Any) -> int:
    require(
        isinstance(rate, numbers.Integral) and 1000 <= int(rate) <= 384_000,
        f"a sample rate must be a whole number from 1000 to 384000 Hz, not {rate!r}",
    )
    return int(rate)


def read(path: files.PathLike, sample_rate: int, most_seconds: float = math.inf) -> np.ndarray:
    """A whole recording, `[samples]`."""
    blocks, samples = [], 0
    for block in read_blocks(path, sample_rate):
        blocks.append(block)
        samples += len(block)
        if samples > most_seconds * sample_rate:
            limit = f"{most_seconds / 60:g} minute{'s' * (most_seconds != 60)}"
            raise InputError(f"{path} is over {limit} long; cut it into utterances")
    return np.concatenate(blocks)


def rate_of(path: files.PathLike) -> int:
    with _open(files.existing(path)) as sound:
        return sound.samplerate


def read_blocks(path: files.PathLike, sample_rate: int) -> Iterator[np.ndarray]:
    """A recording in pieces, `[samples]` each, so that its length costs no memory."""
    with _open(files.existing(path)) as sound:
        if sound.seekable() and sound.frames < _NO_LENGTH:
            check_duration(sound.frames / sound.samplerate, path)
        blocks = (sound.read(_BLOCK_SAMPLES, "float32", always_2d=True) for _ in itertools.count())
        try:
            yield from conform(blocks, sound.samplerate, sample_rate, path)
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path}: damaged or cut off ({error.error_string})") from None


def array_blocks(audio: np.ndarray, rate: Any, sample_rate: int) -> Iterator[np.ndarray]:
    """The same for an array at `rate`: float or integer PCM, with channels on either axis."""
    audio = np.asarray(audio)
    require(
        isinstance(rate, numbers.Real) and 0 < float(rate) < 1e7,
        f"an array of audio needs its sample rate in Hz, not {rate!r}",
    )
    require(
        audio.ndim in (1, 2) and audio.dtype.kind in "fiu" and audio.dtype != np.int64,
        "audio must be floats or 8- to 32-bit PCM, [samples] or [samples, channels], "
        f"not {audio.dtype} {list(audio.shape)}",
    )
    audio = audio[:, None] if audio.ndim == 1 else audio
    if len(audio) < audio.shape[1]:
        _check_rows(audio)
        audio = audio.T
    require(audio.shape[1] <= _MAX_CHANNELS, f"audio of shape {list(audio.shape)} is no recording")
    check_duration(len(audio) / rate, "the audio")
    full_scale = 1 if audio.dtype.kind == "f" else 2 ** (8 * audio.itemsize - 1)
    centre = int(audio.dtype.kind == "u")
    blocks = (
        audio[first : first + _BLOCK_SAMPLES].astype(np.float32) / full_scale - centre
        for first in range(0, len(audio), _BLOCK_SAMPLES)
    )
    return conform(blocks, rate, sample_rate, "the audio")


def write(path: files.PathLike, blocks: Iterable[np.ndarray], sample_rate: int) -> None:
    """Writes mono audio in the format of the name's suffix: 16-bit for WAV and FLAC."""
    kind = output_format(path)
    with files.atomic(path) as partial, _Checked(partial, "w+") as file:
        try:
            with contextlib.ExitStack() as stack:
                with uninterrupted():
                    out = soundfile.SoundFile(file, "w", sample_rate, 1, format=kind)
                    stack.callback(uninterrupted()(out.close))
                for block in blocks:
                    for first in range(0, len(block), 2**15):  # Vorbis crashes on long writes.
                        with uninterrupted():
                            out.write(np.clip(block[first : first + 2**15], -1, 1))
                        file.check()
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path}: could not be written ({error.error_string})") from None
        file.check()


class _Checked(io.FileIO):
    """Keeps a write's failure for `check`. libsndfile drops those that come as it closes."""

    _failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content)
        try:
            while len(rest):
                rest = rest[super().write(rest) :]
        except OSError as error:  # No exception passes through C.
            self._failure = error
        return len(content)

    def check(self) -> None:
        if self._failure:
            raise self._failure


def output_format(path: files.PathLike) -> str:
    kind = Path(path).suffix[1:].upper()
    require(
        kind in soundfile.available_formats() and kind != "RAW",
        f"{path}: cannot write this kind of file; end the name in .wav, .flac, .ogg or .mp3",
    )
    return kind


def conform(
    blocks: Iterable[np.ndarray], rate: float, sample_rate: int, source: object
) -> Iterator[np.ndarray]:
    """Checks, mixes down and resamples `[samples, channels]` blocks, up to the first empty one."""
    resampler = soxr.ResampleStream(rate, sample_rate, 1) if rate != sample_rate else None
    read_samples = made = 0
    for block in blocks:
        if not block.size:
            break
        peak = np.abs(block).max()
        require(np.isfinite(peak), f"{source} holds NaN or infinite samples")
        require(
            peak <= _MAX_PEAK,
            f"{source} has samples of {peak:.0f}, but full scale is 1; "
            "if they are 16-bit values stored as floats, divide them by 32768",
        )
        read_samples += len(block)
        check_duration(read_samples / rate, source)
        mono = block.mean(axis=1)
        mono = resampler.resample_chunk(mono) if resampler else mono
        made += len(mono)
        yield mono
    require(read_samples, f"{source} holds no samples")
    if resampler:
        rest = resampler.resample_chunk(np.zeros(0, np.float32), last=True)
        yield rest if made + len(rest) else np.zeros(1, np.float32)


def resample(blocks: Iterable[np.ndarray], rate: int, sample_rate: int) -> Iterator[np.ndarray]:
    """Mono blocks in [-1, 1] at another rate, and still in that range."""
    resampler = Resampler(rate, sample_rate)
    yield from map(resampler.push, blocks)
    yield resampler.push(np.zeros(0, np.float32), ended=True)


def _check_rows(audio: np.ndarray) -> None:
    """More rows than stereo has are as likely to be a batch of clips as the channels of one."""
    advice = "Give a batch one clip at a time, or the channels of a clip as [samples, channels]"
    shape = f"audio of shape {list(audio.shape)}"
    if len(audio) > 2:
        is_one_clip = len(audio) <= _SURROUND_CHANNELS and _are_loud_together(audio)
        require(is_one_clip, f"{shape} looks like a batch. {advice}")
        warn(f"{shape} is mixed down as {len(audio)} channels of one clip. {advice}")


def _are_loud_together(rows: np.ndarray) -> bool:
    """Whether the level of each row that can be heard rises and falls with the loudest row's."""
    spans = np.array_split(rows, max(rows.shape[1] // 1024, 1), axis=1)
    levels = np.stack([span.std(axis=1, dtype=np.float64) for span in spans], axis=1)
    loudness = levels.mean(axis=1)
    changes = (levels - loudness[:, None])[loudness >= 0.1 * loudness.max()]
    sizes = np.linalg.norm(changes, axis=1)
    return not np.any(changes @ changes[sizes.argmax()] < 0.7 * sizes * sizes.max())


@contextlib.contextmanager
def _open(path: Path) -> Iterator[soundfile.SoundFile]:
    with contextlib.ExitStack() as stack:
        try:
            sound = stack.enter_context(_open_with_libsndfile(path))
            needs_ffmpeg = _misstates_length(sound, path)
            require(
                not needs_ffmpeg or shutil.which("ffmpeg"),
                f"{path} misstates its length, and would be cut short; put ffmpeg on PATH",
            )
        except soundfile.LibsndfileError:
            needs_ffmpeg = True
        if needs_ffmpeg:
            decoded = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "decoded.wav"
            _decode_with_ffmpeg(path, decoded)
            sound = stack.enter_context(soundfile.SoundFile(decoded))
        yield sound


@contextlib.contextmanager
def _open_with_libsndfile(path: Path) -> Iterator[soundfile.SoundFile]:
    """By descriptor, so that the content decides the format, whatever the name is."""
    with path.open("rb") as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
        yield sound


def _misstates_length(sound: soundfile.SoundFile, path: Path) -> bool:
    """libsndfile trusts the header, which is wrong in a file that was piped or joined."""
    if not path.is_file():
        return False
    if sound.format != "MP3":
        return sound.format == "FLAC" and sound.frames >= _NO_LENGTH
    with _open_with_libsndfile(path) as probe:
        probe.seek(0, soundfile.SEEK_END)
        return path.stat().st_size - os.lseek(probe.name, 0, os.SEEK_CUR) > _MP3_TAIL_BYTES


def _decode_with_ffmpeg(path: Path, decoded: Path) -> None:
    require(path.stat().st_size, f"{path} is empty")
    ffmpeg = shutil.which("ffmpeg")
    if ffmpeg is None:
        raise InputError(
            f"{path}: not audio that libsndfile reads; for M4A and the like, put ffmpeg on PATH"
        )
    command = [ffmpeg, "-nostdin", "-v", "error", "-protocol_whitelist", "file"]
    command += ["-format_whitelist", _FFMPEG_FORMATS, "-i", f"file:{path.absolute()}"]
    command += ["-map", "0:a:0", "-t", str(MAX_HOURS * 3600 + 360), "-c:a", "pcm_f32le"]
    command += ["-f", "wav", "-rf64", "auto", f"file:{decoded}"]
    if subprocess.run(command, capture_output=True, check=False).returncode:
        raise InputError(f"{path}: not audio that libsndfile or ffmpeg can read")
