"""The one way from mel to audio, whole or streamed: restore it, let its family speak, limit."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.description import FADE_FRAMES
from wavegrad_tf.dsp import clocks, ops
from wavegrad_tf.dsp.limiter import limit
from wavegrad_tf.dsp.mel import silence_zeros, zero_broken
from wavegrad_tf.dsp.tensors import extend, length, trim
from wavegrad_tf.family.sampling import Sampling
from wavegrad_tf.family.settings import Config
from wavegrad_tf.family.state import State
from wavegrad_tf.restoration.restoring import restore


def synthesise(sampling: Sampling, mel: tf.Tensor) -> tf.Tensor:
    """`[batch, frames, mels]` to `[batch, frames * hop]`."""
    config, frames = sampling.config, sampling.config.margin
    with ops.for_lite(sampling.lite):
        mel = extend(restored(config, zero_broken(mel), clocks.at(sampling.frame)), frames)
        audio = within_full_scale(config, config.code.speak(sampling, mel))
    return trim(audio, frames * config.mel.hop, frames * config.mel.hop)


def stream_step(
    sampling: Sampling, mel: tf.Tensor, packed: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """`[1, frames, mels]` and `[1, state_size]`, to `[1, frames * hop]` and the next state.

    The block is spoken in a window, between a few frames that are done and a few that are to come.
    """
    config, hop = sampling.config, sampling.config.mel.hop
    plan = config.stream_plan(sampling.steps.shape[0])
    state = State(packed, plan, length(mel))
    with ops.for_lite(sampling.lite):
        mel = state.remember("mel", zero_broken(mel))  # A new state is zeros, which are silent.
        window = trim(restored(config, mel, state.clock(plan.history)), plan.before, plan.after)
        audio = within_full_scale(config, config.code.go_on(sampling, window, state))

    fade = FADE_FRAMES * hop
    audio = trim(audio, plan.past * hop, plan.ahead * hop - fade)
    rise = (np.arange(fade, dtype=np.float32) + 0.5) / fade
    joint = tf.clip_by_value(state["tail"] + (audio[:, :fade] - state["tail"]) * rise, -1.0, 1.0)
    audio = tf.concat([joint, trim(audio, fade, 0)], axis=1)
    state["tail"] = audio[:, -fade:]
    return trim(audio, 0, fade), state.packed()


def restored(config: Config, mel: tf.Tensor, clock: tf.Tensor) -> tf.Tensor:
    """`[batch, frames, mels]`, with silence for a batch's padding, and with any blur undone."""
    mel, how = silence_zeros(mel, config.mel), config.diffusion
    return restore(mel, config.mel, clock, how.restorer, config.pitched) if how.sharpen else mel


def within_full_scale(config: Config, audio: tf.Tensor) -> tf.Tensor:
    """`[batch, frames * hop]`. The paper's network is only clipped."""
    return tf.clip_by_value(limit(audio, config.mel.hop) if config.pitched else audio, -1.0, 1.0)
