"""From one mel convention to another."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import mel_blocks
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.windows import Synthesis, Windows
from wavegrad_tf.forks import use_tensorflow

_ITERATIONS, _LOW_BAND_ITERATIONS, _CONTEXT_FRAMES = 32, 64, 32


def convert(
    chunks: Iterable[np.ndarray] | np.ndarray,
    source: MelConfig,
    target: MelConfig,
    sharpened: bool = False,
    restorer: bool = False,
) -> Iterator[np.ndarray]:
    """Converts a mel, whole or in pieces `[frames, mels]`, and yields it in pieces.

    Where only the compression differs this is exact, down to the higher of the two floors.
    Otherwise the mel is inverted with Griffin-Lim, and that audio is analysed again. That would
    hide a blur from the model, so for one that undoes blur, the mel is `sharpened` first,
    by the `restorer` or by the fixed filter.
    """
    if source.differs_only_in_values(target):
        for chunk in [chunks] if isinstance(chunks, np.ndarray) else chunks:
            yield chunk if source == target else bands.from_log(bands.to_log(chunk, source), target)
        return
    use_tensorflow()
    invert = _inverter(source, sharpened, restorer)
    windows = Windows(source, _CONTEXT_FRAMES, bands.PHASE_PERIOD)
    audio = windows.run(invert, chunks, _CONTEXT_FRAMES)
    mono = (block.clip(-1, 1)[:, None] for block in audio)
    resampled = recordings.conform(mono, source.sample_rate, target.sample_rate, "the mel")
    yield from mel_blocks(resampled, target, cover=True)


@functools.lru_cache(4)
def _inverter(config: MelConfig, sharpened: bool, restorer: bool) -> Synthesis:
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
    return lambda mel, first: traced(mel[None], first).numpy()
