"""Training examples from a record of prepared data, in TensorFlow ops."""

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.data.shards import Prepared
from wavegrad_tf.dsp.mel import compress, log_energy, mel_spectrogram
from wavegrad_tf.family.settings import Config


@tf.autograph.experimental.do_not_convert
def crop(
    record: tf.Tensor, draws: tf.Tensor, prepared: Prepared, config: Config
) -> tuple[tf.Tensor, ...]:
    """The fields of a `Batch`. Two `draws` in [0, 1) choose the place and the gain of each."""
    mel, training = config.mel, config.training
    frames, samples = training.crop_frames, training.crop_frames * mel.hop
    signal_names = ["audio"] + ["start"] * bool(prepared.warm_start)
    mel_names = ["sharpened" if prepared.sharpened else "mel"] * bool(prepared.mels)
    features = {name: tf.io.FixedLenFeature([], tf.string) for name in signal_names + mel_names}
    features |= {name: tf.io.FixedLenFeature([], tf.int64) for name in ("lead", "frames")}
    example = tf.io.parse_single_example(record, features)
    lead, available = (tf.cast(example[name], tf.int32) for name in ("lead", "frames"))
    signals = [tf.io.decode_raw(example[name], tf.float32) for name in signal_names]
    missing = tf.maximum(lead * mel.hop + samples - tf.size(signals[0]), 0)
    signals = [tf.pad(signal, [[0, missing]]) for signal in signals]
    mels = [tf.reshape(tf.io.decode_raw(example[n], tf.float32), [-1, mel.mels]) for n in mel_names]
    mels = [tf.concat([m, np.tile(bands.silence(mel), (frames, 1))], axis=0) for m in mels]

    where, loudness = tf.unstack(tf.reshape(draws, [-1, 2, 1]), axis=1)  # Each [examples, 1].
    choices = tf.cast(tf.maximum(available - frames, 0) + 1, tf.float64)
    first = lead + tf.cast(where * choices, tf.int32)
    gain = tf.cast(10 ** (training.gain_db * (2 * loudness - 1) / 20), tf.float32)
    given = [tf.gather(stored, first + tf.range(frames)) for stored in mels]
    if training.gain_db:
        given = [_louder(stored, gain[..., None], mel) for stored in given]
    if not given:
        made = mel_spectrogram(signals[0], mel, first, frames, gain)
        given = [tf.reshape(made, [first.shape[0], frames, mel.mels])]
    places = tf.unstack(first * mel.hop)
    waves = [gain * tf.stack([tf.slice(s, at, [samples]) for at in places]) for s in signals]
    return given[0], *waves


def _louder(mel: tf.Tensor, gain: tf.Tensor, config: MelConfig) -> tf.Tensor:
    """What lay on the floor stays there, as it may have been far below."""
    log = log_energy(mel, config)
    energy = tf.nn.relu(tf.exp(log) - config.floor * config.floor_added)
    is_audible = log > bands.log_limits(config)[0] + 1e-3
    return tf.where(is_audible, compress(gain**config.power * energy, config), mel)
