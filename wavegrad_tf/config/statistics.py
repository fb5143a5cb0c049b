"""The mean and deviation in each band, by which a data set's mels were normalised."""

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.config.validation import require
from wavegrad_tf.pickles import read_pickled_dict


def read_statistics(path: files.PathLike) -> dict[str, np.ndarray]:
    """`mean` and `deviation` from a `[2, mels]` array, or from Coqui's `scale_stats.npy`."""
    stored = read_pickled_dict(files.existing(path))
    if stored is None:
        rows = files.read_array(path)
        require(rows.ndim == 2 and len(rows) == 2, f"{path}: must be [2, mels], not {rows.shape}")
        return {"mean": np.array(rows[0]), "deviation": np.array(rows[1])}
    require({"mel_mean", "mel_std"} <= stored.keys(), f"{path} has no mel_mean and mel_std")
    return {"mean": stored["mel_mean"], "deviation": stored["mel_std"]}
