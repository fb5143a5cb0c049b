"""What a stream carries from one step to the next."""

import math

import tensorflow as tf

from wavegrad_tf.diffusion.noise import Noise, Number, given_noise, seeded_noise
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.tensors import reshape, trim
from wavegrad_tf.family.plan import StreamPlan


class State(dict[str, tf.Tensor]):
    """The parts that `plan` names, during a step of `frames` frames. Callers hold them packed."""

    def __init__(self, packed: tf.Tensor, plan: StreamPlan, frames: Number) -> None:
        self.plan, self.frames, done = plan, frames, 0
        for name, shape in plan.state.items():
            part = tf.slice(packed, [0, done], [1, math.prod(shape)])
            self[name] = tf.reshape(part, [1, *shape])
            done += math.prod(shape)
        self._clock = self.get("clock", clocks.at(0))
        self["clock"] = clocks.later(self._clock, frames)

    def packed(self) -> tf.Tensor:
        return tf.concat([reshape(self[name], -1) for name in self.plan.state], axis=1)

    def clock(self, frames_ago: int) -> tf.Tensor:
        """The clocks so many frames before the first that this step was given."""
        return clocks.later(self._clock, -frames_ago)

    def remember(self, name: str, new: tf.Tensor, axis: int = 1) -> tf.Tensor:
        """What is held under `name`, followed by `new`. The end of that is then held."""
        joined = tf.concat([self[name], new], axis=axis)
        self[name] = joined[(slice(None),) * axis + (slice(-self[name].shape[axis], None),)]
        return joined

    def noise(self, seed: Number, rows: tf.Tensor | None, hop: int) -> Noise:
        """The window's white noise. That of the new frames is in `rows`, or follows from `seed`."""
        if "noise" not in self:
            return given_noise(tf.zeros([1, 1]))
        if rows is None:
            first = tf.cast(self["frame"][0, 0], tf.int32) * hop
            draw, count = seeded_noise(seed, first, self.frames * hop), self["noise"].shape[1]
            rows = tf.map_fn(lambda row: draw(row)[0], tf.range(count), "float32")
            self["frame"] += tf.cast(self.frames, tf.float32)
        rows = self.remember("noise", rows[None], axis=2)
        return given_noise(trim(rows, 0, self.plan.after * hop, axis=2)[0])
