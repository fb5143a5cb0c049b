"""Writing a static folder that speaks in a browser."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.core.description import BLOCK_FRAMES, NAME
from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.lite import LiteRuntime
from wavegrad_tf.core.mel.conventions import ConventionLike
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.schedules import ScheduleLike
from wavegrad_tf.dsp.tensors import trim
from wavegrad_tf.exporting.checking import ExportCheck
from wavegrad_tf.exporting.source import exported_model
from wavegrad_tf.exporting.tflite import convert, export_tflite
from wavegrad_tf.exporting.web_mel import constants
from wavegrad_tf.family.sampling import Sampling
from wavegrad_tf.model.wavegrad import WaveGrad

_PAGE = Path(__file__).parent / "page"
_FIGURE_SECONDS = 2
_FIGURE_ITERATIONS = 6, 4, 2  # It shows the most whose file is no larger than the model's.
_RUNTIME_FILES = [
    "core/dist/index.js",
    "wasm-utils/dist/index.js",
    *(
        f"core/wasm/litert_wasm{kind}_internal.{end}"
        for kind in ("", "_compat")
        for end in ("js", "wasm")
    ),
]


def export_web(
    model: WaveGrad | files.PathLike,
    folder: files.PathLike,
    iterations: int | None = None,
    *,
    schedule: ScheduleLike | None = None,
    mel: ConventionLike | None = None,
    quantize: str = "none",
    block_frames: int = BLOCK_FRAMES,
    runtime: files.PathLike | None = None,
) -> ExportCheck:
    """Writes a streaming TFLite file, a JavaScript module that plays it, and a page.

    `runtime` is a `node_modules` with `@litertjs/core`, of which the folder gets what it needs.
    Without it, run `npm install` in the folder. The rest is as for `export_tflite`.
    """
    folder = Path(folder)
    require(not folder.is_file(), f"{folder} is a file; a page needs a folder")
    ours = {path.name for path in _PAGE.iterdir()}
    taken = [name for name in sorted(ours) if (folder / name).exists()]
    require(
        not taken or (folder / NAME).is_file(),
        f"{folder} has another page's {', '.join(taken)}; choose another folder",
    )
    sources = {name: _PAGE / name for name in ours}
    sources |= {f"litert/{name}": path for name, path in _runtime_files(runtime).items()}
    with tempfile.TemporaryDirectory() as scratch:
        sources["model.tflite"] = path = Path(scratch, "model.tflite")
        how: dict[str, Any] = {"schedule": schedule, "mel": mel, "quantize": quantize}
        check = export_tflite(
            model, path, iterations, stream="only", block_frames=block_frames, **how
        )
        exported = LiteRuntime(path, threads=1).description
        for count in _FIGURE_ITERATIONS if "consistency" in exported.config["diffusion"] else ():
            figure = _figure(exported_model(model, count, None, mel), quantize)
            if len(figure) <= path.stat().st_size:
                sources["figure.tflite"] = Path(scratch, "figure.tflite")
                sources["figure.tflite"].write_bytes(figure)
                break
        for name, source in sources.items():
            with files.atomic(folder / name) as partial:
                shutil.copyfile(source, partial)
    # LiteRT's web runtime has no call that reads a file's metadata.
    settings = {**json.loads(exported.to_json()), "analysis": constants(exported.mel)}
    settings["figure_frames"] = _figure_frames(exported.mel) * ("figure.tflite" in sources)
    settings["runtime"] = "litert/" if (folder / "litert").is_dir() else "node_modules/@litertjs/"
    with files.atomic(folder / NAME) as partial:
        partial.write_text(json.dumps(settings))
    return check


def _figure(model: WaveGrad, quantize: str) -> bytes:
    """The paper's Figure 1: from a mel of one length, the noise and each iteration's audio.

    The seed is an input, or the converter would work out all the noise and store megabytes of it.
    """
    model = model.for_inference(consistency=0)
    config, edge = model.config, model.config.margin * model.config.mel.hop

    def figure(mel: tf.Tensor, seed: tf.Tensor) -> dict[str, tf.Tensor]:
        iterates: list[tf.Tensor] = []
        sampling = Sampling.of(config, seed=seed, lite=True, watch=iterates.append)
        audio = model.synthesise(mel, sampling=sampling)
        return {"audio": tf.concat([*(trim(y, edge, edge) for y in iterates[:-1]), audio], axis=1)}

    given = tf.TensorSpec([1, _figure_frames(config.mel), config.mel.mels], name="mel")
    seed = tf.TensorSpec([1], tf.int32, name="seed")
    traced = tf.function(figure, autograph=False).get_concrete_function(given, seed)
    return convert(model, {"serving_default": traced}, quantize, b"{}")


def _figure_frames(config: MelConfig) -> int:
    return _FIGURE_SECONDS * config.sample_rate // config.hop


def _runtime_files(modules: files.PathLike | None) -> dict[str, Path]:
    if modules is None:
        return {}
    for root in (files.existing(modules), Path(modules, "node_modules")):
        found = {name: root / "@litertjs" / name for name in _RUNTIME_FILES}
        if all(path.is_file() for path in found.values()):
            return found
    version = json.loads((_PAGE / "package.json").read_text())["dependencies"]["@litertjs/core"]
    raise InputError(f"{modules} does not hold LiteRT.js; run npm install @litertjs/core@{version}")
