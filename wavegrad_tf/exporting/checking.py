"""Trying a TFLite file against the Keras model, before it may replace anything."""

import dataclasses
import time
from pathlib import Path

import numpy as np

from wavegrad_tf.audio.analysis import analyse
from wavegrad_tf.config.validation import require
from wavegrad_tf.diffusion.reach import plan_stream
from wavegrad_tf.diffusion.schedules import choose_schedule
from wavegrad_tf.exporting.shrinking import NARROWEST
from wavegrad_tf.model import WaveGrad
from wavegrad_tf.network.layers import Conv
from wavegrad_tf.runtimes.base import Runtime
from wavegrad_tf.runtimes.keras_model import KerasRuntime
from wavegrad_tf.runtimes.lite import LiteRuntime

_GOOD_DB, _WORST_DB = 40.0, 15.0
_ALLOWANCE_DB = 8.0  # For the activations, which the runtime rounds too.


@dataclasses.dataclass(frozen=True)
class ExportCheck:
    """How a written file did on a synthetic vowel."""

    megabytes: float
    snr_db: float  # The Keras model's output over the file's difference from it.
    rtf: float  # Seconds of one thread for a second of audio.


def check_file(path: Path, model: WaveGrad, quantize: str, name: object) -> ExportCheck:
    """Raises if the file is further from `model` than rounding explains. It spoils `model`."""
    runtime, original = LiteRuntime(path, threads=1), KerasRuntime(model)
    config, schedule = model.config.mel, choose_schedule(model.config)
    frames = runtime.frames or 2 * config.sample_rate // config.hop
    block = runtime.block_frames or 1
    count = max(frames, -(-(plan_stream(model.config, len(schedule)).delay + 64) // block) * block)
    mel = analyse(_vowel(count * config.hop, config.sample_rate), config.sample_rate, config)[0]

    def speak(own: Runtime) -> np.ndarray:
        """What each signature makes of the vowel, one after the other."""
        parts = [] if runtime.only_streams else [own.run(mel[:frames], schedule, 0, 0, None)]
        if runtime.streams:
            state = np.zeros(plan_stream(model.config, len(schedule)).state_size, np.float32)
            for first in range(0, count - block + 1, block):
                audio, state = own.stream_step(
                    mel[first:][:block], state, schedule, 0, first * config.hop
                )
                parts.append(audio)
        return np.concatenate(parts)

    wanted, _ = speak(original), speak(runtime)  # The first call packs the weights.
    began = time.perf_counter()
    made = speak(runtime)
    rtf = (time.perf_counter() - began) * config.sample_rate / len(made)
    snr_db = _snr_db(wanted, made)
    if (
        not snr_db >= _GOOD_DB
    ):  # Sampling from noise magnifies any error, so see what rounding costs.
        _round_weights(model, quantize)
        least = np.clip(_snr_db(wanted, speak(original)) - _ALLOWANCE_DB, _WORST_DB, _GOOD_DB)
        require(
            snr_db >= least,
            f"{name} is not written: it is only {snr_db:.0f} dB from the Keras model, where "
            f"{least:.0f} are needed{'; quantise less' * (quantize != 'none')}",
        )
    return ExportCheck(path.stat().st_size / 1e6, snr_db, rtf)


def _round_weights(model: WaveGrad, quantize: str) -> None:
    """Gives each conv errors as large as the file's. Float32 has some too, from other kernels."""
    rng = np.random.default_rng(0)
    for conv in model.network._flatten_layers():
        if isinstance(conv, Conv):
            kernel = conv.kernel.numpy()
            step = np.abs(kernel) * 2.0**-18
            if quantize != "none" and min(len(kernel) // conv.width, kernel.shape[1]) >= NARROWEST:
                step = np.abs(kernel).max(axis=0) / 127 if quantize == "int8" else step * 2**8
            conv.kernel.assign(kernel + step * rng.uniform(-0.5, 0.5, kernel.shape))


def _snr_db(wanted: np.ndarray, made: np.ndarray) -> float:
    return float(
        10 * np.log10((np.sum(wanted**2) + 1e-20) / (np.sum((made - wanted) ** 2) + 1e-20))
    )


def _vowel(samples: int, rate: int) -> np.ndarray:
    """Harmonics with a gliding pitch and a pulsing level, over faint noise."""
    seconds = np.arange(samples) / rate
    phase = 2 * np.pi * np.cumsum(150 + 40 * np.sin(5 * seconds)) / rate
    voice = sum(np.sin(k * phase) / k**1.5 for k in range(1, 20)) * (1.1 + np.sin(19 * seconds))
    return 0.05 * voice + 1e-3 * np.random.default_rng(0).standard_normal(samples)
