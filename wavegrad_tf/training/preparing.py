"""Writing a corpus as prepared data, in parallel, and again only when it has changed."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import hashlib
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
from wavegrad_tf.training.shards import MANIFEST, Prepared

_PIECE_FRAMES = 800
_SHARD_SOURCE_BYTES = 64 * 2**20
_RECORD_OVERHEAD = 16  # A TFRecord's length and two checksums.
_OWN_FILE = re.compile(r"(shard|index|manifest)-[0-9a-f]{8}(-\d+\.tfrecord|\.npy|\.partial)")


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
        reason = prepared and _why_outdated(prepared, fingerprint, paths, data)
        if prepared is None or reason:
            if reason:
                warn(f"{reason}, so {folder} is prepared again")
            blank = Prepared(folder, config.mel, warm_start, fingerprint, "", [], {}, 0, 0.0, {})
            try:
                prepared = _write(blank, paths, data, on_progress)
            finally:
                _remove_strays(folder)
    for problem in prepared.skipped.values():
        warn(f"skipped {problem}")
    return prepared


def _why_outdated(
    prepared: Prepared, fingerprint: str, paths: list[Path], data: files.PathLike
) -> str | None:
    if prepared.fingerprint != fingerprint:
        return f"{data} or its settings have changed"
    if not prepared.is_whole():
        return "a shard is missing or cut off"
    for path in paths:
        if os.path.relpath(path, data) in prepared.skipped:
            with contextlib.suppress(InputError, OSError):
                collections.deque(recordings.read_blocks(path, prepared.mel.sample_rate), 0)
                return f"{path} can be read now"
    return None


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
    skipped = {os.path.relpath(path, data): why for path in paths if (why := outcomes[path])}
    if not any(rows):
        first = outcomes[paths[0]]
        raise InputError(f"{data}: none of its {len(paths)} files is usable; first, {first}")

    index = np.array([row for shard in rows for row in shard], np.int64)
    return dataclasses.replace(
        blank,
        index_file=f"index-{token}.npy",
        shards=names,
        clips=len(paths) - len(skipped),
        seconds=int(index[:, 2].sum()) * blank.mel.hop / blank.mel.sample_rate,
        skipped=skipped,
    ).commit(index, f"manifest-{token}.partial")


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
