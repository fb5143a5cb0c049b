"""The paper's Algorithm 2. Python, every export and the spectral loss trace this one sampler."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from wavegrad_tf.diffusion.noise import Noise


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
    """Algorithm 2: refines y_N, `[batch, samples]`, to y_0 along `NoiseSchedule.steps`.

    Steps in a tensor make a loop in the graph. In an array, they are unrolled. `refit` corrects
    the clean signal that each ε implies, and `watch` is shown each y, from y_N on.
    """
    count = steps.shape[0] or tf.shape(steps)[0]
    unrolled = steps.shape[0] == 1 or isinstance(steps, np.ndarray)

    def iterate(i: tf.Tensor, y: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        condition, level, spread, weight, root_alpha, sigma = tf.unstack(tf.gather(steps, i), 6)
        epsilon = denoise(y, condition)
        if clamp == "prediction":  # Keeps the clean signal that ε implies within the limit.
            epsilon = tf.maximum(epsilon, (y - level * limit) / spread)
            epsilon = tf.minimum(epsilon, (y + level * limit) / spread)
        if refit:
            epsilon = (y - level * refit((y - spread * epsilon) / level)) / spread
        next_y = (y - weight * epsilon) / root_alpha
        if noise is not None and not (unrolled and i == count - 1):  # σ_1 is 0.
            next_y += sigma * noise(i + 1)
        if clamp == "state":
            next_y = tf.clip_by_value(next_y, -limit, limit)
        if watch:
            watch(next_y)
        return i + 1, tf.ensure_shape(next_y, y.shape)

    if watch:
        watch(y)
    if unrolled:
        for i in range(count):
            y = iterate(i, y)[1]
        return y
    return tf.while_loop(lambda i, _: i < count, iterate, (0, y), maximum_iterations=count)[1]
