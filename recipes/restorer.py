"""Trains the restorer of smooth mels. Run it again to resume.

python recipes/restorer.py TRAIN RUN [--steps N] [--stand-in-steps N]

It writes RUN/restorer.npz, which takes the place of the one in wavegrad_tf/pretrained.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
from smoothing import StandIn, smoothed, varied

from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.dsp import pitch
from wavegrad_tf.dsp.tensors import blur
from wavegrad_tf.restoration import restorer
from wavegrad_tf.restoration.restorer import MEL, Restorer
from wavegrad_tf.restoration.restoring import in_own_bands

BATCH, FRAMES = 30, 40
SPEEDS = 0.85, 0.92, 1.0, 1.08, 1.17
OTHER_KINDS = "wavegrad", "rayhane", "vocos", "speecht5", "coqui", "lmnt", "styletts2"


def mel_of(audio: np.ndarray, speed: float = 1.0) -> np.ndarray:
    mel = analyse(audio, round(MEL.sample_rate * speed), MEL)[0]
    return (mel - np.log(bands.mean_filterbank(MEL)[1])).astype(np.float16)


def speech(folder: Path, cache: Path) -> np.ndarray:
    """The mels of all recordings at each speed, end to end."""
    if not cache.exists():
        clips = (recordings.read(path, MEL.sample_rate) for path in find_recordings(folder))
        np.save(cache, np.concatenate([mel_of(clip, s) for clip in clips for s in SPEEDS]))
    return np.load(cache)


def held_notes(count: int) -> np.ndarray:
    """The mels of tones, chords and sung vowels: smooth, and yet with nothing to restore."""
    random, time = np.random.default_rng(0), np.arange(MEL.sample_rate) / MEL.sample_rate
    mels = []
    for _ in range(count):
        pitch_hz, wobble = 55 * 2 ** random.uniform(0, 4), random.choice([0, 0.005, 0.01, 0.03])
        turns = np.cumsum(pitch_hz * (1 + wobble * np.sin(time * random.uniform(20, 45))))
        multiples = np.arange(1, 9000 // pitch_hz + 1)
        formants = np.sort(random.uniform([250, 800, 2200], [900, 2400, 3600]))[:, None]
        sizes = (1 / (1 + ((multiples * pitch_hz - formants) / 120) ** 2)).sum(0) + 0.02
        sizes /= multiples ** random.uniform(0.3, 1.5)
        if random.random() < 0.3:
            multiples, sizes = 2 ** random.uniform(0, 3, random.integers(1, 4)), np.ones(3)
        waves = np.sin(2 * np.pi / MEL.sample_rate * np.outer(turns, multiples))
        audio = waves @ sizes[: len(multiples)]
        hiss = random.normal(0, 10 ** random.uniform(-6, -2.5), len(time))
        mels.append(mel_of(0.3 * audio / np.abs(audio).max() + hiss))
    return np.concatenate(mels)


def other_kinds(folder: Path, count: int) -> np.ndarray:
    """Recordings' mels in other conventions, as the restorer is given them."""
    paths, mels = find_recordings(folder), []
    for path, kind in zip(paths[:: -(-len(paths) // count)], itertools.cycle(OTHER_KINDS)):
        config = CONVENTIONS[kind]
        log = bands.to_log(analyse(path, None, config)[0], config)
        mels.append(in_own_bands(log[None], config)[0, :, 0])
    return np.concatenate(mels)


def crops(mels: np.ndarray, count: int) -> Iterator[np.ndarray]:
    random = np.random.default_rng()
    while True:
        firsts = random.integers(len(mels) - FRAMES, size=(count, 1))
        yield mels[firsts + np.arange(FRAMES)][:, :, None].astype(np.float32)


def new_weights() -> dict[str, keras.Variable]:
    weights = {}
    for name, shape in restorer.shapes().items():
        gain = 0.02 if name in ("pitch", "detail") else 0.3 if name.endswith("_out") else 0.7
        value = np.random.normal(0, gain / shape[0] ** 0.5, shape)
        value[-1] = 0
        if name.endswith("_taps"):
            value[shape[0] // 2 - 1] += 0.7
        weights[name] = keras.Variable(value, dtype="float32", name=name)
    return weights


def pair(
    mel: tf.Tensor, foreign: tf.Tensor, sharp: tf.Tensor, stand_in: StandIn
) -> tuple[tf.Tensor, tf.Tensor]:
    """A batch of smooth mels and of the true ones. The `sharp` are the same in both."""
    (true, floor), sharp = varied(tf.concat([mel, foreign], 0)), varied(sharp)[0]
    return tf.concat([smoothed(true, floor, stand_in), sharp], 0), tf.concat([true, sharp], 0)


def losses(network: Restorer, smooth: tf.Tensor, true: tf.Tensor) -> tf.Tensor:
    """Of the change, the pitch, the voicing, the grain and the smoothness, each with its weight."""
    pitch_khz, likeness = pitch.track(tf.exp(true), MEL)
    voiced = tf.clip_by_value((0.5 * (likeness + blur(likeness, 1)) - 0.3) / 0.3, 0.0, 1.0)
    reading = network.read(smooth)
    drawing = network.draw(smooth, reading.hidden, pitch_khz, voiced)

    error = true - smooth - drawing.change
    loud = tf.sigmoid(true - tf.reduce_max(true, axis=[1, 3], keepdims=True) + 5)
    wanted = tf.nn.softmax(
        -(((np.log(pitch.CANDIDATES_HZ / 1000) - tf.math.log(pitch_khz)) / 0.015) ** 2)
    )
    grain = tf.abs(tf.stop_gradient(error - blur(blur(blur(error, 3), 3), 3)))
    is_smooth = tf.reduce_mean(tf.abs(true - smooth), axis=[1, 3], keepdims=True) > 0.04
    either = tf.nn.sigmoid_cross_entropy_with_logits
    parts = [
        (0.4 + loud) * tf.sqrt(error**2 + 0.003),
        0.05 * tf.reduce_sum(-wanted * tf.nn.log_softmax(reading.pitches), 3, True) * voiced,
        0.05 * either(voiced, reading.voicing),
        0.5 * (tf.exp(drawing.log_grain) - grain * drawing.log_grain),
        0.03 * either(tf.cast(is_smooth, tf.float32) + 0 * voiced, reading.smoothness),
    ]
    return tf.stack([tf.reduce_mean(part) for part in parts])


def descend(
    weights: list[keras.Variable],
    loss: Callable[..., tf.Tensor],
    batches: Iterator[tuple[tf.Tensor, ...]],
    steps: int,
    rate: float,
    folder: Path,
    jit: bool = False,
) -> None:
    """Minimises the sum of what `loss` returns, going on from any checkpoint in `folder`."""
    rates = keras.optimizers.schedules.PolynomialDecay(rate, steps, rate / 50, 0.7)
    small = [weight.path for weight in weights if min(weight.shape) < 16]
    optimizer = keras.optimizers.Muon(
        rates, weight_decay=0.02, adam_weight_decay=None, ns_steps=4, exclude_layers=small
    )
    optimizer.build(weights)
    state = tf.train.Checkpoint(
        all=[variable.value for variable in (*weights, *optimizer.variables)]
    )
    checkpoints = tf.train.CheckpointManager(state, folder, 1)
    checkpoints.restore_or_initialize()

    @tf.function(jit_compile=jit, autograph=False)
    def step(*batch: tf.Tensor) -> tf.Tensor:
        with tf.GradientTape() as tape:
            values = loss(*batch)
        optimizer.apply(tf.clip_by_global_norm(tape.gradient(values, weights), 1.0)[0], weights)
        return values

    while (done := int(optimizer.iterations)) < steps:
        values = [step(*batch) for batch in itertools.islice(batches, min(250, steps - done))]
        print(f"{folder.name} {done + len(values)}: {np.mean(values, axis=0)}", flush=True)
        checkpoints.save()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("run", type=Path)
    parser.add_argument("--steps", type=int, default=7000)
    parser.add_argument("--stand-in-steps", type=int, default=2000)
    parser.add_argument("--rate", type=float, default=3e-3)
    given = parser.parse_args()
    given.run.mkdir(parents=True, exist_ok=True)
    mels = speech(given.recordings, given.run / "mels.npy")

    stand_in = StandIn()

    def error(mel: tf.Tensor) -> tf.Tensor:
        true = varied(mel)[0]
        return tf.reduce_mean(tf.sqrt((stand_in(true) - true) ** 2 + 0.25))

    batches = zip(crops(mels, BATCH), strict=True)
    descend(stand_in.weights, error, batches, given.stand_in_steps, 3e-3, given.run / "stand-in")

    weights, paired = new_weights(), tf.function(pair, autograph=False)
    foreign = other_kinds(given.recordings, 280)
    sources = {BATCH - 6: mels, 5: foreign, 1: held_notes(300)}
    both = zip(*(crops(pool, count) for count, pool in sources.items()), strict=True)
    descend(
        list(weights.values()),
        lambda *batch: losses(
            Restorer({name: weight.value for name, weight in weights.items()}), *batch
        ),
        (paired(*drawn, stand_in) for drawn in both),
        given.steps,
        given.rate,
        given.run / "restorer",
        jit=True,
    )
    stored = {name: weight.numpy().astype(np.float16) for name, weight in weights.items()}
    np.savez(given.run / "restorer.npz", **stored)


if __name__ == "__main__":
    main()
