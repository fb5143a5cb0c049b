"""The mels that other programs' own config files describe."""

from pathlib import Path, PureWindowsPath
from typing import Any

from wavegrad_tf.config.mel import MelConfig
from wavegrad_tf.config.statistics import read_statistics
from wavegrad_tf.config.validation import require


def coqui_mel(audio: Any, folder: Path) -> MelConfig:
    require(
        audio.get("stft_pad_mode", "reflect") == "reflect" and audio.get("do_amp_to_db_mel", True),
        "of Coqui's mels, only logarithmic ones with reflect padding are supported",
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
        **scaling,
    )
