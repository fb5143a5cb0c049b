"""What a mel spectrogram's numbers mean."""

import dataclasses
from typing import Literal

from ..errors import require
from ..validation import Count, Fraction, Positive, Real, Size, check_types

MAX_BANDS = 512
_MAX_HOPS_AN_FFT, _MAX_FRAME_RATE = 64, 2000


@dataclasses.dataclass(frozen=True)
class MelConfig:
    """A mel convention. The defaults are the paper's, and Slaney and ln where it is silent.

    A value is `(clip(log_gain * log(max(band, floor)) + log_offset) - mean) / deviation`, where
    `band` is a triangular filter's sum over `|STFT| ** power`.
    """

    sample_rate: Count = 24_000
    fft: Count = 2048
    window: Count = 1200
    hop: Count = 300
    mels: Count = 128
    fmin_hz: Size = 20.0
    fmax_hz: Real | None = None  # None: half the sample rate.
    scale: Literal["slaney", "htk", "kaldi"] = "slaney"  # Kaldi's triangles are straight in mels.
    # Frame t is centred on sample t * hop, or, when "shifted", half a hop later. The last two
    # begin there, with an FFT's or a window's length; Kaldi also takes each frame's mean away.
    framing: Literal["centred", "centred-drop-last", "shifted", "unpadded", "kaldi"] = "centred"
    preemphasis: Fraction = 0.0
    unit_window: bool = False  # Divide the window by its L2 norm.
    power: int = 1
    power_epsilon: Size = 0.0  # Added to |STFT|².
    log: Literal["ln", "log10", "none"] = "ln"
    floor: Size = 1e-5  # 0: no floor, and an empty band's logarithm reads 0.
    log_gain: Positive = 1.0
    log_offset: Real = 0.0
    clip: tuple[Real, ...] | None = None  # Lowest and highest value.
    mean: tuple[Real, ...] | None = None  # One for each band.
    deviation: tuple[Real, ...] | None = None
    padding: Literal["reflect", "zeros"] = "reflect"  # Beyond both ends of a clip.
    floor_added: bool = False  # log(band + floor), instead of the larger of the two.
    filter_rate: Count | None = None  # The rate that the filters were built for, if it is another.
    norm: Literal["area", "peak"] | None = None  # What the filters have alike. None: their scale's.
    window_shape: Literal["hann", "symmetric-hann", "hamming", "povey"] = "hann"
    top_db: Positive | None = None  # No band lies further than this below a clip's loudest.

    def __post_init__(self) -> None:
        check_types(self)
        require(self.sample_rate <= 384_000, f"sample_rate is above 384000: {self.sample_rate}")
        require(
            self.hop < self.window <= self.fft <= 32_768,
            f"hop < window <= fft <= 32768 must hold, but they are "
            f"{self.hop}, {self.window} and {self.fft}",
        )
        require(self.fft % 2 == 0, f"fft must be even, not {self.fft}")
        if self.norm == ("area" if self.scale == "slaney" else "peak"):
            object.__setattr__(self, "norm", None)
        require(
            self.log != "none" or (self.floor and not self.clip),
            "a mel without a logarithm needs a floor above 0, and no clip",
        )
        require(self.mels <= self.fft // 2, f"{self.mels} mels need an fft of at least twice that")
        require(
            self.fmin_hz < self.top_hz <= self.sample_rate / 2,
            f"fmin_hz < fmax_hz <= sample_rate / 2 must hold, but they are "
            f"{self.fmin_hz:g}, {self.top_hz:g} and {self.sample_rate / 2:g}",
        )
        require(self.floor or not self.floor_added, "floor_added needs a floor above 0")
        require(self.power in (1, 2), f"power must be 1 or 2, not {self.power}")
        if self.clip is not None:
            require(len(self.clip) == 2 and self.clip[0] < self.clip[1], "clip must be [low, high]")
        if self.mean is not None or self.deviation is not None:
            require(
                len(self.mean or ()) == len(self.deviation or ()) == self.mels,
                f"mean and deviation must each hold {self.mels} values, one for each band",
            )
            require(all(self.deviation or ()), "no deviation may be 0")

    def check_limits(self) -> None:
        """Refuses what no acoustic model makes, and what would take minutes or gigabytes."""
        require(self.mels <= MAX_BANDS, f"a mel may have {MAX_BANDS} bands, not {self.mels}")
        least = max(-(-self.fft // _MAX_HOPS_AN_FFT), -(-self.sample_rate // _MAX_FRAME_RATE))
        require(
            self.hop >= least,
            f"hop must be at least {least}, not {self.hop}: the limits are {_MAX_HOPS_AN_FFT} hops "
            f"to an FFT, and {_MAX_FRAME_RATE} frames a second",
        )

    @property
    def top_hz(self) -> float:
        return self.sample_rate / 2 if self.fmax_hz is None else self.fmax_hz

    @property
    def lead(self) -> int:
        """Samples of a frame's window that come before the frame's own hop of audio."""
        return (self.window + 1) // 2 - (0 if self.is_centred else (self.hop + 1) // 2)

    @property
    def is_centred(self) -> bool:
        return self.framing.startswith("centred")

    @property
    def has_equal_areas(self) -> bool:
        return self.norm == "area" or (self.norm is None and self.scale == "slaney")

    @property
    def skip(self) -> int:
        """Samples of a clip before its first frame's own hop. Without padding, they have none."""
        starts = {"unpadded": (self.fft - self.window) // 2, "kaldi": 0}
        return starts[self.framing] + self.lead if self.framing in starts else 0

    @property
    def shortest(self) -> int:
        """The samples that a first frame needs. Each further one takes a hop."""
        lengths = {"centred": 0, "unpadded": self.fft, "kaldi": self.window}
        return lengths.get(self.framing, self.hop)

    @property
    def span(self) -> int:
        """Hops of audio that one window touches."""
        return -(-self.lead // self.hop) + -(-(self.window - self.lead) // self.hop)

    def differs_only_in_values(self, other: "MelConfig") -> bool:
        """Whether each band's value in one follows from its value in the other."""
        return self._analysis() == other._analysis()

    def _analysis(self) -> "MelConfig":
        """Without the compression, and without what only decides the outermost frames."""
        names = ["log", "log_gain", "log_offset", "clip", "mean", "deviation", "padding", "top_db"]
        names += ["floor"] * (not self.floor_added) + ["framing"] * self.is_centred
        plain = {name: getattr(MelConfig, name) for name in names}
        return dataclasses.replace(self, fmax_hz=self.top_hz, **plain)

    def frames(self, samples: int) -> int:
        """The number of frames in the mel of `samples` samples."""
        return (samples - self.shortest) // self.hop + 1
