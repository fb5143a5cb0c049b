"""Running a TFLite file, without TensorFlow."""

import os
import struct
import threading
from pathlib import Path

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from wavegrad_tf.diffusion import philox
from wavegrad_tf.diffusion.schedules import NoiseSchedule
from wavegrad_tf.errors import InputError
from wavegrad_tf.runtimes.base import DESCRIPTION_NAME, Runtime


class LiteRuntime(Runtime):
    kind = "tflite"

    def __init__(self, path: Path, threads: int | None = None) -> None:
        content = path.read_bytes()
        try:
            interpreter = Interpreter(model_content=content, num_threads=threads or _cores())
            description = _metadata(content).get(DESCRIPTION_NAME.encode())
        except (ValueError, IndexError, struct.error):
            raise InputError(f"{path}: damaged, cut off, or not a TFLite file") from None
        if description is None:
            raise InputError(f"{path} is a TFLite model, but not from `wavegrad-tf export tflite`")
        self._read_description(description, path)
        self._call, self._busy = interpreter.get_signature_runner(), threading.Lock()

    def run(
        self,
        mel: np.ndarray,
        schedule: NoiseSchedule,
        seed: int,
        offset: int,
        noise: np.ndarray | None,
    ) -> np.ndarray:
        inputs, samples = {"mel": mel[None]}, len(mel) * self.config.mel.hop
        if self.config.diffusion.needs_noise:
            if noise is None:
                noise = np.stack(
                    [philox.normal(seed, row, offset, samples) for row in range(len(schedule))]
                )
            inputs["noise"] = noise
        with self._busy:  # An interpreter has one set of buffers.
            return self._call(**inputs)["audio"][0]


def _metadata(content: bytes) -> dict[bytes, bytes]:
    model = schema.Model.GetRootAs(content)
    entries = map(model.Metadata, range(model.MetadataLength()))
    return {entry.Name(): bytes(model.Buffers(entry.Buffer()).DataAsNumpy()) for entry in entries}


def _cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 8)
