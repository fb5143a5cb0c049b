"""What a SavedModel offers to TF Serving."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.dsp.mel import mel_spectrogram
from wavegrad_tf.family.sampling import Sampling
from wavegrad_tf.model.wavegrad import WaveGrad

MAX_BATCH = 64
_NAN_AUDIO = "the audio is NaN: mel is far outside the model's range"


class _Last(str):
    """TensorFlow numbers the output tensors in the order of the signatures' names.

    A name that sorts after all others leaves theirs as they were released.
    """

    def __lt__(self, other: str) -> bool:
        return False

    def __gt__(self, other: str) -> bool:
        return True


class Signatures:
    """The functions of an export. Each request runs alone, so no padding can reach it."""

    def __init__(self, model: WaveGrad, max_frames: int) -> None:
        config = model.config
        self._mel, self._max_frames = config.mel, max_frames

        def window(mel: tf.Tensor, seed: tf.Tensor, offset: tf.Tensor) -> tf.Tensor:
            sampling = Sampling.of(config, seed=seed, frame=offset // config.mel.hop)
            return model.synthesise(mel[None], sampling=sampling)[0]

        def step(mel: tf.Tensor, state: tf.Tensor, seed: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            sampling = Sampling.of(config, seed=seed)
            audio, state = model.stream_step(mel[None], state[None], sampling=sampling)
            return audio[0], state[0]

        self.state_size = config.stream_plan(len(config.schedule())).state_size
        frames, number = tf.TensorSpec([None, config.mel.mels]), tf.TensorSpec([], tf.int32)
        self.window = _traced(window, frames, number, number)
        self.step = _traced(step, frames, tf.TensorSpec([self.state_size]), number)

    def by_name(self) -> dict[str, Any]:
        mel = tf.TensorSpec([None, None, self._mel.mels], name="mel")
        lengths, seed = (tf.TensorSpec([None], tf.int32, name) for name in ("lengths", "seed"))
        state = tf.TensorSpec([None, self.state_size], name="state")
        return {
            "serving_default": _traced(self.serving_default, mel),
            "batched": _traced(self.batched, mel, lengths, seed),
            "wav": _traced(self.wav, mel, lengths, seed),
            "features": _traced(self.features, tf.TensorSpec([None, None], name="audio")),
            _Last("stream"): _traced(self.stream, mel, state, seed),
        }

    def serving_default(self, mel: tf.Tensor) -> dict[str, tf.Tensor]:
        shape = _shape(mel, 3, "mel must be [batch, frames, mels]")
        lengths = tf.fill(shape[:1], shape[1])
        return {"audio": self.batched(mel, lengths, 0 * lengths)["audio"]}

    def batched(self, mel: tf.Tensor, lengths: tf.Tensor, seed: tf.Tensor) -> dict[str, tf.Tensor]:
        def padded(audio: tf.Tensor) -> tf.Tensor:
            return tf.pad(audio, [[0, tf.shape(mel)[1] * self._mel.hop - tf.size(audio)]])

        audio = self._each(mel, lengths, seed, padded, tf.TensorSpec([None]))
        return {"audio": audio, "lengths": lengths * self._mel.hop}

    def wav(self, mel: tf.Tensor, lengths: tf.Tensor, seed: tf.Tensor) -> dict[str, tf.Tensor]:
        def encoded(audio: tf.Tensor) -> tf.Tensor:
            return tf.audio.encode_wav(audio[:, None], self._mel.sample_rate)

        # REST encodes a string as base64 only if its name ends in `_bytes`.
        return {"wav_bytes": self._each(mel, lengths, seed, encoded, tf.TensorSpec([], tf.string))}

    def features(self, audio: tf.Tensor) -> dict[str, tf.Tensor]:
        shape = _shape(audio, 2, "audio must be [batch, samples]")
        least, most = max(self._mel.shortest, 1), self._max_frames * self._mel.hop
        _check(
            _within(shape[0], 1, MAX_BATCH),
            f"a batch must hold 1 to {MAX_BATCH} clips, not",
            shape[0],
        )
        _check(
            _within(shape[1], least, most),
            f"audio must have {least} to {most} samples, not",
            shape[1],
        )
        _check(tf.math.is_finite(audio), "audio holds NaN or infinite values")
        _check(tf.abs(audio) <= 16, "audio must be scaled to [-1, 1]")
        return {"mel": mel_spectrogram(_after_checks(audio), self._mel)}

    def stream(self, mel: tf.Tensor, state: tf.Tensor, seed: tf.Tensor) -> dict[str, tf.Tensor]:
        batch, _ = self._checked_size(mel, seed=seed)
        message = f"state must be [batch, {self.state_size}]"
        shape = _shape(state, 2, message)
        _check(tf.equal(shape, [batch, self.state_size]), f"{message}, not", shape)
        _check(tf.math.is_finite(mel), "mel holds NaN or infinite values")
        _check(tf.math.is_finite(state), "state holds NaN or infinite values")
        audio, state = tf.map_fn(
            lambda request: self.step(*request),
            (_after_checks(mel), _after_checks(state), _after_checks(seed)),
            fn_output_signature=(tf.TensorSpec([None]), tf.TensorSpec([self.state_size])),
            parallel_iterations=1,
        )
        _check(tf.math.is_finite(audio), _NAN_AUDIO)
        return {"audio": audio, "next_state": state}

    def _checked_size(self, mel: tf.Tensor, **each: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The batch and the frames of `mel`. The others must have one number for each mel."""
        mels, most = self._mel.mels, self._max_frames
        batch, frames, bands = tf.unstack(_shape(mel, 3, "mel must be [batch, frames, mels]"), 3)
        _check(tf.equal(bands, mels), f"mel must have {mels} bands on its last axis, not", bands)
        _check(_within(batch, 1, MAX_BATCH), f"a batch must hold 1 to {MAX_BATCH} mels, not", batch)
        _check(_within(frames, 1, most), f"mel must have 1 to {most} frames, not", frames)
        for name, values in each.items():
            message = f"{name} must have shape [batch]"
            _check(tf.equal(_shape(values, 1, message), batch), message)
        _check(each["seed"] >= 0, "seed must not be negative:", each["seed"])
        return batch, frames

    def _check_unpadded(self, unpadded: tf.Tensor, firsts: tf.Tensor) -> None:
        """A batching server fills a request up, on every axis, with that request's first value.

        Zeros and the floor cannot be told from what a client may send, and neither can a mel that
        is flat throughout.
        """
        filler, silence = unpadded[-1, -1], bands.silence(self._mel)[-1]
        is_filler = tf.reduce_any(tf.equal(filler, firsts)) & (tf.size(firsts) > 1)
        is_filler &= (tf.abs(filler) > 0) & (filler > silence + 1e-3)
        same = tf.equal(unpadded, filler)
        is_filler &= ~tf.reduce_all(same)
        _check(
            ~(is_filler & tf.reduce_all(same[:, -1])),
            f"mel must have {self._mel.mels} bands on its last axis, but the server padded them",
        )
        _check(
            ~(is_filler & tf.reduce_all(same[-1])),
            "lengths must be from 1 to the mel's frames, but reach into the server's padding",
        )

    def _each(
        self,
        mel: tf.Tensor,
        lengths: tf.Tensor,
        seed: tf.Tensor,
        finish: Callable[[tf.Tensor], tf.Tensor],
        result: tf.TensorSpec,
    ) -> tf.Tensor:
        _, frames = self._checked_size(mel, lengths=lengths, seed=seed)
        _check(
            _within(lengths, 1, frames), "lengths must be from 1 to the mel's frames, not", lengths
        )

        def one(request: tuple[tf.Tensor, ...]) -> tf.Tensor:
            unpadded = request[0][: request[1]]
            _check(tf.math.is_finite(unpadded), "mel holds NaN or infinite values")
            self._check_unpadded(unpadded, mel[:, 0, 0])
            audio = self.window(_after_checks(unpadded), request[2], 0)
            _check(tf.math.is_finite(audio), _NAN_AUDIO)
            return finish(audio)

        requests = (_after_checks(mel), _after_checks(lengths), _after_checks(seed))
        return tf.map_fn(one, requests, fn_output_signature=result, parallel_iterations=1)


