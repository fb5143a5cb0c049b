"""Scoring clips, and the means over them."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy.stats

from wavegrad_tf.core.errors import require
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.evaluation import metrics
from wavegrad_tf.evaluation.baseline import plain_griffin_lim

BASELINE = "griffin-lim"
MAX_SECONDS = 600
LABELS = {
    "ls_mse": ("LS-MSE ↓", 3),
    "mcd": ("MCD dB ↓", 2),
    "ffe": ("FFE % ↓", 1),
    "pesq": ("PESQ ↑", 2),
    "stoi": ("STOI ↑", 3),
    "repetition": ("repetition ↓", 2),
    "clipping": ("clipped % ↓", 2),
    "clicks": ("clicks/min ↓", 1),
    "whistle": ("whistle dB ↓", 1),
    "rumble": ("rumble dB ↓", 1),
    "spectrum": ("spectrum dB ↓", 1),
    "rtf": ("RTF ↓", 3),
}

Scores = dict[str, dict[str, float]]  # By system, then by metric. NaN: not measurable.


@dataclasses.dataclass
class Clip:
    """A recording, what each system made of it, and their scores."""

    recording: np.ndarray
    mel: np.ndarray
    outputs: dict[str, np.ndarray]
    scores: Scores


def score_clip(
    path: Path,
    config: MelConfig,
    systems: Mapping[str, Callable[[np.ndarray], np.ndarray] | Path],
    seed: int = 0,
) -> Clip:
    """Scores each system, a function of the mel or a finished file, and plain Griffin-Lim."""
    rate = config.sample_rate
    recording = recordings.read(path, rate, MAX_SECONDS)
    mel = analyse(recording, rate, config, cover=True)[0]
    clip = Clip(recording, mel, {}, {})
    for name, system in {
        **systems,
        BASELINE: lambda mel: plain_griffin_lim(mel, config, seed),
    }.items():
        began = time.perf_counter()
        audio = (
            recordings.read(system, rate, MAX_SECONDS) if isinstance(system, Path) else system(mel)
        )
        rtf = (
            math.nan
            if isinstance(system, Path)
            else (time.perf_counter() - began) * rate / len(audio)
        )
        require(
            not isinstance(system, Path) or abs(len(audio) - len(recording)) <= 0.1 * rate,
            f"{system} lasts {len(audio) / rate:.2f} s, and {path} {len(recording) / rate:.2f} s; "
            "the metrics need the two aligned",
        )
        audio = np.pad(audio[: len(recording)], (0, max(len(recording) - len(audio), 0)))
        clip.outputs[name] = audio
        measured = {
            key: metric(recording, audio, rate) for key, metric in metrics.available().items()
        }
        clip.scores[name] = {**measured, "rtf": rtf}
    return clip


def summarise(clips: Sequence[Scores]) -> dict[str, dict[str, dict[str, float]]]:
    """The mean of each metric for each system, its 95% interval's half-width, and its clips."""
    return {
        system: {key: mean_and_interval([clip[system][key] for clip in clips]) for key in scores}
        for system, scores in clips[0].items()
    }


def mean_and_interval(values: Sequence[float]) -> dict[str, float]:
    known = np.array([value for value in values if not math.isnan(value)])
    count = len(known)
    interval = (
        scipy.stats.t.ppf(0.975, count - 1) * scipy.stats.sem(known) if count > 1 else math.nan
    )
    return {
        "mean": float(known.mean()) if count else math.nan,
        "ci95": float(interval),
        "clips": count,
    }


def cell(key: str, mean: float, ci95: float = math.nan, **_: float) -> str:
    """A value as a table shows it."""
    digits = LABELS[key][1]
    text = "-" if math.isnan(mean) else f"{mean:.{digits}f}"
    return text if math.isnan(ci95) else f"{text} ± {ci95:.{digits}f}"
