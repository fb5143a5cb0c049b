"""Prepared data: recordings decoded once, into TFRecord shards with an index.

A record is a `tf.train.Example` with one clip, or one piece of a long one: `audio` and perhaps
`start` (little-endian float32), and `lead` and `frames`, the part that crops may come from. The
rest is the context that the mel needs at a cut. `index-*.npy` has a row for each record: its
shard, its byte offset and its frames. The manifest is written last, and names all the rest.
"""

import concurrent.futures
import contextlib
import dataclasses
import hashlib
import io
import itertools
import json
import os
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import filelock
import numpy as np
import tensorflow as tf

from wavegrad_tf import files
from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.corpus import find_recordings
from wavegrad_tf.audio.griffin_lim import griffin_lim
from wavegrad_tf.audio.mel import mel_spectrogram
from wavegrad_tf.config import Config, MelConfig
from wavegrad_tf.errors import InputError, describe, warn

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

_PIECE_FRAMES = 800
_SHARD_SOURCE_BYTES = 64 * 2**20
_RECORD_OVERHEAD = 16  # A TFRecord's length and two checksums.
_OWN_FILE = re.compile(r"(shard|index|manifest)-[0-9a-f]{8}(-\d+\.tfrecord|\.npy|\.partial)")


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A folder of shards, as its manifest describes it."""

    folder: str
    mel: MelConfig
    warm_start: list[int]  # The iterations behind each record's `start`; empty if there is none.
    fingerprint: str
    index_file: str
    shards: list[str]
    clips: int
    seconds: float
    skipped: list[str]

    @classmethod
    def open(cls, folder: files.PathLike) -> "Prepared | None":
        """None if `folder` is not prepared data."""
        path = tf.io.gfile.join(os.fspath(folder), MANIFEST)
        if not tf.io.gfile.isdir(os.fspath(folder)) or not tf.io.gfile.exists(path):
            return None
        with tf.io.gfile.GFile(path, "rb") as file:
            text = file.read()
        if b'"wavegrad-tf shards"' not in text:  # A data set's own manifest.
            return None
        try:
            manifest = json.loads(text)
            files.check_version(manifest.pop("version"), FORMAT_VERSION, path)
            del manifest["format"]
            return cls(os.fspath(folder), MelConfig(**manifest.pop("mel")), **manifest)
        except (json.JSONDecodeError, KeyError, TypeError):
            raise InputError(f"{path} is damaged; delete it, and prepare the data again") from None

    def path(self, name: str) -> str:
        return tf.io.gfile.join(self.folder, name)

    def is_whole(self) -> bool:
        present = {name.rstrip("/") for name in tf.io.gfile.listdir(self.folder)}
        return present >= {self.index_file, *self.shards}

    def read_index(self) -> np.ndarray:
        with tf.io.gfile.GFile(self.path(self.index_file), "rb") as file:
            return np.load(io.BytesIO(file.read()), allow_pickle=False)


def prepare(
    data: files.PathLike,
    folder: files.PathLike,
    config: Config,
    on_progress: Callable[[int, int], None] | None = None,
) -> Prepared:
    """Writes `data` as shards into `folder`, unless it is there already and has not changed.

    `on_progress` is called with the number of files done, and of all files.
    """
    paths, folder = find_recordings(data), os.fspath(folder)
    warm_start = config.trained_warm_start
    fingerprint = _fingerprint(paths, Path(data), config.mel, warm_start)
    tf.io.gfile.makedirs(folder)
    # The workers of a cluster take turns: the first does the work, and the others find it done.
    with contextlib.nullcontext() if "://" in folder else filelock.FileLock(Path(folder, ".lock")):
        prepared = Prepared.open(folder)
        if prepared is None and tf.io.gfile.exists(tf.io.gfile.join(folder, MANIFEST)):
            raise InputError(f"{folder} has a {MANIFEST} of another program; choose another folder")
        if not (prepared and prepared.fingerprint == fingerprint and prepared.is_whole()):
            if prepared:
                warn(f"{data} or its settings have changed, so {folder} is prepared again")
            blank = Prepared(folder, config.mel, warm_start, fingerprint, "", [], 0, 0.0, [])
            try:
                prepared = _write(blank, paths, data, on_progress)
            finally:
                _remove_strays(folder)
    for problem in prepared.skipped:
        warn(f"skipped {problem}")
    return prepared


def _write(
    blank: Prepared,
    paths: list[Path],
    data: files.PathLike,
    on_progress: Callable[[int, int], None] | None,
) -> Prepared:
    token, workers = secrets.token_hex(4), min(os.cpu_count() or 1, 32)
    groups = _group(paths, workers)
    names = [f"shard-{token}-{number:05d}.tfrecord" for number in range(len(groups))]
    rows: list[list[tuple[int, int, int]]] = [[] for _ in groups]
    outcomes: dict[Path, str | None] = {}
    start_of = _start_function(blank.mel, blank.warm_start) if blank.warm_start else None
    cancelled = False

    def write_shard(number: int) -> None:
        offset = 0
        with tf.io.TFRecordWriter(blank.path(names[number])) as writer:
            for path in itertools.takewhile(lambda _: not cancelled, groups[number]):
                own, problem = [], None
                try:
                    for record, frames in _records(path, blank.mel, start_of):
                        writer.write(record)
                        own.append((number, offset, frames))
                        offset += len(record) + _RECORD_OVERHEAD
                    rows[number] += own
                except (InputError, OSError) as error:
                    problem = describe(error)
                outcomes[path] = problem
                if on_progress:
                    on_progress(len(outcomes), len(paths))

    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(write_shard, range(len(groups))))
        finally:
            cancelled = True
    skipped = [problem for path in paths if (problem := outcomes[path])]
    if len(skipped) == len(paths):
        raise InputError(f"{data}: none of its {len(paths)} files is usable; first, {skipped[0]}")

    index, buffer = np.array([row for shard in rows for row in shard], np.int64), io.BytesIO()
    np.save(buffer, index)
    prepared = dataclasses.replace(
        blank,
        index_file=f"index-{token}.npy",
        shards=names,
        clips=len(paths) - len(skipped),
        seconds=int(index[:, 2].sum()) * blank.mel.hop / blank.mel.sample_rate,
        skipped=skipped,
    )
    manifest = {"format": "wavegrad-tf shards", "version": FORMAT_VERSION}
    manifest |= {
        key: value for key, value in dataclasses.asdict(prepared).items() if key != "folder"
    }
    partial = prepared.path(f"manifest-{token}.partial")
    for path, content in (
        (prepared.path(prepared.index_file), buffer.getvalue()),
        (partial, json.dumps(manifest, indent=2).encode()),
    ):
        with tf.io.gfile.GFile(path, "wb") as file:
            file.write(content)
    tf.io.gfile.rename(partial, prepared.path(MANIFEST), overwrite=True)
    return prepared


def _remove_strays(folder: str) -> None:
    """Removes what an older, failed or killed preparation left."""
    prepared = Prepared.open(folder)
    wanted = {prepared.index_file, *prepared.shards} if prepared else set()
    for name in tf.io.gfile.listdir(folder):
        if _OWN_FILE.fullmatch(name) and name not in wanted:
            tf.io.gfile.remove(tf.io.gfile.join(folder, name))


def _records(
    path: Path, mel: MelConfig, start_of: Callable[[np.ndarray], tf.Tensor] | None
) -> Iterator[tuple[bytes, int]]:
    for audio, lead, frames in _pieces(recordings.read_blocks(path, mel.sample_rate), mel):
        example = tf.train.Example()
        feature = example.features.feature
        feature["audio"].bytes_list.value.append(audio.astype("<f4").tobytes())
        if start_of:
            feature["start"].bytes_list.value.append(np.asarray(start_of(audio), "<f4").tobytes())
        feature["lead"].int64_list.value.append(lead)
        feature["frames"].int64_list.value.append(frames)
        yield example.SerializeToString(deterministic=True), frames


def _pieces(blocks: Iterable[np.ndarray], mel: MelConfig) -> Iterator[tuple[np.ndarray, int, int]]:
    """Cuts a clip so that one crop never costs a long read."""
    hop, margin = mel.hop, mel.span + 1
    held, lead = np.zeros(0, np.float32), 0
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) >= (lead + _PIECE_FRAMES * 3 // 2 + margin) * hop:
            yield held[: (lead + _PIECE_FRAMES + margin) * hop], lead, _PIECE_FRAMES
            held, lead = held[(lead + _PIECE_FRAMES - margin) * hop :], margin
    yield held, lead, max(len(held) // hop - lead, 1)


def _start_function(mel: MelConfig, iterations: list[int]) -> Callable[[np.ndarray], tf.Tensor]:
    def start_of(audio: tf.Tensor) -> tf.Tensor:
        samples = tf.shape(audio)[0]
        whole = mel_spectrogram(audio[None], mel, count=samples // mel.hop + 1)
        return griffin_lim(whole, mel, *iterations)[0, :samples]

    return tf.function(start_of, autograph=False).get_concrete_function(tf.TensorSpec([None]))


def _group(paths: list[Path], workers: int) -> list[list[Path]]:
    """Splits the files into runs of about equal size, enough of them to keep all workers busy."""
    ends = np.cumsum([_stamp(path)[0] + 1 for path in paths])
    numbers = (ends - 1) // min(_SHARD_SOURCE_BYTES, -(-ends[-1] // (4 * workers)))
    runs = itertools.groupby(zip(numbers, paths, strict=True), key=lambda pair: pair[0])
    return [[path for _, path in run] for _, run in runs]


def _fingerprint(paths: list[Path], data: Path, mel: MelConfig, warm_start: list[int]) -> str:
    settings = dataclasses.asdict(mel) if warm_start else [mel.sample_rate, mel.hop, mel.span]
    stamps = [(os.path.relpath(path, data), *_stamp(path)) for path in paths]
    return hashlib.sha256(json.dumps([settings, warm_start, stamps]).encode()).hexdigest()


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns
