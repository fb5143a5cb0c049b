"""Prepared data: recordings decoded once, into TFRecord shards with an index.

A record is a `tf.train.Example` with one clip, or one piece of a long one: `audio` and perhaps
`start`, `mel` and `sharpened` (little-endian float32), and `lead` and `frames`, the part that crops
may come from. The rest is the context that the mel needs at a cut. `index-*.npy` has a row for each
record: its shard, its byte offset and its frames. The manifest is written last, and names the rest.
"""

import dataclasses
import io
import json
import os

import numpy as np
import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError
from wavegrad_tf.core.mel.settings import MelConfig

FORMAT_VERSION = 3
LISTED = "the list"
MANIFEST = "manifest.json"
_FORMAT = "wavegrad-tf shards"


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A folder of shards, as its manifest describes it."""

    folder: str
    mel: MelConfig
    warm_start: list[int]  # Behind each record's `start`, which only a refiner's data has.
    fingerprint: str
    index_file: str
    shards: list[str]
    sizes: dict[str, int]  # Of the index and each shard, in bytes.
    clips: int
    seconds: float
    skipped: dict[str, str]  # Why each unusable file is left out, by its path from the data.
    mels: str = ""  # Where each record's `mel` is from: a path, or LISTED. Empty if there is none.
    sharpened: bool = False  # Each record also has `sharpened`, the `mel` restored.
    restored: bool = False  # And that is by the learnt restorer.
    harmonic: bool = False  # And that leaves held notes alone, as for a harmonic model.

    @classmethod
    def open(cls, folder: files.PathLike) -> "Prepared | None":
        """None if `folder` is not prepared data."""
        path = tf.io.gfile.join(os.fspath(folder), MANIFEST)
        if not tf.io.gfile.isdir(os.fspath(folder)) or not tf.io.gfile.exists(path):
            return None
        with tf.io.gfile.GFile(path, "rb") as file:
            text = file.read()
        if json.dumps(_FORMAT).encode() not in text:  # A data set's own manifest.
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
        try:
            return self.sizes == self._measure()
        except tf.errors.NotFoundError:
            return False

    def read_index(self) -> np.ndarray:
        with tf.io.gfile.GFile(self.path(self.index_file), "rb") as file:
            return np.load(io.BytesIO(file.read()), allow_pickle=False)

    def commit(self, index: np.ndarray, draft: str) -> "Prepared":
        """Writes the index, then the manifest by way of `draft`, once the shards are written."""
        buffer = io.BytesIO()
        np.save(buffer, index)
        self._write(self.index_file, buffer.getvalue())
        whole = dataclasses.replace(self, sizes=self._measure())
        manifest = {"format": _FORMAT, "version": FORMAT_VERSION, **dataclasses.asdict(whole)}
        del manifest["folder"]
        self._write(draft, json.dumps(manifest, indent=2).encode())
        if "://" not in self.folder:
            for name in (*whole.sizes, draft):
                files.flush(self.path(name))
        tf.io.gfile.rename(self.path(draft), self.path(MANIFEST), overwrite=True)
        return whole

    def _measure(self) -> dict[str, int]:
        names = (self.index_file, *self.shards)
        return {name: tf.io.gfile.stat(self.path(name)).length for name in names}

    def _write(self, name: str, content: bytes) -> None:
        with tf.io.gfile.GFile(self.path(name), "wb") as file:
            file.write(content)
