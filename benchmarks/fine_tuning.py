"""Stands in for an acoustic model with blurred mels, and scores models on them.

python benchmarks/fine_tuning.py blur MELS RECORDINGS...
python benchmarks/fine_tuning.py score MELS RECORDINGS --models speech RUN...
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.ndimage
from quality import mos_predictor

from wavegrad_tf import Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.evaluation.metrics import ls_mse, pesq

MEL, BLUR = CONVENTIONS["tacotron2"], (1.3, 0.9)  # A Gaussian's width, in frames and in bands.


def blur(paths: list[Path], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        mel = scipy.ndimage.gaussian_filter(analyse(path, None, MEL)[0], BLUR, mode="nearest")
        np.save(folder / f"{path.stem}.npy", mel.T)


def score(paths: list[Path], folder: Path, models: list[str]) -> None:
    rate, mos = MEL.sample_rate, mos_predictor(MEL.sample_rate)
    for model in models:
        vocoder, scores = Vocoder.load(model, mel=MEL), []
        for path in paths:
            wanted = recordings.read(path, rate)
            made = vocoder(np.load(folder / f"{path.stem}.npy"))[: len(wanted)]
            scores.append([pesq(wanted, made, rate), mos(made), ls_mse(wanted, made, rate)])
        text = "PESQ {:.2f}   predicted MOS {:.2f}   LS-MSE {:.3f}".format(*np.mean(scores, axis=0))
        print(f"{model:30} {text}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["blur", "score"])
    parser.add_argument("mels", type=Path)
    parser.add_argument("recordings", nargs="+")
    parser.add_argument("--models", nargs="+", default=["speech"])
    given = parser.parse_args()
    found = [path for data in given.recordings for path in find_recordings(data)]
    if given.job == "blur":
        blur(found, given.mels)
    else:
        score(found, given.mels, given.models)
