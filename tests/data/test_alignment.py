"""Telling a recording's predicted mel from one that only has its length."""

import functools

import numpy as np
import pytest
import scipy.ndimage
from helpers import EXAMPLE

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.data.alignment import gain, misalignment

pytestmark = pytest.mark.parametrize("name", ["tacotron2", "whisper", "cosyvoice2", "rayhane"])


@functools.cache
def recorded(name):
    return analyse(EXAMPLE, None, CONVENTIONS[name])[0]


def predicted(name, blur=1, decibels=0, late=lambda _: 0):
    """`late` gives the seconds by which it lags, at each share of its length."""
    config = CONVENTIONS[name]
    rate, log = config.sample_rate / config.hop, bands.to_log(recorded(name), config)
    errors = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=log.shape), 2)
    log = scipy.ndimage.gaussian_filter(log, (0.012 * rate * blur, blur))
    log = log + config.power * (0.3 * errors / errors.std() + decibels / 20 * np.log(10))
    frames = np.arange(len(log))
    places = frames - rate * late(frames / len(log))
    moved = np.stack([np.interp(places, frames, band) for band in log.T], axis=1)
    return bands.from_log(moved, config)


def verdict(mel, name):
    return misalignment(mel, recorded(name)[: len(mel)], CONVENTIONS[name]) or ""


def test_a_right_mel_passes_however_smooth_and_at_any_level(name):
    for blur in (0, 1, 4):
        for decibels in (-14, 0, 14):
            mel = predicted(name, blur, decibels)
            assert not verdict(mel, name), (blur, decibels)
            found = 20 * np.log10(gain(mel, recorded(name), CONVENTIONS[name]))
            assert found == pytest.approx(decibels, abs=3)
    assert not verdict(predicted(name, late=lambda _: 0.01), name)


def test_other_words_of_the_same_voice_are_named(name):
    for blur in (1, 4):
        mel = predicted(name, blur)
        assert verdict(mel[len(mel) // 2 :], name) == "does not look like this recording"


def test_a_shift_and_a_drift_are_named_with_their_size(name):
    for late, milliseconds in (
        (lambda _: 0.06, 60),
        (lambda _: -0.14, 140),
        (lambda share: 0.14 * np.sin(np.pi * share), 140),
        (lambda share: 0.14 * share, 140),
    ):
        for blur in (1, 4):
            *_, found, words = verdict(predicted(name, blur, late=late), name).split(" ", 5)
            assert words == "ms out of step with this recording"
            assert int(found) == pytest.approx(milliseconds, abs=30)


def test_another_logarithm_is_named(name):
    assert "another scale" in verdict(predicted(name) / np.log(10), name)


def test_silence_fits_only_silence(name):
    config, speech = CONVENTIONS[name], recorded(name)
    silence = analyse(np.zeros(5 * config.sample_rate), config.sample_rate, config)[0]
    assert not misalignment(silence, silence, config)
    assert gain(silence, silence, config) == 1
    assert misalignment(speech, silence, config) and misalignment(silence, speech, config)
