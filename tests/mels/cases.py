"""Mels, and what the command and the page must both make of them.

Each case is a function that gives a mel and the convention it is taken in, and the outcome.
"""

import dataclasses
import functools

import numpy as np
import scipy.ndimage
from helpers import EXAMPLE

from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS

TACOTRON = CONVENTIONS["tacotron2"]


@functools.cache
def speech(name, rate=22_050, gain=1.0, **changes):
    config = dataclasses.replace(CONVENTIONS[name], **changes)
    return analyse(gain * recordings.read(EXAMPLE, rate), rate, config)[0]


def case(made, taken=None, change=np.asarray, **how):
    return lambda: (change(speech(made, **how)), CONVENTIONS[taken or made])


def note(hz):
    time, config = np.arange(36_000) / 24_000, CONVENTIONS["cosyvoice3"]
    phase = 2 * np.pi * hz * (time + 0.03 / 35 * np.sin(35 * time))
    audio = 0.2 * sum(np.sin(k * phase) / k for k in range(1, 11_000 // hz))
    return analyse(audio + np.random.default_rng(0).normal(0, 1e-3, 36_000), 24_000, config)[
        0
    ], config


def with_statistics(is_applied):
    raw = speech("parallel-wavegan")
    numbers = {"mean": (raw.mean(0) + 0.2).tolist(), "deviation": (1.1 * raw.std(0)).tolist()}
    config = dataclasses.replace(CONVENTIONS["parallel-wavegan"], **numbers)
    return (analyse(EXAMPLE, None, config)[0] if is_applied else raw), config


def smooth(mel):
    return scipy.ndimage.gaussian_filter(mel, (1.5, 0.8))


def padded(mel):
    return np.pad(mel, [(0, 50), (0, 0)])


OWN = "tacotron2 wavegrad vocos rayhane coqui ivanvovk lmnt kaldi whisper torchaudio styletts2"
LOG10_POWER = {"power": 2, "log": "log10"}

# The outcome is a part of the warning, or None.
VERDICTS = {
    **{name: (case(name), None) for name in OWN.split()},
    **{f"a note at {hz} Hz": (functools.partial(note, hz), None) for hz in (660, 784, 880, 1047)},
    "upsampled": (case("bigvgan-44k", rate=11_025), None),
    "smooth": (case("tacotron2", change=smooth), None),
    "padded": (case("tacotron2", change=padded), None),
    "long": (case("tacotron2", change=lambda mel: np.tile(mel, (13, 1))), None),
    "one frame": (case("tacotron2", change=lambda mel: mel[50:51]), None),
    "silence": (case("tacotron2", gain=0), None),
    "normalised, with statistics": (lambda: with_statistics(True), None),
    "raw, with statistics": (lambda: with_statistics(False), "never normalised"),
    "normalised": (case("tacotron2", change=lambda m: (m - m.mean(0)) / m.std(0)), "look normal"),
    "rayhane as Tacotron 2": (case("rayhane", "tacotron2"), "so loud|normalised"),
    "a smooth rayhane": (case("rayhane", "tacotron2", smooth), "so loud|normalised"),
    "coqui as Tacotron 2": (case("coqui", "tacotron2"), "so loud|normalised"),
    "ivanvovk as Tacotron 2": (case("ivanvovk", "tacotron2"), "so loud|normalised|log10"),
    "log10 of power": (case("tacotron2", **LOG10_POWER), "log10 of power"),
    "with a low floor": (case("tacotron2", **LOG10_POWER, floor=1e-10), "log10 of power"),
    "of a quiet voice": (case("tacotron2", **LOG10_POWER, gain=0.1), "log10 of power"),
    "log10": (case("tacotron2", log="log10"), "log10 where ln"),
    "power": (case("tacotron2", power=2), "of power where magnitude"),
    "power, padded": (case("tacotron2", None, padded, power=2), "of power where magnitude"),
    "power, in a long window": (case("cosyvoice3", power=2, gain=0.3), "of power where magnitude"),
    "decibels": (case("tacotron2", log="log10", log_gain=20), "decibels"),
    "no logarithm": (case("tacotron2", change=np.exp), "logarithm may be missing"),
    "a logarithm": (case("wavegrad", "torchaudio"), "may be logarithms"),
    "0 to 1": (case("lmnt", "wavegrad"), "scaled to 0..1"),
    "a lower floor": (case("tacotron2", gain=1e-3, floor=1e-9), "another floor"),
    "16-bit integers": (case("tacotron2", change=lambda mel: mel + 10.4), "not scaled to ±1"),
    "no 16-bit integers": (case("kaldi", gain=2**-15), "Kaldi takes 16-bit"),
    "another rate": (case("bigvgan-44k", "wavegrad"), "made at 44100 Hz"),
    "another scale": (case("tacotron2", scale="htk", norm="area"), "bands of the HTK scale"),
}


def part(frames, turn=np.asarray, change=np.asarray):
    return lambda mel: turn(change(mel)[30 : 30 + frames])


def noise(*shape):
    return np.random.default_rng(0).normal(-5, 1, shape).astype(np.float32)


def silence_with_statistics():
    config = with_statistics(True)[1]
    return np.tile(bands.silence(config), (80, 1)).T, config


# Each has the convention's number of bands last. The outcome is "kept", "turned", or a refusal.
LAYOUTS = {
    **{
        f"{name}, {outcome}": (case(name, change=part(CONVENTIONS[name].mels, turn)), outcome)
        for name in OWN.split()
        for outcome, turn in (("kept", np.asarray), ("turned", np.transpose))
    },
    "smooth": (case("tacotron2", change=part(80, np.transpose, smooth)), "turned"),
    "padded": (case("tacotron2", change=lambda mel: padded(mel[40:70]).T), "turned"),
    "silence": (case("tacotron2", change=part(80), gain=0), "kept"),
    "silence, with statistics": (silence_with_statistics, "turned"),
    "noise": (lambda: (noise(80, 80), TACOTRON), "square, and its values do not show"),
    "80 as 128": (case("tacotron2", "wavegrad", part(128, np.transpose)), "frames of 80 bands"),
    "100 as 128": (case("vocos", "wavegrad", part(128, np.transpose)), "frames of 100 bands"),
    "128 as 80": (case("wavegrad", "tacotron2", part(80, np.transpose)), "frames of 128 bands"),
    "80 frames of 128": (case("wavegrad", change=part(80)), "kept"),
    "128 frames of 80": (case("tacotron2", change=part(128)), "kept"),
    "100 frames of noise": (lambda: (noise(100, 80), TACOTRON), "kept"),
    "80 of noise": (lambda: (noise(80, 128), CONVENTIONS["wavegrad"]), "may be 128 frames of 80"),
    "80 of silence": (case("wavegrad", change=part(80), gain=0), "kept"),
}
