"""What a runtime needs to know of a model. An export stores it, as `wavegrad_tf.json`."""

import dataclasses
import json
from typing import Any, NamedTuple

import msgspec

from . import files
from .betas import resolve_betas
from .errors import InputError
from .mel import bands
from .mel.conventions import name_of
from .mel.settings import MelConfig
from .schedules import NoiseSchedule
from .validation import Count, Whole

NAME, VERSION = "wavegrad_tf.json", 2
WINDOW_FRAMES, BLOCK_FRAMES = 1024, 16
# Where two windows differ in phase, a fade needs twice the length of an STFT's window.
FADE_FRAMES, PHASE_FADE_FRAMES = 2, 8
_DAMAGE = json.JSONDecodeError, UnicodeDecodeError, msgspec.ValidationError


class Windows(NamedTuple):
    """How a long mel is cut. All lengths are in frames."""

    context: Whole  # Spoken on each side of a block, and thrown away.
    fade: Whole  # From one block into the next.
    alignment: Count = 1  # Windows begin at multiples of this.
    length: Count = WINDOW_FRAMES  # The longest window.
    fixed: bool = False  # Every window has exactly that length.

    @property
    def look_ahead(self) -> int:
        return self.context + self.fade

    def exactly(self, frames: int) -> "Windows":
        """For a model that takes only this length. Context gives way, so that blocks advance."""
        alignment = self.alignment if frames >= 4 * self.alignment else 1
        fade = min(self.fade, frames // 4)
        context = min(self.context, (frames - alignment - fade) * 2 // 5)
        return Windows(context, fade, alignment, frames, fixed=True)


class Stream(NamedTuple):
    """The signature that takes a block and a state."""

    block_frames: Count | None  # None: any number.
    delay_frames: Whole
    state_size: Whole


@dataclasses.dataclass(frozen=True)
class Description:
    mel: MelConfig
    schedule: NoiseSchedule
    parameters: int
    needs_noise: bool  # Its TFLite file has that input.
    pitched: bool  # It follows the mel's pitch, so two windows of it differ in phase.
    windows: Windows
    stream: Stream | None
    config: dict[str, dict[str, Any]]  # Every setting, as a model of `config_version` stores it.
    config_version: int

    def goes_in_a_stream(self, frames: float) -> bool:
        """Or else in windows, for a mel of `frames`, which are infinite while it arrives."""
        if self.stream is None or self.stream.block_frames:
            return self.stream is not None  # A TFLite file sounds here just as it will in an app.
        return self.pitched and frames > self.windows.length

    @property
    def look_ahead(self) -> int:
        """The frames that must have arrived beyond a frame before its audio is final."""
        if self.stream and self.goes_in_a_stream(float("inf")):
            return self.stream.delay_frames
        return self.windows.look_ahead

    def to_json(self) -> bytes:
        """Its top level holds all that a client in any language needs."""
        mel, windows = self.mel, self.windows
        content = {
            "version": VERSION,
            "sample_rate": mel.sample_rate,
            "hop": mel.hop,
            "mels": mel.mels,
            "convention": name_of(mel),
            "iterations": len(self.schedule),
            "needs_noise": self.needs_noise,
            "pitched": self.pitched,
            "frames": windows.length if windows.fixed else None,
            "context_frames": windows.context,
            "fade_frames": windows.fade,
            "alignment_frames": windows.alignment,
            "window_frames": windows.length,
            "stream": self.stream and self.stream._asdict(),
            "silence": bands.silence(mel).tolist(),
            "parameters": self.parameters,
            "config": self.config,
            "config_version": self.config_version,
        }
        return json.dumps(content).encode()

    @classmethod
    def from_json(cls, text: bytes | str, source: files.PathLike) -> "Description":
        try:
            stored = json.loads(text)
            files.check_version(stored["version"], VERSION, source)
            stored = _from_version_1(stored) if stored["version"] == 1 else stored
            config, lengths = stored["config"], ("context", "fade", "alignment", "window")
            frames = [stored[f"{part}_frames"] for part in lengths]
            windows = msgspec.convert([*frames, bool(stored["frames"])], Windows)
            stream = stored["stream"] and list(Stream(**stored["stream"]))
            stream = msgspec.convert(stream, Stream | None)
            if windows.length < windows.context + windows.look_ahead + windows.alignment:
                raise TypeError  # No block would advance.
            return cls(
                MelConfig(**config["mel"]),
                NoiseSchedule(resolve_betas(config["diffusion"]["schedule"])),
                stored["parameters"],
                stored["needs_noise"],
                stored["pitched"],
                windows,
                stream,
                config,
                stored["config_version"],
            )
        except (*_DAMAGE, KeyError, TypeError):
            raise InputError(f"{source}: its {NAME} is damaged") from None


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    config, context = stored["config"], stored["context_frames"]
    pitched = config["diffusion"].get("pitched") or config["network"].get("family") == "harmonic"
    # The look-ahead stays. A longer fade is taken out of the context.
    ahead = context + min(FADE_FRAMES, context)
    fade = min(PHASE_FADE_FRAMES if pitched else FADE_FRAMES, ahead // 2)
    absent = {"window_frames": stored["frames"] or max(WINDOW_FRAMES, 8 * context), "stream": None}
    added = {"pitched": pitched, "context_frames": ahead - fade, "fade_frames": fade}
    return {**absent, **stored, **added, "config_version": 3}
