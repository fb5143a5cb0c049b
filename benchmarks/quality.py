"""PESQ and predicted MOS of the bundled model, its ablations and its exports.

python benchmarks/quality.py VALID_DIR [--model M] [--only WORD ...] [--peer V3.tflite]

MOS is predicted by Distill-MOS (`make peers` installs it), and is no listening test.
"""

import argparse
import contextlib
import functools
import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import soxr
import torch
from ai_edge_litert.interpreter import Interpreter
from common import without_torchaudio_binary

from wavegrad_tf import Vocoder
from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.corpus import find_recordings
from wavegrad_tf.config.conventions import CONVENTIONS
from wavegrad_tf.evaluation.baseline import plain_griffin_lim
from wavegrad_tf.evaluation.metrics import pesq
from wavegrad_tf.evaluation.scoring import mean_and_interval
from wavegrad_tf.exporting import export_saved_model, export_tflite
from wavegrad_tf.runtimes import load_model
from wavegrad_tf.runtimes.keras_model import KerasRuntime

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


def systems(runtime: KerasRuntime, folder: Path, peer: str | None) -> dict[str, System]:
    """Each row's way from a recording to its resynthesis."""
    vocoder, config = Vocoder(runtime), runtime.config.mel
    taco_runtime = runtime.for_mel(TACOTRON)
    taco, rate = Vocoder(taco_runtime), config.sample_rate

    def mel(audio: np.ndarray) -> np.ndarray:
        return vocoder.mel(audio, rate)

    def smoothed(audio: np.ndarray) -> np.ndarray:
        """Blurred over frames and bands, as a text-to-speech model predicts it."""
        return scipy.ndimage.gaussian_filter(mel(audio), 0.7, mode="nearest")

    def by_tacotron(speak: System) -> System:
        return lambda x: soxr.resample(speak(taco.mel(x, rate)), taco.sample_rate, rate)

    @functools.cache
    def exported(kind: str, stream: Any = False) -> Vocoder:
        if kind == "saved-model":
            return Vocoder.load(export_saved_model(runtime.model, folder, mel=TACOTRON))
        export_tflite(
            runtime.model, folder / f"{kind}.tflite", mel=TACOTRON, quantize=kind, stream=stream
        )
        return Vocoder.load(folder / f"{kind}.tflite")

    def without_network(frames: np.ndarray, own: KerasRuntime = runtime) -> np.ndarray:
        return own.after(0, frames, vocoder.schedule(), 0)

    def streamed(own: Vocoder, frames: np.ndarray) -> np.ndarray:
        return np.concatenate(list(own.stream(frames)))

    tacotron: dict[str, System] = {
        "plain Griffin-Lim": lambda m: plain_griffin_lim(m, TACOTRON),
        "without the network": lambda m: without_network(m, taco_runtime),
        "model": taco,
        "streamed": lambda m: streamed(taco, m),
        "SavedModel": lambda m: exported("saved-model")(m),
        "TFLite float16": lambda m: exported("float16")(m),
        "TFLite int8": lambda m: exported("int8")(m),
        "TFLite int8, streamed": lambda m: streamed(exported("int8", "only"), m),
    }
    if peer:
        tacotron["HiFi-GAN V3"] = functools.partial(hifigan, Interpreter(peer))
    return {
        "recordings": lambda x: x,
        "plain Griffin-Lim": lambda x: plain_griffin_lim(mel(x), config),
        "without the network": lambda x: without_network(mel(x)),
        "model": lambda x: vocoder(mel(x)),
        "streamed": lambda x: streamed(vocoder, mel(x)),
        "smoothed mel, plain Griffin-Lim": lambda x: plain_griffin_lim(smoothed(x), config),
        "smoothed mel, without the network": lambda x: without_network(smoothed(x)),
        "smoothed mel, model": lambda x: vocoder(smoothed(x)),
        **{f"Tacotron 2 mel, {name}": by_tacotron(speak) for name, speak in tacotron.items()},
    }


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--model")
    parser.add_argument("--only", nargs="+", default=[""], help="rows that begin with these words")
    parser.add_argument("--peer", help="HiFi-GAN V3, as for devices.py")
    given = parser.parse_args()
    runtime = KerasRuntime(load_model(given.model))
    rate = runtime.config.mel.sample_rate
    paths = find_recordings(given.data)
    clips = [recordings.read(path, rate) for path in paths]
    is_lj = np.array([path.name.startswith("LJ") for path in paths])
    mos = mos_predictor(rate)
    for name, system in systems(runtime, folder, given.peer).items():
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
            parts = (
                f"{label} "
                + " / ".join(f"{np.mean(np.array(v)[own]):.2f}" for v in scores.values())
                for label, own in (("LJ Speech", is_lj), ("others", ~is_lj))
                if own.any()
            )
            print(f"{name:40}", "   ".join([*cells, *parts]), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
