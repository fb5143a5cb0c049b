"""The systems' audio, matched by name and made alike in all but its quality."""

import collections
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyloudnorm

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require, some, warn
from wavegrad_tf.core.files import recordings
from wavegrad_tf.data.corpus import find_recordings

LONGEST_SECONDS = 60
_LOUDNESS_LUFS, _HIGHEST_PEAK = -23.0, 0.98


def match(folders: Mapping[str, files.PathLike]) -> dict[str, list[Path]]:
    """Each clip that all systems have, with their files of it."""
    found = {system: _by_name(folder) for system, folder in folders.items()}
    everyones = set.intersection(*map(set, found.values()))
    first = "; ".join(f"{system} has {some(clips, 3)}" for system, clips in found.items())
    require(everyones, f"no file name is in every folder: {first}")
    anyones = set().union(*found.values())
    for system, clips in found.items():
        if missing := sorted(anyones - clips.keys()):
            warn(f"{system} lacks {some(missing)}, which no system is rated on")
    return {clip: [clips[clip] for clips in found.values()] for clip in sorted(everyones)}


def _by_name(folder: files.PathLike) -> dict[str, Path]:
    """By stem. Where several files share one, as speakers' folders do, by folder and stem."""
    paths = find_recordings(folder)
    stems = collections.Counter(path.stem for path in paths)
    named: dict[str, Path] = {}
    for path in paths:
        name = path.stem if stems[path.stem] == 1 else f"{path.parent.name}/{path.stem}"
        name = unicodedata.normalize("NFC", name)
        require(name not in named, f"{named.get(name)} and {path} have one name; remove one")
        named[name] = path
    return named


def levelled(paths: Sequence[Path], rate: int) -> list[np.ndarray]:
    """The systems' versions of a clip, of one loudness (ITU-R BS.1770) and one length."""
    versions = []
    for path in paths:
        audio = recordings.read(path, rate, LONGEST_SECONDS).astype(np.float64)
        measured = np.pad(audio, (0, max(rate // 2 - len(audio), 0)))  # The meter needs 400 ms.
        peak = np.abs(audio).max()
        require(peak > 1e-5, f"{path} is silent, so it has no loudness to match")
        # At full scale, as the meter ignores all below a fixed level.
        lufs = pyloudnorm.Meter(rate).integrated_loudness(measured / peak)
        versions.append(audio / peak * 10 ** ((_LOUDNESS_LUFS - lufs) / 20))
    # If one would clip, all are turned down, so that the level gives none away.
    gain = min(_HIGHEST_PEAK / max(np.abs(audio).max() for audio in versions), 1)
    samples = max(map(len, versions))
    return [np.pad(gain * audio, (0, samples - len(audio))) for audio in versions]
