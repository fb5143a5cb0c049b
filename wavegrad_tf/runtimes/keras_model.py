"""Running a Keras model."""

import dataclasses
import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf import progress
from wavegrad_tf.config import Config
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.runtime import Runtime
from wavegrad_tf.core.schedules import NoiseSchedule
from wavegrad_tf.family.reach import margin
from wavegrad_tf.family.sampling import Sampling
from wavegrad_tf.forks import use_tensorflow
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.paper import winograd


class _Unlearnt:
    """A refiner's network that changes nothing."""

    finishers = ()

    def __call__(self, noisy: tf.Tensor, *_: Any, **__: Any) -> tf.Tensor:
        return tf.zeros_like(noisy)


class KerasRuntime(Runtime):
    """One trace serves every length, seed and schedule."""

    kind, streams = "keras", True

    def __init__(self, model: WaveGrad, config: Config | None = None) -> None:
        """`config` is the model's own, or one that needs no other weights."""
        self.config = config = config or model.config
        self.model, self.parameters, self.step = model, model.count_params(), model.step
        self._others = {config: self}
        self._on_iteration: Callable[[np.ndarray], None] = lambda _: None
        self._watching = threading.Lock()

        def sampling(steps: tf.Tensor, **choices: Any) -> Sampling:
            return dataclasses.replace(Sampling(config, steps, network=model.denoiser), **choices)

        def speak(mel: tf.Tensor, steps: tf.Tensor, **choices: Any) -> tf.Tensor:
            with winograd.allowed(not tf.config.get_visible_devices("GPU")):
                return model.synthesise(mel[None], sampling=sampling(steps, **choices))[0]

        def seeded(**choices: Any) -> Any:
            return _traced(
                lambda mel, steps, seed, offset: speak(
                    mel, steps, seed=seed, offset=offset, **choices
                ),
                [frames, table, number, number],
            )

        def watch(y: tf.Tensor) -> None:
            tf.numpy_function(lambda values: self._on_iteration(values), [y[0]], [])

        def step(
            mel: tf.Tensor, state: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor
        ) -> tuple[tf.Tensor, tf.Tensor]:
            with winograd.allowed(not tf.config.get_visible_devices("GPU")):
                own = sampling(steps, seed=seed)
                audio, state = model.stream_step(mel[None], state[None], sampling=own)
            return audio[0], state[0]

        frames, table = tf.TensorSpec([None, config.mel.mels]), tf.TensorSpec([None, 6])
        number, state = tf.TensorSpec([], tf.int32), tf.TensorSpec([None])
        self.from_seed, self._watched = seeded(), seeded(watch=watch)
        self.from_noise = _traced(
            lambda mel, steps, noise: speak(mel, steps, rows=noise),
            [frames, table, tf.TensorSpec([None, None])],
        )
        nothing = {} if config.family == "harmonic" else {"network": _Unlearnt()}
        self._unlearnt = seeded(config=config.replace(restorer=False), **nothing)
        self._step_for = functools.cache(
            lambda iterations: _traced(
                step, [frames, state, tf.TensorSpec([iterations, 6]), number]
            )
        )

    def for_mel(self, mel: MelConfig) -> "KerasRuntime":
        return self if mel == self.config.mel else self._with(self.config.for_mel(mel))

    def unrestored(self) -> "KerasRuntime":
        return self._with(self.config.replace(sharpen=False))

    def with_consistency(self, iterations: int) -> "KerasRuntime":
        return self._with(self.config.with_consistency(iterations))

    def run(
        self,
        mel: np.ndarray,
        schedule: NoiseSchedule,
        seed: int,
        offset: int,
        noise: np.ndarray | None,
    ) -> np.ndarray:
        steps = self._begin(schedule, offset)
        if noise is not None:
            return self.from_noise(mel, steps, noise).numpy()
        listen = progress.listener()
        if listen is None or len(steps) == 1:
            return self.from_seed(mel, steps, seed, offset).numpy()
        done = itertools.count()
        return self._watch(lambda _: listen(next(done) / len(steps)), mel, steps, seed, offset)

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, schedule: NoiseSchedule, seed: int, offset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        steps = self._begin(schedule, offset)
        audio, following = self._step_for(len(steps))(mel, state, steps, seed)
        return audio.numpy(), following.numpy()

    def iterations(self, mel: np.ndarray, schedule: NoiseSchedule, seed: int) -> np.ndarray:
        if self.config.family == "refiner":  # Its sampler's y is whitened, and no waveform.
            return np.stack([self.after(n + 1, mel, schedule, seed) for n in range(len(schedule))])
        seen: list[np.ndarray] = []
        last = self._watch(lambda y: seen.append(y.copy()), mel, self._begin(schedule, 0), seed, 0)
        first = margin(self.config) * self.config.mel.hop
        return np.stack([*(y[first:][: len(last)].clip(-1, 1) for y in seen[1:-1]), last])

    def after(self, count: int, mel: np.ndarray, schedule: NoiseSchedule, seed: int) -> np.ndarray:
        """The waveform after `count` iterations. With 0, it is the start, with nothing learnt."""
        steps, how = self._begin(schedule, 0)[: max(count, 1)], self.config.diffusion
        if count:
            return self.from_seed(mel, steps, seed, 0).numpy()
        # A step that only takes the level off a guess.
        steps[0, 3:] = 0, steps[0, 1] if how.warm_start or how.consistency else 1, 0
        return self._unlearnt(mel, steps, seed, 0).numpy()

    def _with(self, config: Config) -> "KerasRuntime":
        if config not in self._others:
            self._others[config] = KerasRuntime(self.model, config)
        return self._others[config]

    def _begin(self, schedule: NoiseSchedule, offset: int) -> np.ndarray:
        use_tensorflow()
        if offset == 0:
            self.model.settle()
        return schedule.steps(self.config.diffusion)

    def _watch(self, on_iteration: Callable[[np.ndarray], None], *inputs: Any) -> np.ndarray:
        with self._watching:
            self._on_iteration = on_iteration
            return self._watched(*inputs).numpy()


def _traced(function: Callable[..., Any], inputs: list[tf.TensorSpec]) -> Any:
    return tf.function(function, inputs, autograph=False)
