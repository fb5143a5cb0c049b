"""Running a Keras model."""

import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf import progress
from wavegrad_tf.config import Config, MelConfig
from wavegrad_tf.diffusion.pipeline import Network, Sampling
from wavegrad_tf.diffusion.schedules import NoiseSchedule
from wavegrad_tf.forks import use_tensorflow
from wavegrad_tf.model import WaveGrad
from wavegrad_tf.network import winograd
from wavegrad_tf.runtimes.base import Runtime


class KerasRuntime(Runtime):
    """One trace serves every length, seed and schedule."""

    kind, streams = "keras", True

    def __init__(self, model: WaveGrad, config: Config | None = None) -> None:
        """`config` is the model's own, or one that needs no other weights."""
        self.config = config = config or model.config
        self.model, self.parameters, self.step = model, model.count_params(), model.step
        self._others = {config.mel: self}

        def speak(mel: tf.Tensor, sampling: Sampling) -> tf.Tensor:
            with winograd.allowed(not tf.config.get_visible_devices("GPU")):
                return model.synthesise(mel[None], sampling=sampling)[0]

        def from_seed(
            mel: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, offset: tf.Tensor
        ) -> tf.Tensor:
            return speak(mel, Sampling(config, steps, seed, offset))

        def from_noise(mel: tf.Tensor, steps: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
            return speak(mel, Sampling(config, steps, rows=noise))

        def watched(
            mel: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, offset: tf.Tensor
        ) -> tf.Tensor:
            def network(noisy: tf.Tensor, mel: tf.Tensor, level: tf.Tensor) -> tf.Tensor:
                tf.numpy_function(lambda _: self._on_iteration(), [noisy[0, 0]], [])
                return model.denoiser(noisy, mel, level)

            watching = Network(network, model.denoiser.finishers)
            return speak(mel, Sampling(config, steps, seed, offset, network=watching))

        def unlearnt(
            mel: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, offset: tf.Tensor
        ) -> tf.Tensor:
            nothing = Network(lambda noisy, *_: tf.zeros_like(noisy))
            plain = config.replace(restorer=False)
            return speak(mel, Sampling(plain, steps, seed, offset, network=nothing))

        def step(
            mel: tf.Tensor, state: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor
        ) -> tuple[tf.Tensor, tf.Tensor]:
            with winograd.allowed(not tf.config.get_visible_devices("GPU")):
                sampling = Sampling(config, steps, seed)
                audio, state = model.stream_step(mel[None], state[None], sampling=sampling)
            return audio[0], state[0]

        @functools.cache
        def step_for(iterations: int) -> Any:
            specs = [common[0], tf.TensorSpec([None]), tf.TensorSpec([iterations, 6]), number]
            return tf.function(step, specs, autograph=False)

        self._step_for = step_for
        common = [tf.TensorSpec([None, config.mel.mels]), tf.TensorSpec([None, 6])]
        number, rows = tf.TensorSpec([], tf.int32), tf.TensorSpec([None, None])
        self.from_seed = tf.function(from_seed, [*common, number, number], autograph=False)
        self._watched = tf.function(watched, [*common, number, number], autograph=False)
        self._unlearnt = tf.function(unlearnt, [*common, number, number], autograph=False)
        self._on_iteration: Callable[[], None] = lambda: None
        self._watching = threading.Lock()
        self.from_noise = tf.function(from_noise, [*common, rows], autograph=False)

    def for_mel(self, mel: MelConfig) -> "KerasRuntime":
        if mel not in self._others:
            self._others[mel] = KerasRuntime(self.model, self.config.for_mel(mel))
        return self._others[mel]

    def unrestored(self) -> "KerasRuntime":
        return KerasRuntime(self.model, self.config.replace(sharpen=False))

    def run(
        self,
        mel: np.ndarray,
        schedule: NoiseSchedule,
        seed: int,
        offset: int,
        noise: np.ndarray | None,
    ) -> np.ndarray:
        use_tensorflow()
        if offset == 0:
            self.model.settle()
        steps = schedule.steps(self.config.diffusion)
        if noise is not None:
            return self.from_noise(mel, steps, noise).numpy()
        listen = progress.listener()
        if listen is None or len(steps) == 1:
            return self.from_seed(mel, steps, seed, offset).numpy()
        done = itertools.count()
        with self._watching:
            self._on_iteration = lambda: listen(next(done) / len(steps))
            return self._watched(mel, steps, seed, offset).numpy()

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, schedule: NoiseSchedule, seed: int, offset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        use_tensorflow()
        if offset == 0:
            self.model.settle()
        steps = schedule.steps(self.config.diffusion)
        audio, following = self._step_for(len(steps))(mel, state, steps, seed)
        return audio.numpy(), following.numpy()

    def after(self, count: int, mel: np.ndarray, schedule: NoiseSchedule, seed: int) -> np.ndarray:
        """The waveform after `count` iterations. With 0, it is the pipeline with nothing learnt."""
        steps = schedule.steps(self.config.diffusion)[: max(count, 1)]
        if count:
            return self.from_seed(mel, steps, seed, 0).numpy()
        # A step that only takes the level off a warm start.
        steps[0, 3:] = 0, steps[0, 1] if self.config.diffusion.warm_start else 1, 0
        return self._unlearnt(mel, steps, seed, 0).numpy()
