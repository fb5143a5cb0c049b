"""Trains `speech` or `speech-tiny`, on several mels in turn. Run it again to resume.

python recipes/speech.py RECORDINGS... --run RUN --preset harmonic --steps 12000

The harmonic network has no mel of its own, so one model takes the same step on each convention.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
from voices import Voices

from wavegrad_tf import Config, WaveGrad
from wavegrad_tf.config import preset
from wavegrad_tf.core.mel.conventions import convention
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.mel import mel_spectrogram
from wavegrad_tf.dsp.tensors import blur, trim
from wavegrad_tf.model.synthesis import restored

# Each step's mel, and whether it is blurred and then restored, as a predicted one would be.
TURNS = [
    *[("tacotron2", False), ("speecht5", False), ("tacotron2", False), ("wavegrad", False)],
    *[("tacotron2", True), ("vocos", False), ("tacotron2", False), ("speecht5", False)],
    *[("tacotron2", False), ("wavegrad", False), ("rayhane", False), ("vocos", False)],
]
CONTEXT = 8  # Frames on each side of a crop, for its mel and the restorer.
SAVE_EVERY = 240


def stepper(model: WaveGrad, config: Config) -> Callable[[np.ndarray, bool], tf.Tensor]:
    """One step of `model` on the mel of `config`, from audio with its context."""
    mel, training = config.mel, config.training
    batch, frames = training.batch_size, training.crop_frames + 2 * CONTEXT

    @tf.function(autograph=False)
    def examples(audio: tf.Tensor, blurred: bool) -> tuple[tf.Tensor, tf.Tensor]:
        given = tf.reshape(mel_spectrogram(audio, mel, count=frames), [batch, frames, mel.mels])
        if blurred:
            for axis in (1, 2, 1, 2):
                given += tf.random.uniform([batch, 1, 1]) * (blur(given, axis) - given)
            given = restored(config, given, clocks.at(tf.random.uniform([], 0, 2**20, tf.int32)))
        return trim(given, CONTEXT, CONTEXT), trim(audio, CONTEXT * mel.hop, CONTEXT * mel.hop)

    @tf.function(jit_compile=True, autograph=False)
    def step(*data: tf.Tensor) -> tf.Tensor:
        own, model.config = model.config, config  # Only while the step is traced.
        loss = model.distribute_strategy.run(model.train_step, (data,))["loss"]
        model.config = own
        return loss

    return lambda audio, blurred: step(*examples(audio, blurred))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="+")
    parser.add_argument("--run", type=Path, required=True)
    parser.add_argument("--preset", default="harmonic")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--precision", help="bfloat16 is faster on a CPU that has it")
    given = parser.parse_args()
    given.run.mkdir(parents=True, exist_ok=True)
    voices, last = Voices(given.recordings, given.run / "speech.npy"), given.run / "last.keras"

    if last.exists():
        model = keras.saving.load_model(last)
    else:
        settings = {"decay_steps": given.steps, "average_decay": 0.997}
        model = WaveGrad.from_preset(given.preset, settings, precision=given.precision)
        model.compile()
    configs = {name: model.config.for_mel(convention(name)) for name, _ in TURNS}
    steppers = {name: stepper(model, config) for name, config in configs.items()}

    while model.step < given.steps:
        losses, began = [], time.monotonic()
        with model._training():
            for step in range(model.step, min(model.step + SAVE_EVERY, given.steps)):
                (name, blurred), rng = TURNS[step % len(TURNS)], np.random.default_rng(step)
                mel, training = configs[name].mel, model.config.training
                samples = (training.crop_frames + 2 * CONTEXT) * mel.hop
                crops = [
                    voices.crop(samples, mel.sample_rate, rng) for _ in range(training.batch_size)
                ]
                losses.append(steppers[name](np.stack(crops), blurred))
        model.save(last)
        print(f"step {model.step}: loss {np.mean(losses):.4f}, {time.monotonic() - began:.0f} s")
    model.for_inference(**preset(given.preset).to_dict()).save(given.run / "model.keras")


if __name__ == "__main__":
    main()