def _traced(function: Callable[..., Any], *inputs: tf.TensorSpec) -> Any:
    return tf.function(function, inputs, autograph=False)


def _shape(x: tf.Tensor, rank: int, message: str) -> tf.Tensor:
    """The shape that was really sent. A server does not hold a request to the signature's."""
    shape = tf.shape(tf.raw_ops.PlaceholderWithDefault(input=x, shape=None))
    _check(tf.equal(tf.size(shape), rank), f"{message}, not", shape)
    return tf.slice(tf.pad(shape, [[0, rank]]), [0], [rank])  # Cannot fail ahead of the check.


def _within(x: tf.Tensor, least: tf.Tensor | int, most: tf.Tensor | int) -> tf.Tensor:
    return (x >= least) & (x <= most)


def _check(condition: tf.Tensor, message: str, *values: tf.Tensor) -> None:
    """Fails with InvalidArgument. A `tf.function` runs its checks in the order that they come."""
    tf.raw_ops.Assert(condition=tf.reduce_all(condition), data=[message, *values], summarize=8)


def _after_checks(x: tf.Tensor) -> tf.Tensor:
    """Holds back the work on `x`, which would otherwise race the checks, and fail less clearly."""
    checks = [op for op in x.graph.get_operations() if op.type == "Assert"]
    with tf.control_dependencies(checks):
        return tf.identity(x)
