"""Trains `speech` or `speech-tiny` on many kinds of mel. Run it again to resume.

python recipes/speech.py FOLDER=SHARE... --run RUN --preset harmonic --steps 30000 4000 5500

Each number is a stage. The first learns by Algorithm 1 alone, and the others also from what the
sampler makes.
The harmonic network has no mel of its own, so each batch names the convention that it is in.
"""

import argparse
import functools
import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import tensorflow as tf
from voices import Voices

from wavegrad_tf import Checkpoints, Vocoder, WaveGrad

# The share of the steps on each named convention, and on all the random ones together.
SHARES = {"tacotron2": 34, "vocos": 7, "wavegrad": 7, "speecht5": 5, "cosyvoice2": 4, "rayhane": 3}
SHARES |= {"bigvgan-44k": 3, "whisper": 3, "kaldi": 3, "torchaudio": 3, "librosa-db": 3}
RANDOM_SHARE = 25
# Some steps on these are on mels that are blurred and restored, as predicted ones are.
PREDICTED = "tacotron2", "vocos", "speecht5", "rayhane"
NOISE_SHARE = 0.03  # Of the other steps' crops.
CONTEXT = 8  # Frames on each side of a crop, for its mel and the restorer.


class Stage(NamedTuple):
    random_count: int  # Each convention's step is traced by itself, which takes time and memory.
    predicted_share: float
    predicted_noise_share: float  # A blurred mel of noise looks like that of a very low voice.
    settings: dict[str, float]


FIRST = Stage(18, 0.2, 0.15, {})
LATER = Stage(4, 0.25, 0.25, {"learning_rate": 1.5e-3, "sampler_loss": 30})


def random_convention(rng: np.random.Generator, path: Path) -> str:
    rate = int(rng.choice([16_000, 22_050, 24_000, 32_000, 44_100], p=[0.25, 0.3, 0.3, 0.05, 0.1]))
    hop = int(rate * np.exp(rng.uniform(np.log(0.008), np.log(0.021)))) // 8 * 8
    window = int(hop * rng.choice([2, 2.5, 3, 4, 4, 4]))
    settings = {"sample_rate": rate, "hop": hop, "window": window}
    settings["fft"] = int(rng.choice([window, 2 ** np.ceil(np.log2(window))]))
    choices = {
        "mels": [80, 80, 100, 128] if rate < 32_000 else [128],
        "fmin_hz": [0, 0, 20, 80],
        "fmax_hz": [7600, 8000, None] if rate < 32_000 else [16_000, None],
        "scale": ["slaney", "slaney", "htk"],
        "power": [1, 1, 2],
    }
    settings |= {name: values[rng.integers(len(values))] for name, values in choices.items()}
    path.write_text(json.dumps({**settings, "floor": 1e-5 ** settings["power"]}))
    return str(path)


def batches(
    model: WaveGrad, voices: Voices, shares: dict[str, float], stage: Stage, seed: int
) -> Iterator[dict]:
    """From the model's step on. Each follows from the seed and its step alone."""
    training, chances = model.config.training, np.divide([*shares.values()], sum(shares.values()))
    vocoders = {name: Vocoder(model, name) for name in shares}

    @functools.cache
    def restorer(name: str) -> Callable[..., tf.Tensor]:
        return tf.function(model.for_mel(name).restore, autograph=False)

    for step in itertools.count(model.step):
        rng = np.random.default_rng([seed, step])
        name = str(rng.choice([*shares], p=chances))
        kind, frames = vocoders[name].convention, training.crop_frames
        is_predicted = name in PREDICTED and rng.random() < stage.predicted_share
        noise_share = stage.predicted_noise_share if is_predicted else NOISE_SHARE
        samples = kind.skip + (frames + 2 * CONTEXT) * kind.hop + kind.window
        crops = [voices.crop(samples, kind, rng, noise_share) for _ in range(training.batch_size)]
        mels = [vocoders[name].mel(crop, kind.sample_rate) for crop in crops]
        if is_predicted:
            mels = [scipy.ndimage.gaussian_filter(mel, rng.uniform(0, [1.5, 1])) for mel in mels]
            mels = restorer(name)(np.stack(mels), tf.constant(100 * step))
        yield {
            "mel": np.array(mels)[:, CONTEXT:][:, :frames],
            "audio": np.stack(crops)[:, kind.skip + CONTEXT * kind.hop :][:, : frames * kind.hop],
            "convention": [name] * training.batch_size,
        }


def train(model: WaveGrad, source: Callable[[], Iterator[dict]], folder: Path, steps: int) -> None:
    specs = {"mel": tf.TensorSpec([None] * 3), "audio": tf.TensorSpec([None] * 2)}
    specs["convention"] = tf.TensorSpec([None], tf.string)
    data = tf.data.Dataset.from_generator(source, output_signature=specs)
    model.compile()
    model.fit(data, steps=steps, steps_per_epoch=250, callbacks=[Checkpoints(folder)], verbose=2)


def inherit(model: WaveGrad, parent: WaveGrad) -> None:
    """Takes each weight that has the same shape. With other patches, all but three do."""
    for ours, theirs in zip(model.denoiser.weights, parent.denoiser.weights, strict=True):
        if ours.shape == theirs.shape:
            ours.assign(theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", metavar="FOLDER=SHARE", nargs="+")
    parser.add_argument("--run", type=Path, required=True)
    parser.add_argument("--preset", default="harmonic")
    parser.add_argument("--init", help="a model or run of the same width and depth, to begin from")
    parser.add_argument("--steps", type=int, nargs="+", required=True)
    given = parser.parse_args()

    folder, rng = given.run / "data", np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    voices = Voices(dict(word.rsplit("=", 1) for word in given.recordings), folder)
    model = WaveGrad.from_preset(given.preset)
    if given.init:
        inherit(model, WaveGrad.load(given.init))
    for number, steps in enumerate(given.steps, 1):
        stage, name = FIRST if number == 1 else LATER, f"stage-{number}"
        paths = (folder / f"{name}-{i}.json" for i in range(stage.random_count))
        random = [random_convention(rng, path) for path in paths]
        shares = {**SHARES, **dict.fromkeys(random, RANDOM_SHARE / len(random))}
        before, settings = model, {"decay_steps": steps, "average_decay": 0.997, **stage.settings}
        model = WaveGrad.from_preset(given.preset, settings)
        model.adopt(before.denoiser)
        source = functools.partial(batches, model, voices, shares, stage, number)
        train(model, source, given.run / name, steps)

    weight = model.config.training.sampler_loss  # Fine-tuning without it would undo its work.
    usual = WaveGrad.from_preset(given.preset, sampler_loss=weight).config.for_fine_tuning()
    model.for_inference(**usual.to_dict()).save(given.run / "model.keras")


if __name__ == "__main__":
    main()
