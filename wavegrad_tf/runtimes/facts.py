"""What a model or an export says of itself, read without loading TensorFlow."""

from pathlib import Path
from typing import Any, NamedTuple

from wavegrad_tf.core import description, files
from wavegrad_tf.core.description import Description
from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.model import stored
from wavegrad_tf.runtimes import load_runtime, locate
from wavegrad_tf.runtimes.protobuf import fields


class Facts(NamedTuple):
    kind: str
    description: Description
    step: int | None = None  # Of training, where that is known.
    signatures: dict[str, Any] | None = None  # The tensor behind each input and output.


def read_facts(model: files.PathLike | None) -> Facts:
    kind, path = locate(model)
    if kind == "keras":
        file = stored.model_file(path)
        return Facts(kind, stored.read_config(file).description(), stored.read_step(file))
    if kind == "saved-model":
        return _of_saved_model(path)
    return Facts(kind, load_runtime(path, threads=1).description)


def _of_saved_model(path: Path) -> Facts:
    asset = path / "assets" / description.NAME
    require(asset.is_file(), f"{path} is not from `wavegrad-tf export saved-model`")
    described = Description.from_json(asset.read_bytes(), path)
    try:
        names = _tensor_names((path / "saved_model.pb").read_bytes())
    except (IndexError, KeyError, ValueError):
        raise InputError(f"{path}: the SavedModel is damaged or incomplete") from None
    return Facts("saved-model", described, signatures=names)


def _tensor_names(saved_model: bytes) -> dict[str, Any]:
    """What callers in C, Go and Java feed and fetch, by the numbers of the protos' fields."""

    def mapping(message: bytes, number: int) -> dict[str, bytes]:
        entries = map(fields, fields(message).get(number, []))
        return dict(sorted((entry[1][0].decode(), entry[2][0]) for entry in entries))

    return {
        name: {
            side: {key: fields(port)[1][0].decode() for key, port in mapping(own, number).items()}
            for side, number in (("inputs", 1), ("outputs", 2))
        }
        for name, own in mapping(fields(saved_model)[2][0], 5).items()
        if not name.startswith("__")
    }
