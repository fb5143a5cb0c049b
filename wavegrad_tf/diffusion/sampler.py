"""The paper's Algorithm 2. Every family, in Python and in every export, traces this one sampler."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.schedules import NoiseSchedule
from wavegrad_tf.diffusion.noise import Noise
from wavegrad_tf.family.sections import Diffusion


def step_table(schedule: NoiseSchedule, how: Diffusion) -> np.ndarray:
    """The sampler's constants, float32 `[N, 6]`, in the order that it runs: n = N first.

    The columns are the network's conditioning, √ᾱ_n, √(1 - ᾱ_n), ε's weight, √α_n and σ_n.
    """
    beta, level = np.array(schedule.betas), schedule.levels
    spread = np.sqrt(-np.expm1(np.cumsum(np.log1p(-beta))))
    previous_spread, root_alpha = np.append(0, spread[:-1]), np.sqrt(1 - beta)
    if how.deterministic:  # DDIM is the same update with other constants.
        weight, sigma = spread - root_alpha * previous_spread, np.zeros_like(beta)
    elif how.fresh_noise:  # And so is going to the clean signal, and adding noise anew.
        weight, sigma = spread, previous_spread
    else:
        weight, sigma = beta / spread, np.sqrt(beta) * previous_spread / spread
    condition = np.arange(len(beta)) + 1 if how.is_discrete else level
    columns = [condition, level, spread, weight, root_alpha, how.temperature * sigma]
    return np.stack(columns, axis=1)[::-1].astype(np.float32)


def sample(
    denoise: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
    y: tf.Tensor,
    steps: tf.Tensor | np.ndarray,
    noise: Noise | None,
    clamp: str = "none",
    limit: float = 1.0,
    refit: Callable[[tf.Tensor], tf.Tensor] | None = None,
    watch: Callable[[tf.Tensor], None] | None = None,
) -> tf.Tensor:
    """Algorithm 2: refines y_N, a waveform or a spectrum, along some rows of a `step_table`.

    Steps in a tensor make a loop in the graph. In an array, they are unrolled. `refit` corrects
    the clean signal that each ε implies, and `watch` is shown each new y.
    """
    unrolled = isinstance(steps, np.ndarray)

    def iterate(i: tf.Tensor, y: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        row = steps[i] if unrolled else tf.unstack(tf.gather(steps, i), 6)
        condition, level, spread, weight, root_alpha, sigma = row
        epsilon = denoise(y, condition)
        if clamp == "prediction":  # Keeps the clean signal that ε implies within the limit.
            epsilon = tf.maximum(epsilon, (y - level * limit) / spread)
            epsilon = tf.minimum(epsilon, (y + level * limit) / spread)
        if refit:
            epsilon = (y - refit((y - epsilon * spread) / level) * level) / spread
        next_y = (y - epsilon * weight) / root_alpha
        if noise is not None and not (unrolled and sigma == 0):
            next_y += noise(i + 1) * sigma
        if clamp == "state":
            next_y = tf.clip_by_value(next_y, -limit, limit)
        if watch:
            watch(next_y)
        return i + 1, tf.ensure_shape(next_y, y.shape)

    if unrolled:
        for i in range(len(steps)):
            y = iterate(i, y)[1]
        return y
    count = steps.shape[0] or tf.shape(steps)[0]
    return tf.while_loop(lambda i, _: i < count, iterate, (0, y), maximum_iterations=count)[1]
