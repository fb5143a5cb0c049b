"""Running a SavedModel."""

from pathlib import Path

import numpy as np
import tensorflow as tf
from google.protobuf.message import DecodeError
from tensorflow.core.protobuf import saved_model_pb2
from tensorflow.python.framework import op_def_registry

from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.runtime import Request, Runtime
from wavegrad_tf.forks import use_tensorflow
from wavegrad_tf.runtimes.saved_folder import read_description

# A graph is a program. Of the ops with side effects, an export needs only these.
_HARMLESS = frozenset(
    """Assert AssignVariableOp DisableCopyOnRead If ReadVariableOp RestoreV2 StatefulPartitionedCall
    VarHandleOp VarIsInitializedOp While""".split()
)
_SAVING = frozenset({"SaveV2", "MergeV2Checkpoints"})
_REACH_OUTSIDE = (
    "PyFunc",
    "ReadFile",
    "MatchingFiles",
    "ImmutableConst",
    "Debug",
    "Xla",
    "Dataset",
)


class SavedModelRuntime(Runtime):
    kind = "saved-model"

    def __init__(self, path: Path) -> None:
        use_tensorflow()
        self.description = read_description(path)
        try:
            stored = saved_model_pb2.SavedModel.FromString((path / "saved_model.pb").read_bytes())
            _check_ops(stored, path)
            self._module = tf.saved_model.load(str(path))
        except (DecodeError, tf.errors.OpError, OSError, IndexError, RuntimeError) as error:
            raise InputError(f"{path}: the SavedModel is damaged or incomplete") from error

    def run(self, mel: np.ndarray, request: Request, first: int) -> np.ndarray:
        use_tensorflow()
        require(request.noise is None, "a SavedModel draws its own noise; give it a seed instead")
        offset = tf.constant(first * self.description.mel.hop)
        return self._module.window(mel, tf.constant(request.seed), offset).numpy()

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, request: Request, first: int
    ) -> tuple[np.ndarray, np.ndarray]:
        use_tensorflow()
        audio, following = self._module.step(mel, state, tf.constant(request.seed))
        return audio.numpy(), following.numpy()


def _check_ops(stored: saved_model_pb2.SavedModel, path: Path) -> None:
    """Refuses a graph that could touch files or run Python, before any of it runs."""
    for meta in stored.meta_graphs:
        functions = meta.graph_def.library.function
        # Each SavedModel has a function that saves it. That is safe while no other can call it.
        savers = {f.signature.name for f in functions if "__traced_save_" in f.signature.name}
        refused = {
            node.op
            for function in functions
            for node in function.node_def
            if _is_unsafe(node.op)
            and not (function.signature.name in savers and node.op in _SAVING)
        }
        # A TensorFlow 1 graph is run as it is loaded. Ours is only read, and objects are rebuilt.
        refused |= {node.op for node in meta.graph_def.node if _is_unsafe(node.op)}
        require(meta.HasField("object_graph_def"), f"{path} is a TensorFlow 1 model, and not ours")
        for function in functions:
            text = function.SerializeToString()
            refused |= {s for s in savers - {function.signature.name} if s.encode() in text}
        objects = meta.object_graph_def.SerializeToString()
        refused |= {saver for saver in savers if saver.encode() in objects}
        require(not refused, f"{path} holds ops that no export of ours has: {sorted(refused)}")


def _is_unsafe(op: str) -> bool:
    definition = op_def_registry.get(op)
    if definition is None or any(part in op for part in _REACH_OUTSIDE):
        return True
    return definition.is_stateful and op not in _HARMLESS
