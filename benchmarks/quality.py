"""PESQ and predicted MOS of a model on Tacotron 2's mel, by each route and on each convention.

python benchmarks/quality.py VALID_DIR [--model M] [--only WORD ...] [--conventions]

MOS is predicted by Distill-MOS (`make judges` installs it), and is no listening test.
"""

import argparse
import contextlib
import functools
import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soxr
import torch
from ai_edge_litert.interpreter import Interpreter
from common import without_torchaudio_binary

from wavegrad_tf import Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS, name_of
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.evaluation.baseline import plain_griffin_lim
from wavegrad_tf.evaluation.metrics import pesq
from wavegrad_tf.evaluation.scoring import mean_and_interval
from wavegrad_tf.exporting import export_tflite

System = Callable[[np.ndarray], np.ndarray]
TACOTRON = CONVENTIONS["tacotron2"]


def mos_predictor(rate: int) -> Callable[[np.ndarray], float]:
    without_torchaudio_binary()
    with contextlib.redirect_stdout(io.StringIO()):
        import distillmos

        model = distillmos.ConvTransformerSQAModel().eval().requires_grad_(False)
    return lambda audio: float(model(torch.tensor(soxr.resample(audio, rate, 16_000))[None]))


def hifigan(interpreter: Interpreter, mel: np.ndarray) -> np.ndarray:
    port = interpreter.get_input_details()[0]["index"]
    interpreter.resize_tensor_input(port, [1, *mel.T.shape])
    interpreter.allocate_tensors()
    interpreter.set_tensor(port, mel.T[None].copy())
    interpreter.invoke()
    return interpreter.get_tensor(interpreter.get_output_details()[0]["index"]).ravel()


class Judge:
    """Scores ways from a mel to audio on the recordings of `data`."""

    def __init__(self, data: str) -> None:
        self._paths, self._mos = find_recordings(data), mos_predictor(16_000)

    def __call__(self, system: System, config: MelConfig, mos: bool = True) -> np.ndarray:
        """`[clips, 2]`: PESQ, and the predicted MOS or NaN."""
        scores, rate = [], config.sample_rate
        for path in self._paths:
            clip = recordings.read(path, rate)
            made = system(analyse(clip, rate, config, cover=True)[0])[: len(clip)]
            opinion = self._mos(soxr.resample(made, rate, 16_000)) if mos else np.nan
            scores.append([pesq(clip, made, rate), opinion])
        return np.array(scores)


def routes(model: str, folder: Path) -> dict[str, System]:
    vocoder = Vocoder.load(model, mel=TACOTRON)

    @functools.cache
    def lite() -> Vocoder:
        export_tflite(model, folder / "v.tflite", mel=TACOTRON, quantize="int8", stream="only")
        return Vocoder.load(folder / "v.tflite")

    found: dict[str, System] = {
        "Keras": vocoder,
        "streamed in Keras": lambda mel: np.concatenate(list(vocoder.stream([mel]))),
        "streamed in int8": lambda mel: lite()(mel),
        "plain Griffin-Lim": lambda mel: plain_griffin_lim(mel, TACOTRON),
    }
    for count in (2, 6, 25):
        found[f"from noise, {count}"] = functools.partial(vocoder, iterations=count, consistency=0)
    return found


def report(name: str, scores: np.ndarray) -> None:
    mean, mos = ("{mean:.2f} ± {ci95:.2f}".format(**mean_and_interval(own)) for own in scores.T)
    median = np.median(scores[:, 0])
    print(f"{name:28} PESQ {mean}, median {median:.2f}   predicted MOS {mos}", flush=True)


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--model", default="speech")
    parser.add_argument("--only", nargs="+", default=[""], help="rows that begin with these words")
    parser.add_argument("--conventions", action="store_true", help="a row for each, in Keras")
    parser.add_argument("--no-mos", action="store_true")
    given = parser.parse_args()
    judge = Judge(given.data)
    if given.conventions:
        configs = {name_of(config) or "": config for config in CONVENTIONS.values()}
        rows = {name: (functools.partial(speak, given.model, c), c) for name, c in configs.items()}
    else:
        rows = {name: (system, TACOTRON) for name, system in routes(given.model, folder).items()}
    for name, (system, config) in rows.items():
        if name.startswith(tuple(given.only)):
            report(name, judge(system, config, not given.no_mos))


def speak(model: str, config: MelConfig, mel: np.ndarray) -> np.ndarray:
    return _load(model, mel=config)(mel)


_load = functools.lru_cache(1)(Vocoder.load)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
