"""What a mel spectrogram's numbers mean."""

import dataclasses
from typing import Literal

from wavegrad_tf.config.validation import check_at_least, check_types, require


@dataclasses.dataclass(frozen=True)
class MelConfig:
    """A mel convention. The defaults are the paper's, and Slaney and ln where it is silent.

    A value is `(clip(log_gain * log(max(band, floor)) + log_offset) - mean) / deviation`, where
    `band` is a triangular filter's sum over `|STFT| ** power`, with a periodic Hann window.
    """

    sample_rate: int = 24_000
    fft: int = 2048
    window: int = 1200
    hop: int = 300
    mels: int = 128
    fmin_hz: float = 20.0
    fmax_hz: float | None = None  # None: half the sample rate.
    scale: Literal["slaney", "htk"] = "slaney"  # Slaney's filters have equal area, HTK's peak at 1.
    # Frame t is centred on sample t * hop, or, when "shifted", half a hop later.
    framing: Literal["centred", "centred-drop-last", "shifted"] = "centred"
    preemphasis: float = 0.0
    unit_window: bool = False  # Divide the window by its L2 norm.
    power: int = 1
    power_epsilon: float = 0.0  # Added to |STFT|².
    log: Literal["ln", "log10"] = "ln"
    floor: float = 1e-5  # 0: no floor, and an empty band's logarithm reads 0.
    log_gain: float = 1.0
    log_offset: float = 0.0
    clip: tuple[float, ...] | None = None  # Lowest and highest value.
    mean: tuple[float, ...] | None = None  # One for each band.
    deviation: tuple[float, ...] | None = None
    padding: Literal["reflect", "zeros"] = "reflect"  # Beyond both ends of a clip.
    floor_added: bool = False  # log(band + floor), instead of the larger of the two.
    filter_rate: int | None = None  # The rate that the filters were built for, if it is another.

    def __post_init__(self) -> None:
        check_types(self)
        check_at_least(self, 1, "sample_rate", "fft", "window", "hop", "mels")
        check_at_least(self, 0, "fmin_hz", "floor", "power_epsilon", "preemphasis")
        require(self.sample_rate <= 384_000, f"sample_rate is above 384000: {self.sample_rate}")
        require(
            self.hop < self.window <= self.fft <= 32_768,
            f"hop < window <= fft <= 32768 must hold, but they are "
            f"{self.hop}, {self.window} and {self.fft}",
        )
        require(self.fft % 2 == self.window % 2 == 0, "fft and window must be even")
        require(self.mels <= self.fft // 2, f"{self.mels} mels need an fft of at least twice that")
        require(
            self.fmin_hz < self.top_hz <= self.sample_rate / 2,
            f"fmin_hz < fmax_hz <= sample_rate / 2 must hold, but they are "
            f"{self.fmin_hz:g}, {self.top_hz:g} and {self.sample_rate / 2:g}",
        )
        require(
            (self.filter_rate or 0) > 0 or self.filter_rate is None, "filter_rate must be positive"
        )
        require(self.floor or not self.floor_added, "floor_added needs a floor above 0")
        require(self.power in (1, 2), f"power must be 1 or 2, not {self.power}")
        require(self.log_gain > 0, f"log_gain must be positive, not {self.log_gain}")
        require(self.preemphasis < 1, f"preemphasis must be below 1, not {self.preemphasis}")
        if self.clip is not None:
            require(len(self.clip) == 2 and self.clip[0] < self.clip[1], "clip must be [low, high]")
        if self.mean is not None or self.deviation is not None:
            require(
                len(self.mean or ()) == len(self.deviation or ()) == self.mels,
                f"mean and deviation must each hold {self.mels} values, one for each band",
            )
            require(min(self.deviation or ()) > 0, "every deviation must be positive")

    @property
    def top_hz(self) -> float:
        return self.sample_rate / 2 if self.fmax_hz is None else self.fmax_hz

    @property
    def lead(self) -> int:
        """Samples of a frame's window that come before the frame's own hop of audio."""
        return (self.window - self.hop + 1) // 2 if self.framing == "shifted" else self.window // 2

    @property
    def span(self) -> int:
        """Hops of audio that one window touches."""
        return -(-self.lead // self.hop) + -(-(self.window - self.lead) // self.hop)

    def differs_only_in_values(self, other: "MelConfig") -> bool:
        """Whether each band's value in one follows from its value in the other."""
        return self._analysis() == other._analysis()

    def _analysis(self) -> "MelConfig":
        """Without the compression, and without what only decides the outermost frames."""
        names = ["log", "log_gain", "log_offset", "clip", "mean", "deviation", "padding"]
        names += ["floor"] * (not self.floor_added) + ["framing"] * (self.framing != "shifted")
        plain = {name: getattr(MelConfig, name) for name in names}
        return dataclasses.replace(self, fmax_hz=self.top_hz, **plain)

    def frames(self, samples: int) -> int:
        """The number of frames in the mel of `samples` samples."""
        return samples // self.hop + (self.framing == "centred")
