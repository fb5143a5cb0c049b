"""The WaveGrad vocoder on LiteRT, without TensorFlow."""

from pathlib import Path

from wavegrad_tf import files
from wavegrad_tf.errors import InputError, InputWarning
from wavegrad_tf.runtimes.lite import LiteRuntime
from wavegrad_tf.runtimes.session import Session
from wavegrad_tf.vocoder import Vocoder

__all__ = ["InputError", "InputWarning", "Runner", "Session"]

_SPEECH = Path(__file__).with_name("speech.tflite")


class Runner(Vocoder):
    """wavegrad-tf's `Vocoder`, for a TFLite file: by default, `speech` for Tacotron 2's mel."""

    def __init__(self, path: files.PathLike | None = None, threads: int = 1) -> None:
        super().__init__(LiteRuntime(files.existing(path or _SPEECH), threads))

    @classmethod
    def load(
        cls, path: files.PathLike | None = None, threads: int | None = None, **_: object
    ) -> "Runner":
        return cls(path, threads or 1)
