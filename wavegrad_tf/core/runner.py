"""`Runner`: the vocoder of `wavegrad_lite`, which runs TFLite files."""

from pathlib import Path

from . import files
from .errors import InputError, require
from .lite import LiteRuntime
from .mel.conventions import CONVENTIONS, ConventionLike, convention
from .vocoder import Vocoder

READY = "tacotron2", "matcha", "vocos", "bigvgan-24k", "cosyvoice2", "speecht5"
_MODELS = Path(__file__).with_name("models")


class Runner(Vocoder):
    """wavegrad-tf's `Vocoder`, for a TFLite file: by default `speech`, for Tacotron 2's mel."""

    def __init__(
        self,
        path: files.PathLike | None = None,
        threads: int = 1,
        *,
        mel: ConventionLike | None = None,
        restore: bool = True,
        layout: str | None = None,
    ) -> None:
        require(threads >= 1, f"threads must be at least 1, not {threads}")
        kind = None if mel is None else convention(mel)
        runtime = LiteRuntime(files.existing(path or _ready_for(kind or READY[0])), threads)
        super().__init__(runtime if restore else runtime.replace(sharpen=False), kind, layout)

    @classmethod
    def load(
        cls,
        path: files.PathLike | None = None,
        threads: int | None = None,
        *,
        mel: ConventionLike | None = None,
        restore: bool = True,
        layout: str | None = None,
    ) -> "Runner":
        """As `Vocoder.load`. Without a `path`, it takes the file of `speech` that suits `mel`."""
        return cls(path, 1 if threads is None else threads, mel=mel, restore=restore, layout=layout)


def _ready_for(mel: ConventionLike) -> Path:
    for name in READY:
        if convention(mel).differs_only_in_values(CONVENTIONS[name]):
            return _MODELS / f"{name}.tflite"
    raise InputError(
        f"no file comes ready for this mel, only for {', '.join(READY)} and their like; make one "
        "with `wavegrad-tf export tflite --mel`"
    )
