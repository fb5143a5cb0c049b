"""Writing a TFLite file."""

import functools
import itertools
from pathlib import Path

import flatbuffers
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

from wavegrad_tf import files
from wavegrad_tf.config import Config
from wavegrad_tf.config.conventions import ConventionLike
from wavegrad_tf.config.validation import require, unknown
from wavegrad_tf.diffusion.pipeline import Sampling
from wavegrad_tf.diffusion.schedules import ScheduleLike, choose_schedule
from wavegrad_tf.errors import warn
from wavegrad_tf.exporting.checking import ExportCheck, check_file
from wavegrad_tf.exporting.shrinking import QUANTIZERS, add_buffer, to_sparse
from wavegrad_tf.exporting.source import exported_model
from wavegrad_tf.model import WaveGrad
from wavegrad_tf.runtimes.base import (
    DESCRIPTION_NAME,
    MIN_FIXED_FRAMES,
    describe_export,
    plan_windows,
)

_MAX_FIXED_FRAMES = 8192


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
        check = check_file(partial, model, quantize, path)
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
