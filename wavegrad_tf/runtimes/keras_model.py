"""Running a Keras model."""

import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.description import Description
from wavegrad_tf.core.errors import InputError
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.runtime import Request, Runtime
from wavegrad_tf.core.schedules import NoiseSchedule, ScheduleLike
from wavegrad_tf.diffusion.sampler import step_table
from wavegrad_tf.family.sampling import Sampling
from wavegrad_tf.family.settings import Config
from wavegrad_tf.forks import use_tensorflow
from wavegrad_tf.model import synthesis
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.paper import winograd

_SLOW_ITERATIONS = 12  # With fewer, a window is done too soon to report on each.


class KerasRuntime(Runtime):
    """One trace serves every length, seed and schedule."""

    kind = "keras"

    def __init__(self, model: WaveGrad, config: Config | None = None) -> None:
        """`config` is the model's own, or one that needs no other weights."""
        self.model, self.config = model, config or model.config
        self.description = self.config.description()
        self._others, self._descriptions = (
            {self.config: self},
            functools.cache(self.config.description),
        )
        self._on_iteration: Callable[[np.ndarray], None] = lambda _: None
        self._watching = threading.Lock()
        mel, steps = tf.TensorSpec([None, self.config.mel.mels]), tf.TensorSpec([None, 6])
        number, state = tf.TensorSpec([], tf.int32), tf.TensorSpec([None])
        self._seeded = _traced(self._speak, mel, steps, number, number)
        self._watched = _traced(
            functools.partial(self._speak, watched=True), mel, steps, number, number
        )
        self._from_noise = _traced(
            self._speak, mel, steps, number, number, tf.TensorSpec([None, None])
        )
        self._step_for = functools.cache(
            lambda iterations: _traced(
                self._step, mel, tf.TensorSpec([iterations, 6]), number, state
            )
        )

    def described(self, schedule: NoiseSchedule) -> Description:
        return self._descriptions(schedule)

    def schedule(self, iterations: int | None, schedule: ScheduleLike | None) -> NoiseSchedule:
        return self.config.schedule(iterations, schedule)

    def for_mel(self, mel: MelConfig) -> "KerasRuntime | None":
        try:
            return self if mel == self.config.mel else self._with(self.config.for_mel(mel))
        except InputError:
            return None

    def replace(self, **settings: Any) -> "KerasRuntime":
        return self._with(self.config.replace(settings))

    def run(self, mel: np.ndarray, request: Request, first: int) -> np.ndarray:
        inputs, hop = (*self._inputs(mel, request, first), first), self.config.mel.hop
        if request.noise is not None:
            return self._from_noise(*inputs, request.rows(first * hop, len(mel) * hop)).numpy()
        if not request.on_progress or len(request.schedule) < _SLOW_ITERATIONS:
            return self._seeded(*inputs).numpy()
        # The next window begins before this one ends, and the share done must never fall.
        windows = self.described(request.schedule).windows
        begin = first + windows.context * (first > 0)
        frames = first + len(mel) - begin - windows.look_ahead * (len(mel) == windows.length)
        done = itertools.count(begin, frames / len(request.schedule))
        return self._watch(lambda _: request.report(int(next(done))), *inputs)

    def stream_step(
        self, mel: np.ndarray, state: np.ndarray, request: Request, first: int
    ) -> tuple[np.ndarray, np.ndarray]:
        step = self._step_for(len(request.schedule))
        audio, following = step(*self._inputs(mel, request, first), state)
        return audio.numpy(), following.numpy()

    def iterations(self, mel: np.ndarray, request: Request) -> np.ndarray:
        iterates: list[np.ndarray] = []
        last = self._watch(lambda y: iterates.append(y.copy()), *self._inputs(mel, request, 0), 0)
        first = self.config.margin * self.config.mel.hop
        return np.stack([*(y[first:][: len(last)].clip(-1, 1) for y in iterates[:-1]), last])

    def _speak(
        self,
        mel: tf.Tensor,
        steps: tf.Tensor,
        seed: tf.Tensor,
        frame: tf.Tensor,
        rows: tf.Tensor | None = None,
        watched: bool = False,
    ) -> tf.Tensor:
        def watch(y: tf.Tensor) -> None:
            tf.numpy_function(lambda values: self._on_iteration(values), [y[0]], [])

        choices: dict[str, Any] = {
            "network": self.model.denoiser,
            "watch": watch if watched else None,
        }
        with winograd.allowed(not tf.config.get_visible_devices("GPU")):
            sampling = Sampling(self.config, steps, seed, frame, rows, **choices)
            return synthesis.synthesise(sampling, mel[None])[0]

    def _step(
        self, mel: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, state: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        with winograd.allowed(not tf.config.get_visible_devices("GPU")):
            sampling = Sampling(self.config, steps, seed, network=self.model.denoiser)
            audio, state = synthesis.stream_step(sampling, mel[None], state[None])
        return audio[0], state[0]

    def _with(self, config: Config) -> "KerasRuntime":
        if config not in self._others:
            self._others[config] = KerasRuntime(self.model, config)
        return self._others[config]

    def _inputs(self, mel: np.ndarray, request: Request, first: int) -> tuple[Any, ...]:
        use_tensorflow()
        if first == 0:
            self.model.settle()
        return mel, step_table(request.schedule, self.config.diffusion), request.seed

    def _watch(self, on_iteration: Callable[[np.ndarray], None], *inputs: Any) -> np.ndarray:
        with self._watching:
            self._on_iteration = on_iteration
            return self._watched(*inputs).numpy()


def _traced(function: Callable[..., Any], *inputs: tf.TensorSpec) -> Any:
    return tf.function(lambda *given: function(*given), inputs, autograph=False)
