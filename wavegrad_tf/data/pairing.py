"""Finding the mel that an acoustic model predicted for each recording."""

import collections
import itertools
import operator
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.padding import find_padding
from wavegrad_tf.core.mel.reading import (
    MelFile,
    find_mels,
    is_mel_file,
    read_unjudged,
    without_tables,
)
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.data.alignment import gain, misalignment
from wavegrad_tf.data.corpus import walk

_TOLERANCE_FRAMES = 2
_WANTED = (
    "the mel must be teacher-forced, from this recording as it is, and of the model's convention"
)
# What other programs put around a recording's name: `mel-NAME`, `NAME-feats`, `NAME.wav` and so on.
_AFFIXES = re.compile(r"^(.+-mel-|mel[-_])|([-_.](mel|feats|(norm|raw)-feats|gen)|\.wav|\.flac)$")


def pair(
    listed: Mapping[Path, Path | None], source: files.PathLike | None, config: MelConfig
) -> dict[Path, MelFile | None]:
    """Each recording's mel: the one in `source` of the same name, or else the one in the list."""
    if source is None:
        return {path: MelFile.named(mel) if mel else None for path, mel in listed.items()}
    by_name = collections.defaultdict(list)
    for name, mel in _named_mels(files.existing(source), config):
        for spelling in {name, _AFFIXES.sub("", name)}:
            by_name[spelling].append(mel)
    shared = collections.Counter(path.stem for path in listed)
    return {path: _nearest(path, by_name[path.stem], shared[path.stem] > 1) for path in listed}


def read_pair(
    path: Path, mel: MelFile | None, audio: np.ndarray, config: MelConfig
) -> tuple[np.ndarray, float]:
    """A recording's mel, with a frame for each hop that it begins, and the gain to its level."""
    require(mel, f"{path}: it has no mel, or several of its name")
    frames = read_unjudged(mel or path, config)
    frames = frames[: len(np.trim_zeros(~find_padding(frames, config), "b"))]
    wanted = config.frames(len(audio))
    require(
        len(frames) and abs(len(frames) - wanted) <= _TOLERANCE_FRAMES,
        f"{path}: it has {wanted} frames, but {mel} has {len(frames)}; {_WANTED}",
    )
    recorded = analyse(audio, config.sample_rate, config)[0]
    problem = misalignment(frames, recorded, config)
    require(not problem, f"{path}: {mel} {problem}; {_WANTED}")
    places = np.minimum(np.arange(len(audio) // config.hop + 1), len(frames) - 1)
    return frames[places], gain(frames, recorded, config)


def _named_mels(source: Path, config: MelConfig) -> list[tuple[str, MelFile]]:
    paths = without_tables(walk(source)) if source.is_dir() else [source]
    found = []
    for path in filter(is_mel_file, paths):
        if path == source or path.suffix.lower() in (".ark", ".scp"):
            found += [(mel.key or path.stem, mel) for mel in find_mels(path, config)]
        else:
            found.append((path.stem, MelFile(path)))
    require(found, f"{source} holds no mels")
    return found


def _nearest(recording: Path, mels: list[MelFile], name_is_shared: bool) -> MelFile | None:
    """Where a name is not enough, the folders must be named alike too."""

    def likeness(mel: MelFile) -> int:
        folders, other = (path.absolute().parts[-2::-1] for path in (recording, mel.path))
        return len(list(itertools.takewhile(bool, map(operator.eq, folders, other))))

    best = max(map(likeness, mels), default=0)
    nearest = [mel for mel in mels if likeness(mel) == best]
    return nearest[0] if len(nearest) == 1 and (best or not name_is_shared) else None
