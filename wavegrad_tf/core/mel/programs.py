"""The mel in each program's config, as that program's own code makes it."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

from ..errors import InputError, require, warn
from .settings import MelConfig
from .statistics import read_statistics

Found = tuple[MelConfig, bool] | None  # The mel, and whether it needs statistics that it lacks.

_HIFIGAN = ("sampling_rate", "n_fft", "win_size", "hop_size", "num_mels", "fmin", "fmax")
_DIFFSINGER = ("audio_sample_rate", "fft_size", "win_size", "hop_size", "audio_num_mel_bins")
DIFFSINGER_KEYS = {*_DIFFSINGER, "fmin", "fmax"}
_SHIFTED: dict[str, Any] = {"framing": "shifted", "power_epsilon": 1e-9}
_MOST_REFERENCES = 20
_BY_ITSELF = "it normalises each utterance by itself, which cannot be undone"


@dataclasses.dataclass(frozen=True)
class Source:
    content: dict[str, Any]
    folder: Path
    has_statistics: bool

    def section(self, *paths: str) -> "_Section | None":
        """The first of these dotted paths that is a mapping."""
        found = (own for own in map(self._at, paths) if isinstance(own, dict))
        return next((_Section(own, self) for own in found), None)

    def resolved(self, value: Any) -> Any:
        """With any reference such as `${model.n_fft}` followed. Nothing is ever computed."""
        for _ in range(_MOST_REFERENCES):
            if not (isinstance(value, str) and "${" in value):
                return value
            name = re.fullmatch(r"\$\{([\w.]+)\}", value.strip())
            if not name or self._at(name[1], KeyError) is KeyError:
                break
            value = self._at(name[1])
        raise InputError(f"the reference {value} cannot be followed; write its value instead")

    def _at(self, path: str, missing: Any = None) -> Any:
        value: Any = self.content
        for key in filter(None, path.split(".")):
            value = value.get(key, missing) if isinstance(value, dict) else missing
        return value


class _Section(dict[str, Any]):
    def __init__(self, values: dict[str, Any], source: Source) -> None:
        super().__init__(values)
        self._source = source

    def __getitem__(self, key: str) -> Any:
        return self._source.resolved(super().__getitem__(key))

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def _mel(values: list[Any], **more: Any) -> MelConfig:
    """`values` are the rate, FFT, window, hop, bands, and the lowest and highest Hz."""
    return MelConfig(*values, **more)


def _hifigan(source: Source, path: str = "") -> Found:
    own = source.section(path)
    if own and own.keys() >= set(_HIFIGAN[:5]):
        return _mel([own[name] for name in _HIFIGAN], **_SHIFTED), False
    return None


def _parallel_wavegan(source: Source) -> Found:
    own = source.content
    if not own.keys() >= {"sampling_rate", "fft_size", "hop_size", "num_mels"}:
        return None
    require(own.get("window", "hann") == "hann", "only a Hann window is supported")
    if own.get("log_base", 10) != 10:
        warn("ParallelWaveGAN's preprocessing ignores log_base, so the mel is taken as log10")
    rate, fft = own.get("sampling_rate_for_feats", own["sampling_rate"]), own["fft_size"]
    sizes = fft, own.get("win_length") or fft, own["hop_size"] * rate // own["sampling_rate"]
    bands = own["num_mels"], own.get("fmin") or 0, own.get("fmax")
    return _mel([rate, *sizes, *bands], log="log10", floor=1e-10), True


def _coqui(source: Source) -> Found:
    if not (audio := source.section("audio")) or "num_mels" not in audio:
        return None
    if source.content.get("model") in ("vits", "delightful_tts"):  # They make their own mels.
        names = ("sample_rate", "fft_size", "win_length", "hop_length", "num_mels")
        edges = audio.get("mel_fmin") or 0, audio.get("mel_fmax")
        values = [*(audio[name] for name in names), *edges]
        return _mel(values, framing="shifted", power_epsilon=1e-6), False
    own = {**audio, "signal_norm": False} if source.has_statistics else audio
    return coqui_mel(own, source.folder), False


def coqui_mel(audio: Any, folder: Path) -> MelConfig:
    """From the section `audio` of a config that lies in `folder`."""
    padding = audio.get("stft_pad_mode", "reflect")
    require(
        padding in ("reflect", "constant") and audio.get("do_amp_to_db_mel", True),
        "of Coqui's mels, only logarithmic ones with reflect or constant padding are supported",
    )
    rate, window, hop = audio["sample_rate"], audio.get("win_length", 0), audio.get("hop_length")
    if hop is None:
        window = int(audio["frame_length_ms"] / 1000 * rate)
        hop = int(window * audio["frame_shift_ms"] / audio["frame_length_ms"])
    gain = audio.get("spec_gain", 20)
    scaling: dict[str, Any] = {}
    if audio.get("signal_norm", True) and audio.get("stats_path"):
        # The stated path is one on its author's machine.
        names = (PureWindowsPath(audio["stats_path"]).name, "scale_stats.npy")
        found = [folder / name for name in names if (folder / name).is_file()]
        require(found, f"the config asks for per-band statistics; put scale_stats.npy in {folder}")
        scaling = read_statistics(found[0])
    elif audio.get("signal_norm", True):
        high, least = audio.get("max_norm", 4.0), audio.get("min_level_db", -100)
        low = -high if audio.get("symmetric_norm", True) else 0
        per_db = (high - low) / -least
        gain *= per_db
        scaling = {"log_offset": low - per_db * (audio.get("ref_level_db", 20) + least)}
        scaling["clip"] = (low, high) if audio.get("clip_norm", True) else None
    return MelConfig(
        rate,
        audio["fft_size"],
        window,
        hop,
        audio["num_mels"],
        audio.get("mel_fmin") or 0,
        audio.get("mel_fmax"),
        preemphasis=audio.get("preemphasis") or 0,
        log="ln" if audio.get("log_func") == "np.log" else "log10",
        floor=1e-8 if "log_func" in audio else 1e-5,  # Configs of 2020 have no `log_func`.
        log_gain=gain,
        padding="reflect" if padding == "reflect" else "zeros",
        **scaling,
    )


def _f5(source: Source) -> Found:
    if not (own := source.section("model.mel_spec")):
        return None
    names = ("target_sample_rate", "n_fft", "win_length", "hop_length", "n_mel_channels")
    kind, settings = own.get("mel_spec_type", "vocos"), [*(own[name] for name in names), 0]
    require(kind in ("vocos", "bigvgan"), f"mel_spec_type must be vocos or bigvgan, not {kind!r}")
    more: dict[str, Any] = _SHIFTED if kind == "bigvgan" else {"scale": "htk"}
    return _mel(settings, **more), False


def _diffsinger(source: Source) -> Found:
    own = source.content
    if "audio_num_mel_bins" not in own:
        return None
    values = [own[name] for name in (*_DIFFSINGER, "fmin", "fmax")]
    return _mel(
        values, framing="shifted", log="ln" if own.get("mel_base") == "e" else "log10"
    ), False


def _espnet(source: Source) -> Found:
    if (own := source.section("feats_extract_conf")) is None:
        return None
    kind = source.content.get("feats_extract", "fbank")
    require(kind == "fbank", f"its feats_extract is {kind}, which is no mel")
    require(source.content.get("normalize") != "utterance_mvn", _BY_ITSELF)
    require(not own.get("normalized"), "a normalized STFT is not supported")
    rate, fft = str(own.get("fs", 16_000)).lower(), own.get("n_fft", 1024)
    padding, window = own.get("pad_mode", "reflect"), own.get("window", "hann")
    hz = round(float(rate[:-1]) * 1000) if rate.endswith("k") else int(rate)
    sizes = fft, own.get("win_length") or fft, own.get("hop_length", 256), own.get("n_mels", 80)
    mel = _mel(
        [hz, *sizes, own.get("fmin", 80) or 0, own.get("fmax", 7600)],
        scale="htk" if own.get("htk") else "slaney",
        norm="area",
        framing="centred" if own.get("center", True) else "unpadded",
        padding="zeros" if padding == "constant" else padding,
        window_shape=window,
        log="log10",
        floor=1e-10,
    )
    if source.content.get("normalize") != "global_mvn" or source.has_statistics:
        return mel, False
    # The stated path is from its recipe's folder, which is above the config's.
    how = source.section("normalize_conf")
    stated = Path((how and how.get("stats_file")) or "feats_stats.npz")
    folder = source.folder.absolute()
    for path in (*(up / stated for up in (folder, *folder.parents)), folder / stated.name):
        if path.is_file():
            statistics: Any = read_statistics(path, mel.mels)
            return dataclasses.replace(mel, **statistics), False
    return mel, True


def _nemo(source: Source) -> Found:
    if not (own := source.section("model.preprocessor", "preprocessor")):
        return None
    require(own.get("normalize", "per_feature") in (None, False, "NA"), _BY_ITSELF)
    rate = own.get("sample_rate", 16_000)
    window = own.get("n_window_size") or int(own.get("window_size", 0.02) * rate)
    hop = own.get("n_window_stride") or int(own.get("window_stride", 0.01) * rate)
    guard, is_log = own.get("log_zero_guard_value", 2.0**-24), own.get("log", True)
    require(own.get("window", "hann") == "hann", "only a Hann window is supported")
    mel = MelConfig(
        rate,
        own.get("n_fft") or 2 ** (window - 1).bit_length(),
        window,
        hop,
        own.get("features", 64),
        own.get("lowfreq") or 0,
        own.get("highfreq") or None,
        norm="area" if own.get("mel_norm", "slaney") else "peak",
        framing="shifted" if own.get("exact_pad") else "centred",
        window_shape="symmetric-hann",
        preemphasis=own.get("preemph", 0.97) or 0,
        power=own.get("mag_power", 2),
        log="ln" if is_log else "none",
        floor={"tiny": 2.0**-126, "eps": 2.0**-23}.get(guard, guard),
        floor_added=bool(is_log) and own.get("log_zero_guard_type", "add") == "add",
    )
    return mel, False


READERS: dict[str, Callable[[Source], Found]] = {
    "HiFi-GAN": _hifigan,
    "ParallelWaveGAN": _parallel_wavegan,
    "Coqui": _coqui,
    "CosyVoice": lambda source: _hifigan(source, "feat_extractor"),
    "F5-TTS": _f5,
    "DiffSinger": _diffsinger,
    "ESPnet2": _espnet,
    "NeMo": _nemo,
}
