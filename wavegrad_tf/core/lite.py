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

from . import philox
from .errors import InputError
from .runtime import DESCRIPTION_NAME, Runtime, keeps_its_noise
from .schedules import NoiseSchedule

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
            self._interpreter()
            description = _metadata(self._content).get(DESCRIPTION_NAME.encode())
        except (ValueError, IndexError, struct.error):
            raise InputError(f"{path}: damaged, cut off, or not a TFLite file") from None
        if description is None:
            raise InputError(f"{path} is a TFLite model, but not from `wavegrad-tf export tflite`")
        self.description = description
        self._read_description(description, path)
        self.only_streams = "serving_default" not in self._interpreter()[0].get_signature_list()

    def run(
        self,
        mel: np.ndarray,
        schedule: NoiseSchedule,
        seed: int,
        offset: int,
        noise: np.ndarray | None,
    ) -> np.ndarray:
        inputs = self._inputs(mel, schedule, seed, offset, noise)
        return self._call("serving_default", inputs)["audio"][0]

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, schedule: NoiseSchedule, seed: int, offset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        inputs = {**self._inputs(mel, schedule, seed, offset), "state": state[None]}
        outputs = self._call("stream", inputs)
        return outputs["audio"][0], outputs["next_state"][0]

    def _inputs(
        self, mel: np.ndarray, schedule: NoiseSchedule, seed: int, offset: int, noise: Any = None
    ) -> dict[str, np.ndarray]:
        if self.config.family == "harmonic":
            keeps_its_noise(seed, noise)
        if not self.config.takes_noise:
            return {"mel": mel[None]}
        if noise is None:
            samples, rows = len(mel) * self.config.mel.hop, range(len(schedule))
            noise = np.stack([philox.normal(seed, row, offset, samples) for row in rows])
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
