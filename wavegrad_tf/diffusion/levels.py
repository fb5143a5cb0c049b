"""The noise levels that training draws."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.schedules import NoiseSchedule
from wavegrad_tf.diffusion.noise import batch_uniform
from wavegrad_tf.family.sections import Diffusion


def draw_levels(how: Diffusion, seeds: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The network's conditioning, √ᾱ and √(1 - ᾱ) for each example."""
    # Held as 1 - l_s, because float32 cannot tell the first levels from 1.
    gaps = np.append(0, 1 - NoiseSchedule(how.training_betas).levels)
    gaps, count = gaps.astype(np.float32), len(gaps) - 1
    segment, within, *_ = tf.unstack(batch_uniform(seeds), 4, axis=1)
    s = 1 + tf.minimum(tf.cast(segment * count, tf.int32), count - 1)
    gap = tf.gather(gaps, s)
    if not how.is_discrete:
        gap += within * (tf.gather(gaps, s - 1) - gap)
        condition = 1 - gap
    else:
        condition = tf.cast(s, tf.float32)
    return condition, 1 - gap, tf.sqrt(gap * (2 - gap))
