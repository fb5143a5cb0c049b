"""One step of a stream: a block of frames and the state in, a block of audio and the state out."""

import math

import numpy as np
import tensorflow as tf

from wavegrad_tf.audio import clocks
from wavegrad_tf.audio.fitting import MelFit
from wavegrad_tf.audio.griffin_lim import pitched_guess, settle
from wavegrad_tf.audio.mel import silence_zeros
from wavegrad_tf.audio.stft import Stft
from wavegrad_tf.diffusion.noise import given_noise, seeded_noise
from wavegrad_tf.diffusion.pipeline import Network, Sampling, generate, mended, within_full_scale
from wavegrad_tf.diffusion.reach import StreamPlan, plan_stream
from wavegrad_tf.tensors import length, reshape, trim

State = dict[str, tf.Tensor]


def stream_step(
    network: Network, sampling: Sampling, mel: tf.Tensor, packed: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """`[1, frames, mels]` and `[1, state_size]`, to `[1, frames * hop]` and the next state."""
    config, hop = sampling.config, sampling.config.mel.hop
    plan = plan_stream(config, sampling.steps.shape[0])
    state, frames = _unpack(packed, plan), length(mel)

    clock = state.get("clock", clocks.at(0))  # At the first frame of `mel`.
    state["clock"] = clocks.later(clock, frames)

    if plan.mending:
        mel = _remember(state, "given", mel)
    mel = mended(config, mel, clocks.later(clock, -2 * plan.mending), sampling.lite)
    window = _remember(state, "mended", trim(mel, plan.mending, plan.mending))
    window = silence_zeros(window, config.mel)  # A new state is all zeros.

    noise = given_noise(_noise(sampling, state, plan, frames))
    start = _start(sampling, state, plan, window, clock) if config.diffusion.pitched else None
    audio = generate(network, config, window, sampling.steps, noise, start, sampling.lite)

    fade = plan.fade * hop
    audio = trim(within_full_scale(config, audio), plan.past * hop, plan.ahead * hop - fade)
    rise = (np.arange(fade, dtype=np.float32) + 0.5) / fade
    joint = tf.clip_by_value(state["tail"] + (audio[:, :fade] - state["tail"]) * rise, -1.0, 1.0)
    audio = tf.concat([joint, trim(audio, fade, 0)], axis=1)
    state["tail"] = audio[:, -fade:]
    packed = tf.concat([reshape(state[name], -1) for name in plan.state], axis=1)
    return trim(audio, 0, fade), packed


def _start(
    sampling: Sampling, state: State, plan: StreamPlan, window: tf.Tensor, clock: tf.Tensor
) -> tf.Tensor:
    """Griffin-Lim goes on from where it had got to in the frames that it has seen before."""
    mel, diffusion = sampling.config.mel, sampling.config.diffusion
    fit, shared = MelFit(window, Stft(mel, sampling.lite)), plan.past + plan.ahead - mel.span + 1
    guess, turns = pitched_guess(fit, clocks.later(clock, -plan.past - plan.delay), state["turn"])
    guess = tf.concat([state["spectrum"], trim(guess, state["spectrum"].shape[1], 0)], axis=1)
    spectrum = settle(
        fit, guess, diffusion.warm_start, diffusion.low_band_start, True, held=plan.past
    )

    # The last windows lacked their neighbours, and are guessed afresh.
    state["spectrum"] = spectrum[:, -shared : 1 - mel.span]
    state["turn"] = turns[:, -shared : 1 - shared]
    return fit.stft.inverse(spectrum)


def _noise(
    sampling: Sampling, state: State, plan: StreamPlan, frames: tf.Tensor | int
) -> tf.Tensor:
    """The window's noise, `[iterations, samples]`."""
    if "noise" not in state:
        return tf.zeros([1, 1])
    rows, hop = sampling.rows, sampling.config.mel.hop
    if rows is None:
        draw = seeded_noise(
            sampling.seed, tf.cast(state["frame"][0, 0], tf.int32) * hop, frames * hop
        )
        rows = tf.map_fn(lambda row: draw(row)[0], tf.range(sampling.steps.shape[0]), "float32")
        state["frame"] += tf.cast(frames, tf.float32)
    rows = _remember(state, "noise", rows[None], axis=2)
    return trim(rows, 0, plan.mending * hop, axis=2)[0]


def _remember(state: State, name: str, new: tf.Tensor, axis: int = 1) -> tf.Tensor:
    """What `state` holds under `name`, followed by `new`. It then holds the end of that."""
    joined = tf.concat([state[name], new], axis=axis)
    state[name] = joined[(slice(None),) * axis + (slice(-state[name].shape[axis], None),)]
    return joined


def _unpack(packed: tf.Tensor, plan: StreamPlan) -> State:
    state, done = {}, 0
    for name, shape in plan.state.items():
        state[name] = tf.reshape(tf.slice(packed, [0, done], [1, math.prod(shape)]), [1, *shape])
        done += math.prod(shape)
    return state
