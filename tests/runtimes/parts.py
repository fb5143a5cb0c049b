"""Refiners, sounds and measures that the tests of runtimes and exports share."""

import runpy

import numpy as np
from helpers import BARE, EXAMPLE, FIXTURES, RUNNER

from wavegrad_tf.core.files import recordings
from wavegrad_tf.model import stored

RATE, HOP = 22_050, 256
example_runner = runpy.run_path(str(RUNNER))["speak"]

# A refiner with a deterministic warm start, as users stored them, in the tiny models' sizes.
MOBILE = stored.read_config(stored.model_file(FIXTURES / "v1" / "mobile" / "run")).replace(
    mel=BARE.mel,
    network={**vars(BARE.network), "family": "refiner", "bounded": True},
    diffusion={"clamp": "none", "warm_start": 4, "low_band_start": 4},
    crop_frames=12,
)
PITCHED = MOBILE.replace(
    pitched=True, steadier_channels=4, equaliser_channels=4, warm_start=2, low_band_start=2
)


def spoken(session, chunks):
    return np.concatenate([*map(session.push, chunks), session.flush()])


def by_hand(step, mel, size, block=8):
    """As an app does it: a state of zeros, and each output's state into the next call."""
    state, blocks = np.zeros((1, size), np.float32), []
    for first in range(0, len(mel) - block + 1, block):
        audio, state = step(mel[None, first : first + block], state)
        blocks.append(np.asarray(audio)[0])
    return np.concatenate(blocks)


def held_vowel(hz, frames, vibrato=0.0):
    pitch = hz * (1 + vibrato * np.sin(2 * np.pi * 5.5 * np.arange(frames * HOP) / RATE))
    phase = 2 * np.pi * np.cumsum(pitch) / RATE
    return 0.2 * sum(np.sin(k * phase) / k for k in range(1, 3300 // hz))


def powers(audio):
    """Of each frame, under a window of 46 ms."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, 2 * HOP) ** 2, 4 * HOP)
    return frames[:-1:HOP] @ np.hanning(4 * HOP)


def level_error_db(wanted, made):
    """In the worst frame, but for those near each end."""
    return np.abs(10 * np.log10(powers(made) / powers(wanted)))[8:-8].max()


def errors_at_joins_db(vocoder, whole=None, **how):
    """How far the level of a session is from that of the whole utterance, for each sound.

    Two renderings of speech place their pulses apart, so it is summed at each place in a block.
    """
    sounds = {
        "low vowel": held_vowel(110, 96),
        "sung vowel": held_vowel(330, 96, vibrato=0.03),
        "noise": np.random.default_rng(0).normal(0, 0.05, 96 * HOP),
        "speech": recordings.read(EXAMPLE, RATE)[: 160 * HOP],
    }
    errors = {}
    for name, sound in sounds.items():
        mel = vocoder.mel(sound, RATE)[: len(sound) // HOP]
        pair = (whole or vocoder)(mel), spoken(vocoder.session(**how), [mel])
        if name == "speech":
            wanted, made = (powers(audio).reshape(-1, 16).sum(axis=0) for audio in pair)
            errors[name] = np.abs(10 * np.log10(made / wanted)).max()
        else:
            errors[name] = level_error_db(*pair)
    return errors
