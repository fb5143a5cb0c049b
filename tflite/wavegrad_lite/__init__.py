"""The WaveGrad vocoder on LiteRT, without TensorFlow."""

from pathlib import Path

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, InputWarning, require
from wavegrad_tf.core.lite import LiteRuntime
from wavegrad_tf.core.mel.conventions import ConventionLike
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.session import Session
from wavegrad_tf.core.vocoder import Vocoder

__all__ = ["InputError", "InputWarning", "Runner", "Session"]

_SPEECH = Path(__file__).with_name("speech.tflite")


class Runner(Vocoder):
    """wavegrad-tf's `Vocoder`, for a TFLite file: by default, `speech` for Tacotron 2's mel."""

    def __init__(self, path: files.PathLike | None = None, threads: int = 1) -> None:
        require(threads >= 1, f"threads must be at least 1, not {threads}")
        super().__init__(LiteRuntime(files.existing(path or _SPEECH), threads))

    @classmethod
    def load(
        cls,
        path: files.PathLike | None = None,
        threads: int | None = None,
        *,
        mel: ConventionLike | None = None,
        restore: bool = True,
    ) -> "Runner":
        runner = cls(path, threads or 1)
        runtime = runner._runtime if restore else runner._runtime.unrestored()
        runner._runtime = runtime if mel is None else runtime.for_mel(runner._convention(mel))
        return runner

    def _convention(self, name: ConventionLike | None) -> MelConfig:
        """Converting another kind of mel would take TensorFlow."""
        kind = super()._convention(name)
        require(
            kind == self.config.mel,
            "this file is for another kind of mel; make one for yours with "
            "`wavegrad-tf export tflite --mel`",
        )
        return kind
