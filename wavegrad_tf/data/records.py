"""One recording as records of prepared data; `shards.py` describes them."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import tensorflow as tf

from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.reading import MelFile
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.data.pairing import read_pair
from wavegrad_tf.data.shards import Prepared
from wavegrad_tf.dsp import clocks
from wavegrad_tf.restoration.restoring import restore

_PIECE_FRAMES = 800
_NEAR_GAIN = 1.4  # 3 dB, which a prediction's own errors may come to.


class Recorder:
    """Makes the records that `prepared` promises. `mels` has each recording's predicted mel."""

    def __init__(self, prepared: Prepared, mels: Mapping[Path, MelFile | None]) -> None:
        self._prepared, self._mels = prepared, mels
        specs = tf.TensorSpec([None]), tf.TensorSpec([None, prepared.mel.mels])
        self._derive = tf.function(self._derived, autograph=False).get_concrete_function(*specs)

    def records(self, path: Path) -> Iterator[tuple[bytes, int]]:
        """Each record, and the frames that crops may come from."""
        config = self._prepared.mel
        blocks: Iterable[np.ndarray] = recordings.read_blocks(path, config.sample_rate)
        mel, done = np.zeros((0, config.mels), np.float32), 0
        if self._prepared.mels:
            audio = np.concatenate(list(blocks))
            mel, gain = read_pair(path, self._mels[path], audio, config)
            # Such a model always speaks at its mel's level, and a pipeline may have changed that.
            is_off = self._prepared.harmonic and not 1 / _NEAR_GAIN < gain < _NEAR_GAIN
            blocks = [audio[config.skip :] * np.float32(gain if is_off else 1)]
        for audio, lead, frames in _pieces(blocks, config):
            excerpt = mel[done - lead :][: len(audio) // config.hop + 1]
            example = tf.train.Example()
            feature = example.features.feature
            for name, values in self._derive(audio, excerpt).items():
                feature[name].bytes_list.value.append(np.asarray(values, "<f4").tobytes())
            feature["lead"].int64_list.value.append(lead)
            feature["frames"].int64_list.value.append(frames)
            done += frames
            yield example.SerializeToString(deterministic=True), frames

    def _derived(self, audio: tf.Tensor, mel: tf.Tensor) -> dict[str, tf.Tensor]:
        prepared, parts = self._prepared, {"audio": audio}
        if prepared.mels:
            parts["mel"] = mel
        if prepared.sharpened:
            how = prepared.restored, prepared.harmonic
            parts["sharpened"] = restore(mel[None], prepared.mel, clocks.at(0), *how)
        return parts


def _pieces(blocks: Iterable[np.ndarray], mel: MelConfig) -> Iterator[tuple[np.ndarray, int, int]]:
    """Cuts a clip so that one crop never costs a long read."""
    hop, margin = mel.hop, mel.span + 1
    held, lead = np.zeros(0, np.float32), 0
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) >= (lead + _PIECE_FRAMES * 3 // 2 + margin) * hop:
            yield held[: (lead + _PIECE_FRAMES + margin) * hop], lead, _PIECE_FRAMES
            held, lead = held[(lead + _PIECE_FRAMES - margin) * hop :], margin
    yield held, lead, max(len(held) // hop - lead, 1)
