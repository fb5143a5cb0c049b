"""Writing a TFLite file, and checking it against the Keras model."""

import dataclasses
import functools
import itertools
import time
from pathlib import Path

import flatbuffers
import numpy as np
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

from wavegrad_tf import files
from wavegrad_tf.config import Config
from wavegrad_tf.config.conventions import ConventionLike
from wavegrad_tf.config.validation import require, unknown
from wavegrad_tf.diffusion.pipeline import Sampling
from wavegrad_tf.diffusion.schedules import ScheduleLike, choose_schedule
from wavegrad_tf.errors import warn
from wavegrad_tf.exporting.shrinking import QUANTIZERS, add_buffer, to_sparse
from wavegrad_tf.exporting.source import exported_model
from wavegrad_tf.model import WaveGrad
from wavegrad_tf.runtimes.base import (
    DESCRIPTION_NAME,
    MIN_FIXED_FRAMES,
    describe_export,
    plan_windows,
)
from wavegrad_tf.runtimes.lite import LiteRuntime
from wavegrad_tf.vocoder import Vocoder

_LEAST_SNR_DB = {"none": 40.0, "float16": 35.0, "int8": 25.0}
_MAX_FIXED_FRAMES = 8192


@dataclasses.dataclass(frozen=True)
class ExportCheck:
    """How a written file did on a synthetic vowel."""

    megabytes: float
    snr_db: float  # The Keras model's output over the file's difference from it.
    rtf: float  # Seconds of one thread for a second of audio.


def export_tflite(
    model: WaveGrad | files.PathLike,
    path: files.PathLike,
    iterations: int | None = None,
    *,
    schedule: ScheduleLike | None = None,
    mel: ConventionLike | None = None,
    quantize: str = "none",
    frames: int | None = None,
) -> ExportCheck:
    """Writes the whole sampler as builtin ops: for any length, or for exactly `frames` frames.

    `mel` is the kind that it takes, if not the model's own.
    """
    if quantize not in QUANTIZERS:
        raise unknown("quantization", quantize, QUANTIZERS)
    require(
        frames is None or MIN_FIXED_FRAMES <= frames <= _MAX_FIXED_FRAMES,
        f"frames must be from {MIN_FIXED_FRAMES} to {_MAX_FIXED_FRAMES}, not {frames}",
    )
    require(not Path(path).is_dir(), f"{path} is a folder; name the file, as in voice.tflite")
    require(
        Path(path).suffix.lower() == ".tflite" or not Path(path).exists(),
        f"{path} exists, and only a .tflite file is replaced; choose another name",
    )
    model = exported_model(model, iterations, schedule, mel)
    flat = schema.ModelT.InitFromPackedBuf(_convert(model, frames), 0)
    QUANTIZERS[quantize](flat)
    to_sparse(flat)
    _label(flat, model, frames)
    builder = flatbuffers.Builder()
    builder.Finish(flat.Pack(builder), b"TFL3")
    with files.atomic(path) as partial:
        partial.write_bytes(builder.Output())
        check = _check(partial, model, frames)
        require(
            check.snr_db >= _LEAST_SNR_DB[quantize],
            f"{path} is not written: it is only {check.snr_db:.0f} dB from the Keras model, and "
            f"{_LEAST_SNR_DB[quantize]:.0f} are needed{'; quantise less' * (quantize != 'none')}",
        )
    if frames and frames < (enough := _enough_frames(model.config)):
        warn(
            f"{frames} frames leave little context, so longer input will sound worse where its "
            f"windows join; this model needs {enough} frames"
        )
    return check


def _enough_frames(config: Config) -> int:
    """The least fixed length whose windows get all the context that those of any length do."""
    plan = functools.partial(plan_windows, config, len(choose_schedule(config)))
    wanted = plan().context, plan().alignment
    lengths = itertools.count(MIN_FIXED_FRAMES)
    return next(n for n in lengths if (plan(n).context, plan(n).alignment) == wanted)


def _convert(model: WaveGrad, frames: int | None) -> bytes:
    config = model.config
    iterations = len(choose_schedule(config))

    def vocode(mel: tf.Tensor, noise: tf.Tensor | None = None) -> dict[str, tf.Tensor]:
        return {"audio": model.synthesise(mel, sampling=Sampling.of(config, rows=noise, lite=True))}

    inputs = [tf.TensorSpec([1, frames, config.mel.mels], name="mel")]
    if config.diffusion.needs_noise:  # Random ops are not builtin.
        inputs.append(tf.TensorSpec([iterations, frames and frames * config.mel.hop], name="noise"))
    module = tf.Module()
    module.weights = [weight.value for weight in model.denoiser.weights]
    traced = tf.function(vocode, autograph=False).get_concrete_function(*inputs)
    converter = tf.lite.TFLiteConverter.from_concrete_functions([traced], module)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    return converter.convert()


def _label(flat: schema.ModelT, model: WaveGrad, frames: int | None) -> None:
    """Adds the description, and gives the inputs plain names, one order and lengths that agree."""
    entry = schema.MetadataT()
    entry.name = DESCRIPTION_NAME
    entry.buffer = add_buffer(flat, describe_export(model.config, model.count_params(), frames))
    flat.metadata.append(entry)
    graph, (signature,) = flat.subgraphs[0], flat.signatureDefs
    for port in (*signature.inputs, *signature.outputs):
        tensor = graph.tensors[port.tensorIndex]
        tensor.name = port.name
        if port.name == b"noise" and frames is None:  # Android allocates before any resize.
            tensor.shape = [tensor.shape[0], model.config.mel.hop]
    graph.inputs = sorted(graph.inputs, key=lambda index: graph.tensors[index].name)


def _check(path: Path, model: WaveGrad, frames: int | None) -> ExportCheck:
    original, exported = Vocoder(model), Vocoder(LiteRuntime(path, threads=1))
    rate, hop = original.sample_rate, model.config.mel.hop
    mel = original.mel(_vowel((frames or 2 * rate // hop) * hop, rate), rate)[:frames]
    wanted = original(mel)
    exported(mel[:MIN_FIXED_FRAMES])  # The first call packs the weights.
    began = time.perf_counter()
    made = exported(mel)
    rtf = (time.perf_counter() - began) * rate / len(made)
    snr_db = 10 * np.log10((np.sum(wanted**2) + 1e-20) / (np.sum((made - wanted) ** 2) + 1e-20))
    return ExportCheck(path.stat().st_size / 1e6, float(snr_db), rtf)


def _vowel(samples: int, rate: int) -> np.ndarray:
    """Harmonics with a gliding pitch and a pulsing level, over faint noise."""
    seconds = np.arange(samples) / rate
    phase = 2 * np.pi * np.cumsum(150 + 40 * np.sin(5 * seconds)) / rate
    voice = sum(np.sin(k * phase) / k**1.5 for k in range(1, 20)) * (1.1 + np.sin(19 * seconds))
    return 0.05 * voice + 1e-3 * np.random.default_rng(0).standard_normal(samples)
