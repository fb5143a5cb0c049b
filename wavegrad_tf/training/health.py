"""Telling a run that has diverged from one that is only learning slowly."""

import math

import keras
import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands

MAX_SKIPPED_IN_A_ROW = 25  # Float16's loss scale may need 15 halvings to find its place.
_LARGEST_PREDICTION = 1e4  # Of noise whose deviation is 1.
_ADVICE = "check the data, lower the learning rate, or use bfloat16 instead of float16"


def check_steps(model: keras.Model, loss: float = 0.0) -> None:
    """Fails after too many skipped steps, or on the `loss` of an epoch that had no finite one."""
    skipped = int(model.progress.skipped_in_a_row.numpy())
    if skipped >= MAX_SKIPPED_IN_A_ROW or (skipped and math.isnan(loss)):
        raise FloatingPointError(
            f"the run has diverged: {skipped} steps in a row up to step {model.step} were not "
            f"finite. None was applied, and the checkpoints are untouched; {_ADVICE}"
        )


def check_weights(model: keras.Model) -> None:
    """Fails if they are dead. The step that killed them was finite, so they have to be tried."""
    mel, count = model.config.network_mel, 4 + model.config.margin
    frames = bands.from_log(np.full((1, count, mel.mels), -5.0), mel)
    noisy = np.random.default_rng(0).normal(0, 0.1, (1, count * mel.hop)).astype(np.float32)
    size = np.abs(model.network(tf.constant(noisy), tf.constant(frames), tf.ones(1))).mean()
    if not size < _LARGEST_PREDICTION:
        raise FloatingPointError(
            f"the run has diverged: at step {model.step} the network predicts noise of size "
            f"{size:.3g}, where about 1 is right. These weights are not saved, and the checkpoints "
            f"are untouched; {_ADVICE}"
        )
