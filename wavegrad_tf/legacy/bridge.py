"""How a network that knows one mel serves another."""

import tensorflow as tf

from wavegrad_tf.config import Config
from wavegrad_tf.core.mel import bands
from wavegrad_tf.dsp.mel import compress, convert_values
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import project, reshape


def network_mel(config: Config, mel: tf.Tensor, start: tf.Tensor | None) -> tf.Tensor:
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
