"""The mel that a file describes: in our own settings, or as another program's config."""

import math
from pathlib import Path, PureWindowsPath
from typing import Any

from wavegrad_tf import files
from wavegrad_tf.config.mel import MelConfig
from wavegrad_tf.config.statistics import read_statistics
from wavegrad_tf.config.validation import from_settings, require
from wavegrad_tf.errors import InputError

_FIRST_SETTINGS = ("sample_rate", "fft", "window", "hop", "mels", "fmin_hz", "fmax_hz")
_HIFIGAN_KEYS = {"sampling_rate", "n_fft", "win_size", "hop_size", "num_mels"}
_PARALLEL_WAVEGAN_KEYS = {"sampling_rate", "fft_size", "hop_size", "num_mels"}


def read_mel_config(path: Path) -> tuple[MelConfig, bool]:
    """The mel, and whether its program normalises it by statistics that the file lacks."""
    content = files.read_json(path) if path.suffix.lower() == ".json" else files.read_yaml(path)
    require(content and isinstance(content, dict), f"{path} must map settings to their values")
    try:
        if content.keys() >= _HIFIGAN_KEYS:
            return _hifigan_mel(content), False
        if content.keys() >= _PARALLEL_WAVEGAN_KEYS:
            return _parallel_wavegan_mel(content), True
        if isinstance(content.get("audio"), dict):
            return coqui_mel(content["audio"], path.parent), False
        for section in ("config", "mel"):  # As in `info --json`, and in a file for `--config`.
            content = content[section] if isinstance(content.get(section), dict) else content
        return from_settings(MelConfig, content), False
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path} lacks the setting {error}") from None
    except (TypeError, ArithmeticError) as error:
        raise InputError(f"{path}: a setting has a value that cannot be used ({error})") from None


def _hifigan_mel(config: dict[str, Any]) -> MelConfig:
    names = ("sampling_rate", "n_fft", "win_size", "hop_size", "num_mels", "fmin", "fmax")
    settings = dict(zip(_FIRST_SETTINGS, (config[name] for name in names), strict=True))
    return MelConfig(**settings, framing="shifted", power_epsilon=1e-9)


def _parallel_wavegan_mel(config: dict[str, Any]) -> MelConfig:
    require(config.get("window", "hann") == "hann", "only a Hann window is supported")
    rate, base = config["sampling_rate"], config.get("log_base", 10)
    own_rate = config.get("sampling_rate_for_feats", rate)
    return MelConfig(
        own_rate,
        config["fft_size"],
        config.get("win_length") or config["fft_size"],
        config["hop_size"] * own_rate // rate,
        config["num_mels"],
        config.get("fmin") or 0,
        config.get("fmax"),
        log="log10" if base == 10 else "ln",
        floor=1e-10,
        log_gain=1 if base in (10, None) else 1 / math.log(base),
    )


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
