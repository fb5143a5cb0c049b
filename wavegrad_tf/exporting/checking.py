"""Trying a TFLite file against the Keras model, before it may replace anything."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.engines import Streamer
from wavegrad_tf.core.errors import InputError
from wavegrad_tf.core.lite import LiteRuntime
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.runtime import Request, Runtime
from wavegrad_tf.exporting.shrinking import NARROWEST
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.runtimes.keras_model import KerasRuntime

GOOD_DB, _WORST_DB = 40.0, 15.0
_ALLOWANCE_DB = 8.0  # For the activations, which the runtime rounds too.
PITCHES_HZ = 150.0, 120.0


@dataclasses.dataclass(frozen=True)
class ExportCheck:
    """How a written file did on a synthetic vowel."""

    megabytes: float
    snr_db: float  # The Keras model's output over the file's difference from it.
    rtf: float  # Seconds of one thread for a second of audio.


def check_file(path: Path, model: WaveGrad, quantize: str, name: object) -> ExportCheck:
    """Raises if the file is further from `model` than rounding explains.

    Where a warm start has a near tie between two phases, rounding decides it, and the waveforms
    part. That takes a particular input, while a faulty file is wrong on all.
    """
    runtime, original = LiteRuntime(path, threads=1), KerasRuntime(model)
    for pitch_hz in PITCHES_HZ:
        speak = _speaker(runtime, pitch_hz)
        wanted, _ = on_the_cpu(speak, original), speak(runtime)  # The first call packs the weights.
        began = time.perf_counter()
        made = speak(runtime)
        rtf = (time.perf_counter() - began) * model.config.mel.sample_rate / len(made)
        found, least = snr_db(wanted, made), GOOD_DB
        if not found >= least:  # Sampling from noise magnifies any error: see what rounding costs.
            with _rounded_weights(model, quantize):
                least = np.clip(
                    snr_db(wanted, on_the_cpu(speak, original)) - _ALLOWANCE_DB, _WORST_DB, least
                )
        if found >= least:
            return ExportCheck(path.stat().st_size / 1e6, found, rtf)
    raise InputError(
        f"{name} is not written: it is only {found:.0f} dB from the Keras model, where "
        f"{least:.0f} are needed{'; quantise less' * (quantize != 'none')}"
    )


def on_the_cpu(speak: Callable[[Any], Any], given: Any) -> Any:
    """A recent GPU would round the reference to TF32, and a good file would be refused."""
    with tf.device("CPU:0"):
        return speak(given)


def _speaker(file: LiteRuntime, pitch_hz: float) -> Callable[[Runtime], np.ndarray]:
    """What a runtime makes of a vowel through each of `file`'s signatures, in turn."""
    config, windows, stream = (
        file.description.mel,
        file.description.windows,
        file.description.stream,
    )
    frames = windows.length if windows.fixed else 2 * config.sample_rate // config.hop
    streamed = stream.delay_frames + 64 if stream else 0
    mel, request = (
        vowel_mel(config, max(frames, streamed), pitch_hz),
        Request(file.description.schedule),
    )

    def speak(runtime: Runtime) -> np.ndarray:
        parts = (
            [runtime.run(mel[:frames], request, 0)] if "serving_default" in file.signatures else []
        )
        if stream and stream.block_frames:
            parts += Streamer(runtime, stream, request, stream.block_frames).push(mel, ended=True)
        return np.concatenate(parts)

    return speak


@contextlib.contextmanager
def _rounded_weights(model: WaveGrad, quantize: str) -> Iterator[None]:
    """Gives each conv errors as large as the file's. Float32 has some too, from other kernels."""
    rng, exact = np.random.default_rng(0), model.network.get_weights()
    for conv in model.network._flatten_layers():
        if hasattr(conv, "kernel"):
            kernel = conv.kernel.numpy()
            step = np.abs(kernel) * 2.0**-18
            if quantize != "none" and min(conv.inputs, kernel.shape[-1]) >= NARROWEST:
                step = (
                    np.abs(kernel).max(axis=-2, keepdims=True) / 127
                    if quantize == "int8"
                    else step * 2**8
                )
            conv.kernel.assign(kernel + step * rng.uniform(-0.5, 0.5, kernel.shape))
    yield
    model.network.set_weights(exact)


def snr_db(wanted: np.ndarray, made: np.ndarray) -> float:
    return float(
        10 * np.log10((np.sum(wanted**2) + 1e-20) / (np.sum((made - wanted) ** 2) + 1e-20))
    )


def vowel_mel(config: MelConfig, frames: int, pitch_hz: float) -> np.ndarray:
    """That of harmonics with a gliding pitch and a pulsing level, over faint noise."""
    rate = config.sample_rate
    seconds = np.arange(frames * config.hop) / rate
    phase = 2 * np.pi * np.cumsum(pitch_hz + 40 * np.sin(5 * seconds)) / rate
    voice = sum(np.sin(k * phase) / k**1.5 for k in range(1, 20)) * (1.1 + np.sin(19 * seconds))
    audio = 0.05 * voice + 1e-3 * np.random.default_rng(0).standard_normal(len(seconds))
    return analyse(audio, rate, config, cover=True)[0][:frames]
