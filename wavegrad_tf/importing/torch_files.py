"""The tensors of a PyTorch checkpoint."""

from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.files import pytorch

_WEIGHT_NORM = (
    ("weight_g", "weight_v"),
    ("parametrizations.weight.original0", "parametrizations.weight.original1"),
)


def read_checkpoint(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The model's tensors, with any weight norm folded in, and all else that the file holds."""
    content = pytorch.load(path)
    state = content.get("model", content) if isinstance(content, dict) else None
    if not isinstance(state, dict):
        raise InputError(f"{path} holds no model weights")
    tensors = {
        str(name).removeprefix("module."): value.astype(np.float64)
        for name, value in state.items()
        if isinstance(value, np.ndarray)
    }
    for length_name, direction_name in _WEIGHT_NORM:
        for conv in [n.removesuffix(length_name) for n in tensors if n.endswith(length_name)]:
            require(
                conv + direction_name in tensors, f"{path} lacks the tensor {conv}{direction_name}"
            )
            length, direction = tensors.pop(conv + length_name), tensors.pop(conv + direction_name)
            norm = np.sqrt(np.sum(direction**2, axis=(1, 2), keepdims=True))
            tensors[f"{conv}weight"] = length * direction / norm
    return tensors, content
