"""The mean and deviation in each band, by which a data set's mels were normalised."""

from pathlib import Path

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import some
from wavegrad_tf.files.arrays import list_arrays
from wavegrad_tf.pickles import read_pickled_dict


def read_statistics(path: files.PathLike, mels: int | None = None) -> dict[str, np.ndarray]:
    """`mean` and `deviation`, as ParallelWaveGAN, TensorFlowTTS, ESPnet or Coqui store them."""
    mean, deviation = (np.array(row, np.float64) for row in _rows(files.existing(path)))
    require(
        mean.ndim == 1 and mean.shape == deviation.shape and mels in (None, len(mean)),
        f"{path} has statistics of shape {list(mean.shape)}, but the mel has {mels} bands",
    )
    require(
        np.isfinite([mean, deviation]).all() and (deviation > 0).all(),
        f"{path}: every mean must be finite, and every deviation positive",
    )
    return {"mean": mean, "deviation": deviation}


def _rows(path: Path) -> tuple[np.ndarray, np.ndarray]:
    if (coqui := read_pickled_dict(path)) is not None:
        require({"mel_mean", "mel_std"} <= coqui.keys(), f"{path} has no mel_mean and mel_std")
        return coqui["mel_mean"], coqui["mel_std"]
    stored = list_arrays(path)
    for names in (("mean", "scale"), ("mean", "std"), ("mean", "deviation")):
        if stored.keys() >= set(names):
            return stored[names[0]].read(), stored[names[1]].read()
    if stored.keys() >= {"count", "sum", "sum_square"}:
        count = stored["count"].read()
        require(
            count.size == 1 and count.item() > 0, f"{path}: its count must be one positive number"
        )
        mean, square = (
            stored[name].read() / np.float64(count.item()) for name in ("sum", "sum_square")
        )
        return mean, np.sqrt(np.maximum(square - mean**2, 1e-20))
    require(
        len(stored) == 1,
        f"{path} must hold mean and scale, or count, sum and sum_square, not {some(stored)}",
    )
    (rows,) = stored.values()
    require(len(rows.shape) == 2 == rows.shape[0], f"{path}: must be [2, mels], not {rows.shape}")
    mean, deviation = rows.read()
    return mean, deviation
