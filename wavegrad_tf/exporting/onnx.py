"""Writing an ONNX file that stands in for HiFi-GAN's, by way of tf2onnx."""

import functools
import importlib.util
import time
from pathlib import Path
from typing import Any

import tensorflow as tf

from wavegrad_tf.core import description, files
from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.mel.conventions import ConventionLike
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.core.schedules import ScheduleLike
from wavegrad_tf.dsp import clocks, ops
from wavegrad_tf.dsp.tensors import reshape
from wavegrad_tf.exporting import checking, onnx_edits
from wavegrad_tf.exporting.checking import ExportCheck
from wavegrad_tf.exporting.source import exported_model
from wavegrad_tf.family.sampling import Sampling
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.runtimes.onnx import EXTRA, OnnxRuntime

_OPSET = 14  # That of icefall's HiFi-GAN, which every host therefore runs.


def export_onnx(
    model: WaveGrad | files.PathLike,
    path: files.PathLike,
    iterations: int | None = None,
    *,
    schedule: ScheduleLike | None = None,
    mel: ConventionLike | None = None,
) -> ExportCheck:
    """Writes `mel`, `[batch, mels, frames]`, to `audio`, `[batch, 1, frames * hop]`.

    It takes any batch and length, and makes its noise inside. The rest is as for `export_tflite`.
    """
    require(all(map(importlib.util.find_spec, ("tf2onnx", "onnxruntime"))), EXTRA)
    require(not Path(path).is_dir(), f"{path} is a folder; name the file, as in voice.onnx")
    require(Path(path).suffix.lower() == ".onnx", f"{path}: the name must end in .onnx")
    import tf2onnx

    model = exported_model(model, iterations, schedule, mel)
    config = model.config.mel
    given = [tf.TensorSpec([None, config.mels, None], name="mel")]
    speak = tf.function(functools.partial(_speak, model), given, autograph=False)
    converted = tf2onnx.convert.from_function(speak, given, opset=_OPSET)[0]
    onnx_edits.adapt(converted.graph)
    _label(converted, model)
    with files.atomic(path) as partial:
        partial.write_bytes(converted.SerializeToString())
        return _check(partial, speak, path)


def _speak(model: WaveGrad, mel: tf.Tensor) -> dict[str, tf.Tensor]:
    """In TFLite's forms, as ONNX's Fourier transform came after this opset."""
    config, mel = model.config, tf.transpose(mel, [0, 2, 1])
    rows = None
    if config.takes_noise:
        like, count = reshape(mel, -1, 1, config.mel.mels), len(config.schedule())
        rows = tf.concat([clocks.normal(row, like, config.mel.hop) for row in range(count)], axis=0)
    with ops.for_onnx():
        audio = model.synthesise(mel, sampling=Sampling.of(config, rows=rows, lite=True))
    return {"audio": audio[:, None]}


def _label(converted: Any, model: WaveGrad) -> None:
    """sherpa-onnx chooses how to call a vocoder by its `model_type`."""
    from onnx import helper

    text = model.config.description(streams=False).to_json().decode()
    rate = str(model.config.mel.sample_rate)
    labels = {"model_type": "hifigan", "version": "1", "sample_rate": rate}
    helper.set_model_props(converted, {**labels, description.NAME: text})
    for port, name in (converted.graph.input[0], "frames"), (converted.graph.output[0], "samples"):
        batch, _, time_axis = port.type.tensor_type.shape.dim
        batch.dim_param, time_axis.dim_param = "batch", name


def _check(path: Path, speak: Any, name: object) -> ExportCheck:
    runtime = OnnxRuntime(path, threads=1)
    config, request = runtime.description.mel, Request(runtime.description.schedule)
    for pitch_hz in checking.PITCHES_HZ:
        mel = checking.vowel_mel(config, 2 * config.sample_rate // config.hop, pitch_hz)
        runtime.run(mel, request, 0)
        began = time.perf_counter()
        made = runtime.run(mel, request, 0)
        rtf = (time.perf_counter() - began) * config.sample_rate / len(made)
        snr_db = checking.snr_db(
            checking.on_the_cpu(speak, mel.T[None])["audio"].numpy()[0, 0], made
        )
        if snr_db >= checking.GOOD_DB:
            return ExportCheck(path.stat().st_size / 1e6, snr_db, rtf)
    raise InputError(f"{name} is not written: it is only {snr_db:.0f} dB from the Keras model")
