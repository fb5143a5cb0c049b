"""What a Keras model is called with, sorted out and checked."""

from collections.abc import Callable, Mapping
from typing import Any

import tensorflow as tf

from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.tensors import length


def is_for_denoiser(inputs: Any) -> bool:
    """Whether these are `(noisy, mel, level)`."""
    return isinstance(inputs, list | tuple) and len(inputs) == 3


def mel_and_lengths(inputs: Any, lengths: Any, config: MelConfig) -> tuple[Any, Any]:
    """From a mel, `(mel, lengths)`, or a dict with those names. The tensors may be symbolic."""
    if isinstance(inputs, Mapping):
        require("mel" in inputs, f'a dict of inputs needs the key "mel", not {list(inputs)}')
        inputs, lengths = inputs["mel"], inputs.get("lengths", lengths)
    elif isinstance(inputs, list | tuple):
        require(
            len(inputs) == 1 or (len(inputs) == 2 and len(inputs[1].shape) < 3),
            "call a WaveGrad with a mel, with (mel, lengths), or with (noisy, mel, level)",
        )
        inputs, lengths = (*inputs, lengths)[:2]
    shape, mels = list(inputs.shape), config.mels
    if len(shape) != 3:
        advice = "add a batch axis with mel[None]" if len(shape) == 2 else "it needs three axes"
    elif shape[1] == mels:
        advice = "swap its last two axes"
    else:
        advice = "for another kind of mel, use model.for_mel(NAME)"
    require(
        len(shape) == 3 and shape[2] in (mels, None) and shape[1] != 0,
        f"the mel must be [batch, frames, {mels}], not {shape}; {advice}",
    )
    return inputs, lengths


def each_alone(
    speak: Callable[[tf.Tensor], tf.Tensor], mel: tf.Tensor, lengths: Any, hop: int
) -> tf.Tensor:
    """Speaks the first `lengths` frames of each mel, and pads the audio with zeros."""
    lengths, frames = tf.reshape(tf.cast(lengths, tf.int32), [-1]), length(mel)
    fits = tf.reduce_all((lengths >= 0) & (lengths <= frames)) & tf.equal(
        tf.size(lengths), length(mel, 0)
    )
    message = "lengths must hold a number for each mel, from 0 to its frames"
    require(not tf.executing_eagerly() or fits, f"{message}, not {lengths}")
    with tf.control_dependencies([tf.debugging.Assert(fits, [message, lengths])]):
        kept = tf.maximum(lengths, 1)

    def one(item: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
        audio = speak(item[0][None, : item[1]])[0]
        return tf.pad(audio, [[0, (frames - item[1]) * hop]])

    if tf.__internal__.get_enclosing_xla_context():  # Its shapes cannot depend on the data.
        held = tf.minimum(tf.range(frames), kept[:, None] - 1)
        audio = speak(tf.gather(mel, held, batch_dims=1))
    else:
        audio = tf.map_fn(one, (mel, kept), fn_output_signature=tf.TensorSpec([None]))
    return tf.where(tf.range(frames * hop) < lengths[:, None] * hop, audio, 0.0)
