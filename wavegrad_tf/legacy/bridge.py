"""How a network that knows one mel serves another."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.dsp.mel import compress, convert_values
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import pad, project, reshape
from wavegrad_tf.legacy.settings import RefinerConfig


def network_mel(config: RefinerConfig, mel: tf.Tensor, start: tf.Tensor | None) -> tf.Tensor:
    """The mel that the network is given, for `mel`, which the model is given.

    Where only the values differ, they are converted. Otherwise it is the mel of the warm start,
    `[batch, whole hops of the network]`, whose samples are taken to be at the network's rate. So
    nothing is resampled, and the network hears the voice a little higher or lower than it is.
    """
    native = config.network_mel
    if not config.bridged:
        return convert_values(mel, config.mel, native)
    stft = Stft(native)
    magnitudes = stft.magnitude(stft.forward(start))
    energy = magnitudes * magnitudes if native.power == 2 else magnitudes
    energy = project(energy, bands.emphasised_filterbank(native))
    return stft.outer(compress(reshape(energy, -1, native.mels), native))


def pad_to_multiple(x: tf.Tensor, multiple: int) -> tf.Tensor:
    """`[batch, samples]` with zeros at its end, up to the next multiple."""
    if x.shape[1] is not None:
        # GPU delegates pad only three axes or four.
        return reshape(pad(reshape(x, -1, 1), 0, -x.shape[1] % multiple), -1)
    index = _indices(x[0, ::multiple])[:, None] * multiple + np.arange(multiple, dtype=np.int32)
    return reshape(tf.gather(tf.pad(x, [[0, 0], [0, multiple]]), index, axis=1), -1)


def cut_like(x: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    """The first samples of `[batch, samples]`, as many as `like` has."""
    if like.shape[1] is not None:
        return tf.slice(x, [0, 0], [-1, like.shape[1]])
    return tf.gather(x, _indices(like[0]), axis=1)


def _indices(values: tf.Tensor) -> tf.Tensor:
    return tf.cumsum(tf.cast(tf.equal(values, values), tf.int32), exclusive=True)
