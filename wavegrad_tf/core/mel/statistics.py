"""The mean and deviation in each band, by which a data set's mels were normalised."""

from pathlib import Path

import numpy as np

from .. import files
from ..errors import require, some
from ..files.arrays import list_arrays
from ..files.pickles import read_pickled_dict
from .settings import MAX_BANDS


def read_statistics(path: files.PathLike, mels: int | None = None) -> dict[str, np.ndarray]:
    """`mean` and `deviation`, in any of the forms that the manual lists."""
    mean, deviation = (np.array(row, np.float64) for row in _rows(files.existing(path), mels))
    require(
        mean.ndim == 1 and mean.shape == deviation.shape and mels in (None, len(mean)),
        f"{path} has statistics of shape {list(mean.shape)}, but the mel has {mels} bands",
    )
    require(
        np.isfinite([mean, deviation]).all() and deviation.all(),
        f"{path}: every mean and deviation must be finite, and no deviation 0",
    )
    return {"mean": mean, "deviation": deviation}


def _rows(path: Path, mels: int | None) -> tuple[np.ndarray, np.ndarray]:
    if (coqui := read_pickled_dict(path)) is not None:
        require({"mel_mean", "mel_std"} <= coqui.keys(), f"{path} has no mel_mean and mel_std")
        return coqui["mel_mean"], coqui["mel_std"]
    stored = list_arrays(path)

    def read(name: str) -> np.ndarray:
        shape, most = list(stored[name].shape), 2 * (MAX_BANDS + 1)
        require(stored[name].size <= most, f"{path} holds {shape} values; the limit is {most}")
        require(stored[name].dtype.kind in "fiu", f"{path} holds {stored[name].dtype}, not numbers")
        return np.array(stored[name].read(), np.float64)

    for names in (("mean", "scale"), ("mean", "std"), ("mean", "deviation")):
        if stored.keys() >= set(names):
            return read(names[0]), read(names[1])
    if stored.keys() >= {"count", "sum", "sum_square"}:
        return _from_sums(read("count"), read("sum"), read("sum_square"), path)
    require(
        len(stored) == 1,
        f"{path} must hold mean and scale, or count, sum and sum_square, not {some(stored)}",
    )
    rows = read(*stored)
    if rows.ndim == 1:  # Tortoise and XTTS only divide.
        return 0 * rows, rows
    require(rows.ndim == 2 == len(rows), f"{path}: must be [2, mels], not {rows.shape}")
    if rows.shape[1] - 1 == mels:  # Kaldi's sums, with their count in one more column.
        return _from_sums(rows[0, -1], rows[0, :-1], rows[1, :-1], path)
    return rows[0], rows[1]


def _from_sums(
    count: np.ndarray, sums: np.ndarray, squares: np.ndarray, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    require(count.size == 1 and count.item() > 0, f"{path}: its count must be one positive number")
    require(sums.shape == squares.shape, f"{path}: its sums and their squares differ in shape")
    mean = sums / count.item()
    return mean, np.sqrt(np.maximum(squares / count.item() - mean**2, 1e-20))
