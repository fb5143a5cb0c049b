"""What a SavedModel's folder says of itself, read without loading TensorFlow."""

from pathlib import Path
from typing import Any

from wavegrad_tf.core import description
from wavegrad_tf.core.description import Description
from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.runtimes.protobuf import fields


def read_description(path: Path) -> Description:
    asset = path / "assets" / description.NAME
    require(asset.is_file(), f"{path} is not from `wavegrad-tf export saved-model`")
    return Description.from_json(asset.read_bytes(), path)


def read_signatures(path: Path) -> dict[str, Any]:
    """The tensor behind each signature's inputs and outputs."""
    try:
        return _tensor_names((path / "saved_model.pb").read_bytes())
    except (IndexError, KeyError, ValueError):
        raise InputError(f"{path}: the SavedModel is damaged or incomplete") from None


def _tensor_names(saved_model: bytes) -> dict[str, Any]:
    """What callers in C, Go and Java feed and fetch, by the numbers of the protos' fields."""

    def mapping(message: bytes, number: int) -> dict[str, bytes]:
        entries = map(fields, fields(message).get(number, []))
        return dict(sorted((entry[1][0].decode(), entry[2][0]) for entry in entries))

    return {
        name: {
            side: {
                key: fields(port)[1][0].decode() for key, port in mapping(signature, number).items()
            }
            for side, number in (("inputs", 1), ("outputs", 2))
        }
        for name, signature in mapping(fields(saved_model)[2][0], 5).items()
        if not name.startswith("__")
    }
