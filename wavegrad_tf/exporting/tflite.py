"""Writing a TFLite file."""

import itertools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import flatbuffers
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

from wavegrad_tf.core import files
from wavegrad_tf.core.description import BLOCK_FRAMES, NAME
from wavegrad_tf.core.errors import require, unknown, warn
from wavegrad_tf.core.mel.conventions import ConventionLike
from wavegrad_tf.core.schedules import ScheduleLike
from wavegrad_tf.exporting.checking import ExportCheck, check_file
from wavegrad_tf.exporting.shrinking import QUANTIZERS, add_buffer, strip
from wavegrad_tf.exporting.source import exported_model, os_errors
from wavegrad_tf.family.sampling import MOST_UNROLLED, Sampling
from wavegrad_tf.family.settings import Config
from wavegrad_tf.model.wavegrad import WaveGrad

_MIN_FIXED_FRAMES, _MAX_FIXED_FRAMES = 8, 8192


def export_tflite(
    model: WaveGrad | files.PathLike,
    path: files.PathLike,
    iterations: int | None = None,
    *,
    schedule: ScheduleLike | None = None,
    mel: ConventionLike | None = None,
    quantize: str = "none",
    frames: int | None = None,
    stream: bool | Literal["only"] = False,
    block_frames: int = BLOCK_FRAMES,
) -> ExportCheck:
    """Writes the whole sampler as builtin ops: for any length, or for exactly `frames` frames.

    `mel` is the kind that it takes, if not the model's own. `stream` adds a second signature of
    that name, for blocks of `block_frames`; with `"only"`, the file has no other.
    """
    if quantize not in QUANTIZERS:
        raise unknown("quantization", quantize, QUANTIZERS)
    require(
        frames is None or _MIN_FIXED_FRAMES <= frames <= _MAX_FIXED_FRAMES,
        f"frames must be from {_MIN_FIXED_FRAMES} to {_MAX_FIXED_FRAMES}, not {frames}",
    )
    require(
        stream in (False, True, "only"), f'stream must be False, True or "only", not {stream!r}'
    )
    require(not (frames and stream == "only"), "a file that only streams has no use for `frames`")
    require(not Path(path).is_dir(), f"{path} is a folder; name the file, as in voice.tflite")
    require(
        Path(path).suffix.lower() == ".tflite" or not Path(path).exists(),
        f"{path} exists, and only a .tflite file is replaced; choose another name",
    )
    model = exported_model(model, iterations, schedule, mel)
    config, block = model.config, block_frames if stream else None
    _check_block(config, block)
    description = config.description(None, frames, bool(block), block).to_json()
    content = convert(
        model, _signatures(model, frames, block, stream != "only"), quantize, description
    )
    with files.atomic(path) as partial:
        partial.write_bytes(content)
        check = check_file(partial, model, quantize, path)
    if frames and not stream and frames < (enough := _enough_frames(config)):
        warn(
            f"{frames} frames leave little context, so longer input will sound worse where its "
            f"windows join; this model needs {enough} frames"
        )
    if (frames or stream) and len(config.schedule()) > MOST_UNROLLED:
        warn(f"over {MOST_UNROLLED} iterations stay a loop, which no GPU or NPU delegate runs")
    return check


def _check_block(config: Config, block: int | None) -> None:
    if block is not None:
        step = config.windows(len(config.schedule())).alignment
        require(
            1 <= block <= _MAX_FIXED_FRAMES and block % step == 0,
            f"block_frames must be a multiple of {step}, up to {_MAX_FIXED_FRAMES}, not {block}",
        )


def _enough_frames(config: Config) -> int:
    """The least fixed length whose windows get all the context that those of any length do."""
    wanted, lengths = config.windows(len(config.schedule())), itertools.count(_MIN_FIXED_FRAMES)
    return next(n for n in lengths if wanted.exactly(n)[:3] == wanted[:3])


def _signatures(
    model: WaveGrad, frames: int | None, block: int | None, whole: bool
) -> dict[str, Any]:
    config = model.config
    iterations = len(config.schedule())

    def vocode(mel: tf.Tensor, noise: tf.Tensor | None = None) -> dict[str, tf.Tensor]:
        return {"audio": model.synthesise(mel, sampling=Sampling.of(config, rows=noise, lite=True))}

    def step(state: tf.Tensor, mel: tf.Tensor, noise: tf.Tensor | None = None) -> dict[str, Any]:
        sampling = Sampling.of(config, rows=noise, lite=True)
        audio, state = model.stream_step(mel, state, sampling=sampling)
        return {"audio": audio, "next_state": state}

    def traced(function: Callable[..., Any], count: int | None, *first: tf.TensorSpec) -> Any:
        inputs = [*first, tf.TensorSpec([1, count, config.mel.mels], name="mel")]
        if config.takes_noise:  # Random ops are not builtin.
            inputs.append(
                tf.TensorSpec([iterations, count and count * config.mel.hop], name="noise")
            )
        return tf.function(function, autograph=False).get_concrete_function(*inputs)

    signatures = {"serving_default": traced(vocode, frames)} if whole else {}
    if block:
        state = tf.TensorSpec([1, config.stream_plan(iterations).state_size], name="state")
        signatures["stream"] = traced(step, block, state)
    return signatures


def convert(
    model: WaveGrad, signatures: dict[str, Any], quantize: str, description: bytes
) -> bytes:
    """A file with these traced functions of the model's."""
    flat = schema.ModelT.InitFromPackedBuf(_converted(model, signatures), 0)
    QUANTIZERS[quantize](flat)
    strip(flat)
    _label(flat, model.config, description)
    builder = flatbuffers.Builder()
    builder.Finish(flat.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def _converted(model: WaveGrad, signatures: dict[str, Any]) -> bytes:
    module = tf.Module()
    module.weights = [weight.value for weight in model.denoiser.weights]
    with tempfile.TemporaryDirectory() as scratch:
        options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
        with os_errors(scratch):
            tf.saved_model.save(module, scratch, signatures, options)
        converter = tf.lite.TFLiteConverter.from_saved_model(scratch, list(signatures))
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
        return converter.convert()


def _label(flat: schema.ModelT, config: Config, description: bytes) -> None:
    """Adds the description, and gives the tensors plain names, one order and lengths that agree."""
    entry = schema.MetadataT()
    entry.name, entry.buffer = NAME, add_buffer(flat, description)
    flat.metadata.append(entry)
    for signature in flat.signatureDefs:
        graph = flat.subgraphs[signature.subgraphIndex]
        for port in (*signature.inputs, *signature.outputs):
            tensor = graph.tensors[port.tensorIndex]
            tensor.name = port.name
            if port.name == b"noise" and tensor.shapeSignature is not None:
                tensor.shape = [tensor.shape[0], config.mel.hop]  # Android allocates at once.
        for ports in (signature.inputs, signature.outputs):
            ports.sort(key=lambda port: port.name)
        graph.inputs = [port.tensorIndex for port in signature.inputs]
        graph.outputs = [port.tensorIndex for port in signature.outputs]
