"""The mean and deviation in each band, by which a data set's mels were normalised."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from .. import files
from ..errors import require, some
from ..files.arrays import list_arrays
from ..files.pickles import read_pickled_dict
from .settings import MAX_BANDS, MelConfig

NONE = "none"  # In place of a file: the mel is not normalised.


def with_statistics(
    mel: MelConfig, name: str, divides: bool | None = None, subtracts: bool = True
) -> MelConfig:
    """`name` is a file in any of the manual's forms, perhaps with `:norm-vars=true` or `false`.

    Where neither that nor `divides` says, only Kaldi's CMVN does not divide, as in `apply-cmvn`.
    """
    if name in ("", NONE):
        return mel
    if stated := re.fullmatch(r"(.+):norm[-_]vars=(true|false)", name, re.I | re.S):
        name, divides = stated[1], stated[2].lower() == "true"
    path, mels = files.existing(name), mel.mels
    mean, deviation, is_kaldis = _rows(path, mels)
    if is_kaldis if divides is None else not divides:
        deviation = np.ones_like(deviation)
    require(
        mean.ndim == 1 and mean.shape == deviation.shape and len(mean) == mels,
        f"{path} has statistics of shape {list(mean.shape)}, but the mel has {mels} bands",
    )
    require(
        np.isfinite([mean, deviation]).all() and deviation.all(),
        f"{path}: every mean and deviation must be finite, and no deviation 0",
    )
    return dataclasses.replace(mel, mean=tuple(mean * subtracts), deviation=tuple(deviation))


def _rows(path: Path, mels: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """The mean, the deviation, and whether they are in Kaldi's form."""
    if (coqui := read_pickled_dict(path)) is not None:
        require({"mel_mean", "mel_std"} <= coqui.keys(), f"{path} has no mel_mean and mel_std")
        return coqui["mel_mean"], coqui["mel_std"], False
    stored = list_arrays(path)

    def read(name: str) -> np.ndarray:
        shape, most = list(stored[name].shape), 2 * (MAX_BANDS + 1)
        require(stored[name].size <= most, f"{path} holds {shape} values; the limit is {most}")
        require(stored[name].dtype.kind in "fiu", f"{path} holds {stored[name].dtype}, not numbers")
        return np.array(stored[name].read(), np.float64)

    for names in (("mean", "scale"), ("mean", "std"), ("mean", "deviation")):
        if stored.keys() >= set(names):
            return read(names[0]), read(names[1]), False
    if stored.keys() >= {"count", "sum", "sum_square"}:
        return *_from_sums(read("count"), read("sum"), read("sum_square"), path), False
    require(
        len(stored) == 1,
        f"{path} must hold mean and scale, or count, sum and sum_square, not {some(stored)}",
    )
    rows = read(*stored)
    if rows.ndim == 1:  # Tortoise and XTTS only divide.
        return 0 * rows, rows, False
    require(rows.ndim == 2 == len(rows), f"{path}: must be [2, mels], not {rows.shape}")
    if rows.shape[1] - 1 == mels:  # Kaldi's sums, with their count in one more column.
        return *_from_sums(rows[0, -1], rows[0, :-1], rows[1, :-1], path), True
    return rows[0], rows[1], False


def _from_sums(
    count: np.ndarray, sums: np.ndarray, squares: np.ndarray, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    require(count.size == 1 and count.item() > 0, f"{path}: its count must be one positive number")
    require(sums.shape == squares.shape, f"{path}: its sums and their squares differ in shape")
    mean = sums / count.item()
    return mean, np.sqrt(np.maximum(squares / count.item() - mean**2, 1e-20))
