"""`Vocoder`: any model or export, behind one interface."""

from typing import TYPE_CHECKING

from wavegrad_tf.core import files, vocoder
from wavegrad_tf.core.errors import InputError, require
from wavegrad_tf.core.mel.conventions import ConventionLike, convention
from wavegrad_tf.core.runtime import Runtime
from wavegrad_tf.core.speaker import Reanalysis
from wavegrad_tf.family.settings import Config
from wavegrad_tf.model.stored import as_stored
from wavegrad_tf.runtimes import load_runtime
from wavegrad_tf.runtimes.conversion import reanalyse

if TYPE_CHECKING:
    from wavegrad_tf.model.wavegrad import WaveGrad


class Vocoder(vocoder.Vocoder):
    """Turns mels into speech. Make one with `Vocoder.load`, or from a `WaveGrad` in memory."""

    def __init__(
        self,
        model: "WaveGrad | Runtime",
        mel: ConventionLike | None = None,
        layout: str | None = None,
    ) -> None:
        if not isinstance(model, Runtime):
            require(
                hasattr(model, "denoiser"), "Vocoder takes a WaveGrad; for a file, use Vocoder.load"
            )
            from wavegrad_tf.runtimes.keras_model import KerasRuntime

            model = KerasRuntime(model)
        super().__init__(model, mel, layout)

    @classmethod
    def load(
        cls,
        path: files.PathLike | None = None,
        threads: int | None = None,
        *,
        mel: ConventionLike | None = None,
        restore: bool = True,
        layout: str | None = None,
    ) -> "Vocoder":
        """Opens a `.keras` file, a run folder, an export or a trained model.

        Args:
            path: Or the name `speech`, which is the default, or `speech-tiny`.
            threads: Limits a TFLite model's threads, or TensorFlow's if that has not started yet.
            mel: The kind of mel to take, such as `"tacotron2"`. The audio is then at its rate.
            restore: Off, a model that would give a smooth mel its detail back takes it as it is.
            layout: `"frames-first"` or `"bands-first"`, for every call that names no other.
        """
        kind = None if mel is None else convention(mel)
        runtime = load_runtime(path, threads)
        return cls(runtime if restore else runtime.replace(sharpen=False), kind, layout)

    @property
    def config(self) -> Config:
        """The model's settings."""
        description = self._runtime.description
        return as_stored(description.config, description.config_version)

    def _reanalysis(self) -> Reanalysis:
        return reanalyse

    def _other_mel(self, runtime: Runtime) -> InputError:
        cure = "train it on" if runtime.kind == "keras" else "export the model again for"
        return InputError(
            f"this {'model' if runtime.kind == 'keras' else 'export'} was made for another mel; "
            f"{cure} yours, with --mel, or let Vocoder convert it, with convention="
        )
