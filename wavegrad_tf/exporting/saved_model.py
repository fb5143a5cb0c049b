"""Writing a numbered SavedModel version for TF Serving."""

import tempfile
from pathlib import Path

import numpy as np
import tensorflow as tf

from wavegrad_tf.core import description, files
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.conventions import ConventionLike
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.schedules import ScheduleLike
from wavegrad_tf.exporting.signatures import Signatures
from wavegrad_tf.exporting.source import exported_model, os_errors
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.runtimes.protobuf import field

_WARM_UP_FRAMES = 16


def export_saved_model(
    model: WaveGrad | files.PathLike,
    folder: files.PathLike,
    iterations: int | None = None,
    *,
    schedule: ScheduleLike | None = None,
    mel: ConventionLike | None = None,
    max_seconds: int = 60,
) -> Path:
    """Writes the next version below `folder`, and returns its path.

    `mel` is the kind that it takes, if not the model's own. `max_seconds` is the longest request
    that it will accept.
    """
    folder = Path(folder)
    require(not folder.is_file(), f"{folder} is a file; a SavedModel needs a folder")
    require(
        not (folder / "saved_model.pb").exists(),
        f"{folder} is itself a version; give the folder that holds the versions",
    )
    model = exported_model(model, iterations, schedule, mel)
    mel = model.config.mel
    signatures = Signatures(model, -(-max_seconds * mel.sample_rate // mel.hop) + 1)
    # The bare variables: tracking the Keras model would store each weight twice.
    module = tf.Module()
    module.weights = [weight.value for weight in model.denoiser.weights]
    module.window, module.step = signatures.window, signatures.step

    taken = [int(path.name) for path in folder.glob("*") if path.name.isdecimal()]
    version = folder / str(max(taken, default=0) + 1)
    # The server polls for numbered folders, so this one must appear whole.
    with tempfile.TemporaryDirectory() as scratch, files.atomic(version) as partial:
        asset = Path(scratch, description.NAME)
        asset.write_bytes(model.config.description().to_json())
        module.description = tf.saved_model.Asset(str(asset))
        with os_errors(version):
            tf.saved_model.save(module, str(partial), signatures.by_name())
            warm_up = partial / "assets.extra" / "tf_serving_warmup_requests"
            _write_warm_up(warm_up, mel, signatures.state_size)
    return version


def _write_warm_up(path: Path, config: MelConfig, state_size: int) -> None:
    """One request for each signature, which the server replays before it takes traffic."""
    mel = {"mel": np.tile(bands.silence(config), (1, _WARM_UP_FRAMES, 1))}
    batched = {
        **mel,
        "lengths": np.array([_WARM_UP_FRAMES], np.int32),
        "seed": np.zeros(1, np.int32),
    }
    audio = {"audio": np.zeros((1, _WARM_UP_FRAMES * config.hop), np.float32)}
    requests = {"serving_default": mel, "batched": batched, "wav": batched, "features": audio}
    state = np.zeros((1, state_size), np.float32)
    requests["stream"] = {**mel, "state": state, "seed": batched["seed"]}
    path.parent.mkdir()
    with tf.io.TFRecordWriter(str(path)) as writer:
        for signature, inputs in requests.items():
            writer.write(_prediction_log(signature, inputs))


def _prediction_log(signature: str, inputs: dict[str, np.ndarray]) -> bytes:
    """A `tensorflow.serving.PredictionLog`, by field number, as its package is optional."""
    request = field(1, field(1, b"wavegrad") + field(3, signature.encode()))  # model_spec
    for name, value in inputs.items():
        tensor = tf.make_tensor_proto(value).SerializeToString()
        request += field(2, field(1, name.encode()) + field(2, tensor))  # inputs[name]
    return field(6, field(1, request))  # predict_log.request
