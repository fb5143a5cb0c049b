"""Trains a bundled model on several kinds of mel at once. Run it again to resume.

python recipes/bundled.py TRAIN RUN --preset tiny --steps 6000 [--init MODEL ...] [--data FOLDER]

A foreign mel reaches the network as the mel of its warm start. So a crop of any kind can be turned
into an example of the network's own kind, and one `fit` learns them all.
"""

import argparse
from pathlib import Path

import tensorflow as tf

from wavegrad_tf import Checkpoints, Config, WaveGrad, load_dataset
from wavegrad_tf.config import preset
from wavegrad_tf.config.conventions import convention
from wavegrad_tf.diffusion.bridge import network_mel
from wavegrad_tf.training.preparing import prepare

SHARES = {"tacotron2": 0.7, "wavegrad": 0.3}


def examples(recordings: Path, data: Path, own: Config, kind: str, seed: int) -> tf.data.Dataset:
    """Batches of `(mel, audio, start)` for a model with `own`, from mels of another `kind`."""
    mel, samples = convention(kind), own.training.crop_frames * own.mel.hop
    config = own.for_mel(mel).replace(crop_frames=-(-samples // mel.hop))
    prepare(recordings, data / kind, config)

    def as_own(given: tf.Tensor, audio: tf.Tensor, start: tf.Tensor) -> tuple[tf.Tensor, ...]:
        audio, start = audio[:, :samples], start[:, :samples]
        return network_mel(config, given, start), audio, start

    return load_dataset(data / kind, config, seed=seed).map(as_own)


def take_over(model: WaveGrad, source: WaveGrad) -> None:
    """Copies the network and the equaliser, each if `source` has one of the same shape."""

    def parts(own: WaveGrad) -> tuple[list, list]:
        last = own.denoiser.equaliser.weights if own.denoiser.equaliser else []
        return own.denoiser.weights[: -len(last) or None], last

    for ours, theirs in zip(parts(model), parts(source), strict=True):
        if [weight.shape for weight in ours] == [weight.shape for weight in theirs]:
            for weight, value in zip(ours, theirs, strict=True):
                weight.assign(value)
    model.adopt(model.denoiser)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("run", type=Path)
    parser.add_argument("--preset", default="device")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--rate", type=float, default=2e-3, help="the peak learning rate")
    parser.add_argument("--init", nargs="*", default=[], help="models whose weights to begin with")
    parser.add_argument("--data", type=Path, help="for the prepared data, if not in RUN")
    given = parser.parse_args()
    settings = {"learning_rate": given.rate, "decay_steps": given.steps, "average_decay": 0.99}
    settings |= {"crop_frames": 48, "batch_size": 4}
    # Both models learn from the same starts, between those that each makes when it speaks.
    config = preset(given.preset).replace(settings, warm_start=8, low_band_start=40)
    model = WaveGrad(config)
    for name in given.init:
        take_over(model, WaveGrad.load(name))
    model.compile()

    folder, seed = given.data or given.run / "data", len(list(given.run.glob("checkpoints/*")))
    kinds = [examples(given.recordings, folder, config, kind, seed) for kind in SHARES]
    data = tf.data.Dataset.sample_from_datasets(kinds, list(SHARES.values()), seed=seed)
    saving = [Checkpoints(given.run)]
    model.fit(data, steps=given.steps, steps_per_epoch=250, callbacks=saving, verbose=2)
    model.for_inference(**preset(given.preset).to_dict()).save(given.run / "model.keras")


if __name__ == "__main__":
    main()
