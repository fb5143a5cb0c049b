"""How often a mel's values show which axis is time, and the weights that would show it best.

python benchmarks/orientation.py FOLDER_OF_RECORDINGS [CLIPS]
"""

import collections
import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.special

from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel import orientation
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS

RATE = 24_000
NAMES = """wavegrad tacotron2 vocos bigvgan-44k cosyvoice3 rayhane styletts2 parallel-wavegan coqui
whisper kaldi torchaudio""".split()
KINDS = {name: CONVENTIONS[name] for name in NAMES}
KINDS["64 bands"] = dataclasses.replace(CONVENTIONS["tacotron2"], mels=64)
rng = np.random.default_rng(0)


def sounds(folder: str, clips: int) -> Iterator[tuple[str, np.ndarray]]:
    paths = sorted(Path(folder).rglob("*.flac"))
    for index in rng.permutation(len(paths))[:clips]:
        yield "speech", recordings.read(paths[index], RATE)[: 4 * RATE]
    time = np.arange(3 * RATE) / RATE
    for _ in range(clips // 5):  # So that a held note or a pause is not read wrongly.
        pitch, vibrato = np.exp(rng.uniform(4.5, 7)), rng.choice([0, 3e-4, 1e-3])
        phase = 2 * np.pi * pitch * (time + vibrato * np.sin(35 * time))
        note = sum(np.sin(k * phase) / k**1.5 for k in range(1, int(8000 / pitch)))
        noise = rng.normal(0, 10 ** rng.uniform(-4.5, -2), len(time))
        yield "notes, noise", np.float32(rng.choice([0, 0.03, 0.2]) * note + noise)


def excerpts(mel: np.ndarray, is_log: bool, lengths: list[int]) -> Iterator[np.ndarray]:
    """As it is, as smooth as a prediction, or normalised; from its start or from anywhere."""
    smooth = scipy.ndimage.gaussian_filter(mel, (rng.uniform(0.5, 2), rng.uniform(0.2, 1.2)))
    normalised = (mel - rng.uniform(0.7, 1) * mel.mean(0)) / (mel.std(0) + 0.1 * mel.std() + 1e-9)
    for length in (n for n in lengths if n <= len(mel)):
        first = rng.integers(len(mel) - length + 1) * (rng.random() > 0.3)
        yield (mel, mel, smooth, normalised)[rng.integers(3 + is_log)][first : first + length]


def main(folder: str, clips: str = "200") -> None:
    found = collections.defaultdict(list)
    for sound, audio in sounds(folder, int(clips)):
        for name, config in KINDS.items():
            rivals, mel = orientation.rivals(config), analyse(audio, RATE, config)[0]
            for part in excerpts(np.float64(mel), config.log != "none", [config.mels, *rivals]):
                contrast = orientation.contrast(part, config, rivals[len(part)])
                found[name if sound == "speech" else sound].append(contrast)
    print(f"{'':18}excerpts   right  unclear   wrong")
    for name, rows in found.items():
        odds = np.array(rows) @ orientation.WEIGHTS / orientation.SURE
        shares = np.mean([odds >= 1, np.abs(odds) < 1, odds <= -1], axis=1)
        print(f"{name:18}{len(odds):8}", *(f"{share:7.1%}" for share in shares))
    signs = np.concatenate(list(found.values()))
    best = scipy.optimize.minimize(
        lambda w: 1e-5 * w @ w - scipy.special.log_expit(signs @ w).mean(), orientation.WEIGHTS
    )
    print("the best weights:", best.x.round(1).tolist())


if __name__ == "__main__":
    main(*sys.argv[1:])
