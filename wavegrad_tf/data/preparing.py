"""Writing a corpus as prepared data, in parallel, and again only when it has changed."""

import concurrent.futures
import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
import re
import secrets
from collections.abc import Callable
from pathlib import Path

import filelock
import numpy as np
import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, describe, warn
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.reading import MelFile, read_mel
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.data.corpus import find_with_mels
from wavegrad_tf.data.pairing import pair, read_pair
from wavegrad_tf.data.records import Recorder
from wavegrad_tf.data.shards import LISTED, MANIFEST, Prepared
from wavegrad_tf.family.settings import Config

Pairs = dict[Path, MelFile | None]  # Each recording, and its predicted mel.

_LATER_SETTINGS = ("padding", "floor_added", "filter_rate", "norm", "window_shape", "top_db")
_SHARD_SOURCE_BYTES = 64 * 2**20
_RECORD_OVERHEAD = 16  # A TFRecord's length and two checksums.
_OWN_FILE = re.compile(r"(shard|index|manifest)-[0-9a-f]{8}(-\d+\.tfrecord|\.npy|\.partial)")


def prepare(
    data: files.PathLike,
    folder: files.PathLike,
    config: Config,
    on_progress: Callable[[int, int], None] | None = None,
    mels: files.PathLike | None = None,
) -> Prepared:
    """Writes `data` as shards into `folder`, unless it is there already and has not changed.

    `on_progress` is called with the number of files done, and of all files. `mels` is as for
    `load_dataset`.
    """
    paths, folder = pair(find_with_mels(data), mels, config.mel), os.fspath(folder)
    source = os.path.abspath(mels) if mels else LISTED if any(paths.values()) else ""
    blank = Prepared(folder, config.mel, [], "", "", [], {}, 0, 0.0, {})
    if source:
        how = config.diffusion
        blank = dataclasses.replace(
            blank,
            mels=source,
            sharpened=how.sharpen,
            restored=how.restores,
            harmonic=config.pitched,
        )
    fingerprint = _fingerprint(paths, Path(data), blank)
    if first := next(filter(None, paths.values()), None):
        with contextlib.suppress(InputError, OSError):  # Warns if they are of another convention.
            read_mel(first, config.mel)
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
            blank = dataclasses.replace(blank, fingerprint=fingerprint)
            try:
                prepared = _write(blank, paths, data, on_progress)
            finally:
                _remove_strays(folder)
    for problem in prepared.skipped.values():
        warn(f"skipped {problem}")
    return prepared


def open_prepared(data: files.PathLike, mels: files.PathLike | None) -> Prepared | None:
    """`data`, if it is prepared already; other mels cannot be added to it then."""
    prepared = Prepared.open(data)
    if prepared and mels and prepared.mels != os.path.abspath(mels):
        raise InputError(f"{data} is prepared already; give the mels to `wavegrad-tf prepare`")
    return prepared


def _why_outdated(
    prepared: Prepared, fingerprint: str, paths: Pairs, data: files.PathLike
) -> str | None:
    if prepared.fingerprint != fingerprint:
        return f"{data} or its settings have changed"
    if not prepared.is_whole():
        return "a shard is missing or cut off"
    for path in paths:
        if os.path.relpath(path, data) in prepared.skipped:
            with contextlib.suppress(InputError, OSError):
                audio = recordings.read(path, prepared.mel.sample_rate)
                if prepared.mels:
                    read_pair(path, paths[path], audio, prepared.mel)
                return f"{path} can be read now"
    return None


def _write(
    blank: Prepared,
    paths: Pairs,
    data: files.PathLike,
    on_progress: Callable[[int, int], None] | None,
) -> Prepared:
    token, workers = secrets.token_hex(4), min(os.cpu_count() or 1, 32)
    groups = _group(list(paths), workers)
    names = [f"shard-{token}-{number:05d}.tfrecord" for number in range(len(groups))]
    rows: list[list[tuple[int, int, int]]] = [[] for _ in groups]
    outcomes: dict[Path, str | None] = {}
    recorder = Recorder(blank, paths)
    cancelled = False

    def write_shard(number: int) -> None:
        offset = 0
        with tf.io.TFRecordWriter(blank.path(names[number])) as writer:
            for path in itertools.takewhile(lambda _: not cancelled, groups[number]):
                placed, problem = [], None
                try:
                    for record, frames in recorder.records(path):
                        writer.write(record)
                        placed.append((number, offset, frames))
                        offset += len(record) + _RECORD_OVERHEAD
                    rows[number] += placed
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
        first = outcomes[groups[0][0]]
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


def _group(paths: list[Path], workers: int) -> list[list[Path]]:
    """Splits the files into runs of about equal size, enough of them to keep all workers busy."""
    ends = np.cumsum([_stamp(path)[0] + 1 for path in paths])
    numbers = (ends - 1) // min(_SHARD_SOURCE_BYTES, -(-ends[-1] // (4 * workers)))
    runs = itertools.groupby(zip(numbers, paths, strict=True), key=lambda pair: pair[0])
    return [[path for _, path in run] for _, run in runs]


def _fingerprint(paths: Pairs, data: Path, blank: Prepared) -> str:
    mel = blank.mel
    settings: object = [mel.sample_rate, mel.hop, mel.span]
    if blank.mels:  # Unused later settings stay out, so that old shards match.
        settings = {
            name: value
            for name, value in dataclasses.asdict(mel).items()
            if name not in _LATER_SETTINGS or value != getattr(MelConfig, name)
        }
    parts = [settings, blank.warm_start, [(os.path.relpath(p, data), *_stamp(p)) for p in paths]]
    if blank.mels:
        parts += [
            "restored" if blank.restored else blank.sharpened,
            [entry and (entry.stem, *_stamp(entry.path)) for entry in paths.values()],
            *["harmonic"] * blank.harmonic,
        ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns
