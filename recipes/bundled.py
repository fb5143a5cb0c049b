"""Trains a bundled model on several kinds of mel at once. Run it again to resume.

python recipes/bundled.py TRAIN RUN --preset tiny --steps 6000 [--init MODEL] [--mels DIR]

A foreign mel reaches the network as the mel of its warm start. So a crop of any kind can be turned
into an example of the network's own kind, and one `fit` learns them all.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import tensorflow as tf

from wavegrad_tf import Checkpoints, Config, WaveGrad, load_dataset
from wavegrad_tf.config import preset
from wavegrad_tf.core.mel.conventions import convention
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.data.preparing import prepare
from wavegrad_tf.legacy.bridge import network_mel

SHARES = {"tacotron2": 8, "wavegrad": 4, "vocos": 2, "rayhane": 1, "speecht5": 1}
PREDICTED_SHARE = 4


def examples(
    paths: list[Path], folder: Path, own: Config, kind: str, seed: int, mels: Path | None = None
) -> tf.data.Dataset:
    """Batches of `(mel, audio, start)` for a model with `own`, from mels of another `kind`."""
    mel, samples = convention(kind), own.training.crop_frames * own.mel.hop
    config = own.for_mel(mel).replace(crop_frames=-(-samples // mel.hop))
    listing = folder.with_suffix(".txt")
    listing.parent.mkdir(parents=True, exist_ok=True)
    listing.write_text("\n".join(str(path.absolute()) for path in paths))
    prepare(listing, folder, config, mels=mels)

    def as_own(given: tf.Tensor, audio: tf.Tensor, start: tf.Tensor, *_: tf.Tensor) -> tuple:
        audio, start = audio[:, :samples], start[:, :samples]
        return network_mel(config, given, start), audio, start

    return load_dataset(folder, config, seed=seed).map(as_own)


def mixture(
    recordings: Path, folder: Path, own: Config, seed: int, mels: Path | None
) -> tf.data.Dataset:
    """Deals the recordings out to the kinds of mel. A fifth also go with their own in `mels`."""
    paths, kinds = find_recordings(recordings), np.repeat(list(SHARES), list(SHARES.values()))
    dealt = list(zip(paths, itertools.cycle(kinds)))
    parts = [
        examples([path for path, to in dealt if to == kind], folder / kind, own, kind, seed)
        for kind in SHARES
    ]
    shares = list(SHARES.values())
    if mels:
        paired = [path for path in paths if (mels / f"{path.stem}.npy").exists()][::5]
        parts.append(examples(paired, folder / "predicted", own, "tacotron2", seed, mels))
        shares.append(PREDICTED_SHARE)
    return tf.data.Dataset.sample_from_datasets(parts, np.divide(shares, sum(shares)), seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("run", type=Path)
    parser.add_argument("--preset", default="device")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--rate", type=float, default=2e-3, help="the peak learning rate")
    parser.add_argument("--init", help="a model whose weights to begin with")
    parser.add_argument("--data", type=Path, help="for the prepared data, if not in RUN")
    parser.add_argument("--mels", type=Path, help="smooth Tacotron 2 mels of some recordings")
    given = parser.parse_args()
    settings = {"learning_rate": given.rate, "decay_steps": given.steps, "average_decay": 0.99}
    settings |= {"crop_frames": 48, "batch_size": 4}
    # Both models learn from the same starts, between those that each makes when it speaks.
    config = preset(given.preset).replace(settings, warm_start=8, low_band_start=40)
    model = WaveGrad(config)
    if given.init:
        model.adopt(WaveGrad.load(given.init).denoiser)
    model.compile()

    folder, seed = given.data or given.run / "data", len(list(given.run.glob("checkpoints/*")))
    data = mixture(given.recordings, folder, config, seed, given.mels)
    saving = [Checkpoints(given.run)]
    model.fit(data, steps=given.steps, steps_per_epoch=250, callbacks=saving, verbose=2)
    model.for_inference(**preset(given.preset).to_dict()).save(given.run / "model.keras")


if __name__ == "__main__":
    main()
