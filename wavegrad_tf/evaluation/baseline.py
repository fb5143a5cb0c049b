"""Plain Griffin-Lim, as librosa has it: what any vocoder has to beat."""

import librosa
import numpy as np
import scipy.signal

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig


def plain_griffin_lim(mel: np.ndarray, config: MelConfig, seed: int = 0) -> np.ndarray:
    """`[frames, mels]` to `[frames * hop]`: the mel's pseudo-inverse, then 32 iterations."""
    energy = np.exp(bands.to_log(mel, config)) @ np.linalg.pinv(bands.filterbank(config))
    magnitudes = np.maximum(energy, 0) ** (1 / config.power) / bands.hann(config).max()
    # librosa stops at the centre of the last frame, and needs a whole FFT of audio.
    magnitudes = np.pad(magnitudes, [(0, 1 + config.fft // config.hop), (0, 0)], "edge")
    audio = librosa.griffinlim(
        magnitudes.T,
        n_iter=32,
        momentum=0.99,
        hop_length=config.hop,
        win_length=config.window,
        random_state=seed,
    )
    audio = np.pad(audio, ((config.window + 1) // 2 - config.lead, 0))[: len(mel) * config.hop]
    return scipy.signal.lfilter([1], [1, -config.preemphasis], audio).astype(np.float32)
