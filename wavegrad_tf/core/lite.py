"""Running a TFLite file, without TensorFlow."""

import ctypes
import os
import struct
import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from . import description, philox
from .errors import InputError, require
from .runtime import Request, Runtime

_LIVE: weakref.WeakSet[Interpreter] = weakref.WeakSet()


def _keep_inherited() -> None:
    """Freeing an interpreter waits for its threads, so a forked child must never free these."""
    for interpreter in _LIVE:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(interpreter))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_inherited)


class LiteRuntime(Runtime):
    kind = "tflite"

    def __init__(self, path: Path, threads: int | None = None) -> None:
        self._content, self._threads = path.read_bytes(), threads or _cores()
        self._by_process: dict[int, tuple[Any, threading.Lock]] = {}
        try:
            self.signatures = list(self._interpreter()[0].get_signature_list())
            text = _metadata(self._content).get(description.NAME.encode())
        except (ValueError, IndexError, struct.error):
            raise InputError(f"{path}: damaged, cut off, or not a TFLite file") from None
        if text is None:
            raise InputError(f"{path} is a TFLite model, but not from `wavegrad-tf export tflite`")
        self.description = description.Description.from_json(text, path)

    def run(self, mel: np.ndarray, request: Request, first: int) -> np.ndarray:
        inputs = self._inputs(mel, request, first)
        require("serving_default" in self.signatures, "a file that only streams takes no noise")
        return self._call("serving_default", inputs)["audio"][0]

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, request: Request, first: int
    ) -> tuple[np.ndarray, np.ndarray]:
        outputs = self._call("stream", {**self._inputs(mel, request, first), "state": state[None]})
        return outputs["audio"][0], outputs["next_state"][0]

    def _inputs(self, mel: np.ndarray, request: Request, first: int) -> dict[str, np.ndarray]:
        if not self.description.needs_noise:
            request.refuse_noise()
            return {"mel": mel[None]}
        span = first * self.description.mel.hop, len(mel) * self.description.mel.hop
        if (noise := request.rows(*span)) is None:
            rows = range(len(request.schedule))
            noise = np.stack([philox.normal(request.seed, row, *span) for row in rows])
        return {"mel": mel[None], "noise": noise}

    def _call(self, signature: str, inputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        interpreter, busy = self._interpreter()
        with busy:  # An interpreter has one set of buffers.
            return interpreter.get_signature_runner(signature)(**inputs)

    def _interpreter(self) -> tuple[Any, threading.Lock]:
        """A forked process gets its own, as the threads of its parent's are gone."""
        if os.getpid() not in self._by_process:
            interpreter = Interpreter(model_content=self._content, num_threads=self._threads)
            self._by_process.setdefault(os.getpid(), (interpreter, threading.Lock()))
            _LIVE.add(interpreter)
        return self._by_process[os.getpid()]


def _metadata(content: bytes) -> dict[bytes, bytes]:
    model = schema.Model.GetRootAs(content)
    entries = map(model.Metadata, range(model.MetadataLength()))
    return {entry.Name(): bytes(model.Buffers(entry.Buffer()).DataAsNumpy()) for entry in entries}


def _cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 8)
