"""From one mel convention to another by way of audio, for a model that cannot take it as it is."""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wavegrad_tf.core.description import FADE_FRAMES, Description, Windows
from wavegrad_tf.core.engines import Cutter
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import mel_blocks
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.forks import use_tensorflow

_ITERATIONS, _LOW_BAND_ITERATIONS, _BLOCK_FRAMES = 32, 64, 32
_WINDOWS = Windows(32, FADE_FRAMES, bands.PHASE_PERIOD)


def reanalyse(
    chunks: Iterable[np.ndarray], source: MelConfig, model: Description
) -> Iterator[np.ndarray]:
    """Inverts a mel's pieces, `[frames, mels]` each, with Griffin-Lim, and analyses that audio.

    That would hide a blur from the model, so for one that undoes blur, the mel is restored first.
    A list holds one whole utterance.
    """
    use_tensorflow()
    how = model.config["diffusion"]
    invert = _inverter(source, how["sharpen"], how.get("restorer", False))
    cutter = Cutter(invert, source, _WINDOWS, Request(model.schedule), _BLOCK_FRAMES)

    def audio() -> Iterator[np.ndarray]:
        for chunk in () if isinstance(chunks, list) else chunks:
            yield from cutter.push(chunk)
        rest = chunks[0] if isinstance(chunks, list) else np.zeros((0, source.mels), np.float32)
        yield from cutter.push(rest, ended=True)

    mono = (block.clip(-1, 1)[:, None] for block in audio())
    resampled = recordings.conform(mono, source.sample_rate, model.mel.sample_rate, "the mel")
    return mel_blocks(resampled, model.mel, cover=True)


@functools.lru_cache(4)
def _inverter(
    config: MelConfig, sharpened: bool, restorer: bool
) -> Callable[[np.ndarray, Request, int], np.ndarray]:
    import tensorflow as tf

    from wavegrad_tf.dsp import clocks
    from wavegrad_tf.dsp.griffin_lim import griffin_lim
    from wavegrad_tf.restoration.restoring import restore

    def invert(mel: tf.Tensor, first: tf.Tensor) -> tf.Tensor:
        if sharpened:
            mel = restore(mel, config, clocks.at(first), restorer)
        return griffin_lim(mel, config, _ITERATIONS, _LOW_BAND_ITERATIONS)[0]

    specs = [tf.TensorSpec([1, None, config.mels]), tf.TensorSpec([], tf.int32)]
    traced = tf.function(invert, specs, autograph=False)
    return lambda mel, _, first: traced(mel[None], first).numpy()
