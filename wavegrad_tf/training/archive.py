"""What only resuming reads from a checkpoint. The other names stay here for released programs."""

import io
import json
import zipfile
from pathlib import Path

import h5py
import numpy as np

from wavegrad_tf.model.stored import (
    checkpoint_path,
    list_checkpoints,
    newest_sound,
    read_header,
    read_run,
)

__all__ = [
    "checkpoint_path",
    "list_checkpoints",
    "newest_sound",
    "read_header",
    "read_optimizer",
    "read_run",
]


def read_optimizer(path: Path) -> tuple[str | None, list[np.ndarray]]:
    """The optimizer's class, and its variables in Keras's order."""
    with (
        zipfile.ZipFile(path) as archive,
        archive.open("model.weights.h5") as member,
        h5py.File(io.BytesIO(member.read())) as store,
    ):
        variables = store.get("optimizer/vars", {})
        compiled = json.loads(archive.read("config.json")).get("compile_config") or {}
        name = compiled.get("optimizer", {}).get("class_name")
        return name, [np.asarray(variables[str(i)]) for i in range(len(variables))]
