"""Reading a PyTorch checkpoint into NumPy, without letting it run code."""

import collections
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf import pickles
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError

_WEIGHT_NORM = (
    ("weight_g", "weight_v"),
    ("parametrizations.weight.original0", "parametrizations.weight.original1"),
)


def read_checkpoint(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The model's tensors, with any weight norm folded in, and all else that the file holds."""
    content = _load(path)
    state = content.get("model", content) if isinstance(content, dict) else None
    if not isinstance(state, dict):
        raise InputError(f"{path} holds no model weights")
    tensors = {
        str(name).removeprefix("module."): value.detach().double().numpy()
        for name, value in state.items()
        if hasattr(value, "detach")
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


def _load(path: Path) -> Any:
    try:
        import torch
    except ImportError:
        raise InputError(
            'importing needs PyTorch; install the extra `import`, as in pip install ".[import]"'
        ) from None
    # Schedulers and logged losses leave these in real files. NumPy's get an inert stand-in.
    harmless: list[Any] = [collections.Counter, collections.defaultdict, dict, list]
    harmless += [(pickles.Recipe, f"{module}.{name}") for module, name in pickles.NUMPY_NAMES]
    with path.open("rb") as file, torch.serialization.safe_globals(harmless):
        try:
            return torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # A damaged file can raise almost anything.
            wanted = re.search(r"GLOBAL (\S+)", str(error))
            if isinstance(error, pickle.UnpicklingError) and wanted:
                raise InputError(
                    f"{path} asks for {wanted[1]}, which could run code, so it is not loaded; "
                    "save only the tensors and plain values"
                ) from None
            raise InputError(
                f"{path} is damaged, cut off, or not a PyTorch checkpoint; download it again"
            ) from error
