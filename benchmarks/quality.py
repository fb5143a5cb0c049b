"""PESQ and predicted MOS of the bundled model, its ablations and its exports.

python benchmarks/quality.py VALID_DIR [--model M] [--only WORD ...]

MOS is predicted by Distill-MOS (`make peers` installs it), and is no listening test.
"""

import argparse
import contextlib
import functools
import io
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.ndimage
import soxr
import torch

from wavegrad_tf import Vocoder
from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.corpus import find_recordings
from wavegrad_tf.config.conventions import CONVENTIONS
from wavegrad_tf.evaluation.baseline import plain_griffin_lim
from wavegrad_tf.evaluation.metrics import pesq
from wavegrad_tf.evaluation.scoring import mean_and_interval
from wavegrad_tf.exporting import export_tflite
from wavegrad_tf.runtimes import load_model
from wavegrad_tf.runtimes.keras_model import KerasRuntime

System = Callable[[np.ndarray], np.ndarray]  # From a recording to its resynthesis.


def mos_predictor(rate: int) -> Callable[[np.ndarray], float]:
    # It imports torchaudio, whose binary it does not need, and which must match PyTorch's build.
    sys.modules["torchaudio._extension"] = mock.Mock(_IS_TORCHAUDIO_EXT_AVAILABLE=False)
    with contextlib.redirect_stdout(io.StringIO()):
        import distillmos

        model = distillmos.ConvTransformerSQAModel().eval().requires_grad_(False)
    return lambda audio: float(model(torch.tensor(soxr.resample(audio, rate, 16_000))[None]))


def systems(runtime: KerasRuntime, folder: Path) -> dict[str, System]:
    vocoder, config, foreign = Vocoder(runtime), runtime.config.mel, CONVENTIONS["tacotron2"]
    rate = config.sample_rate

    def mel(audio: np.ndarray) -> np.ndarray:
        return vocoder.mel(audio, rate)

    def smoothed(audio: np.ndarray) -> np.ndarray:
        """Blurred over frames and bands, as a text-to-speech model predicts it."""
        return scipy.ndimage.gaussian_filter(mel(audio), 0.7, mode="nearest")

    def tacotron(audio: np.ndarray) -> np.ndarray:
        return vocoder.mel(audio, rate, convention=foreign)

    @functools.cache
    def lite(quantize: str) -> Vocoder:
        export_tflite(runtime.model, folder / f"{quantize}.tflite", quantize=quantize)
        return Vocoder.load(folder / f"{quantize}.tflite")

    def without_network(frames: np.ndarray) -> np.ndarray:
        return runtime.after(0, frames, vocoder.schedule(), 0)

    return {
        "recordings": lambda x: x,
        "plain Griffin-Lim": lambda x: plain_griffin_lim(mel(x), config),
        "without the network": lambda x: without_network(mel(x)),
        "model": lambda x: vocoder(mel(x)),
        "streamed frame by frame": lambda x: np.concatenate(list(vocoder.stream(mel(x)))),
        "TFLite float16": lambda x: lite("float16")(mel(x)),
        "TFLite int8": lambda x: lite("int8")(mel(x)),
        "smoothed mel, plain Griffin-Lim": lambda x: plain_griffin_lim(smoothed(x), config),
        "smoothed mel, without the network": lambda x: without_network(smoothed(x)),
        "smoothed mel, model": lambda x: vocoder(smoothed(x)),
        "Tacotron 2 mel, plain Griffin-Lim": lambda x: soxr.resample(
            plain_griffin_lim(tacotron(x), foreign), foreign.sample_rate, rate
        ),
        "Tacotron 2 mel, model": lambda x: vocoder(tacotron(x), convention="tacotron2"),
    }


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--model")
    parser.add_argument("--only", nargs="+", default=[""], help="rows that begin with these words")
    given = parser.parse_args()
    runtime = KerasRuntime(load_model(given.model))
    rate = runtime.config.mel.sample_rate
    clips = [recordings.read(path, rate) for path in find_recordings(given.data)]
    mos = mos_predictor(rate)
    for name, system in systems(runtime, folder).items():
        if name.startswith(tuple(given.only)):
            made = [np.resize(system(clip), len(clip)) for clip in clips]
            scores = {
                "PESQ": [pesq(*pair, rate) for pair in zip(clips, made, strict=True)],
                "predicted MOS": list(map(mos, made)),
            }
            cells = (
                "{} {mean:.3f} ± {ci95:.2f}".format(key, **mean_and_interval(values))
                for key, values in scores.items()
            )
            print(f"{name:36}", "   ".join(cells), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
