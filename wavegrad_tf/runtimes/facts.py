"""What a model or an export says of itself, read without loading TensorFlow."""

from typing import Any, NamedTuple

from wavegrad_tf.core import files
from wavegrad_tf.core.description import Description
from wavegrad_tf.model import stored
from wavegrad_tf.runtimes import load_runtime, locate
from wavegrad_tf.runtimes.saved_folder import read_description, read_signatures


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
        return Facts(kind, read_description(path), signatures=read_signatures(path))
    return Facts(kind, load_runtime(path, threads=1).description)
