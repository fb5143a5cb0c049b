"""Sounds that are not like speech, through the trained models, and the checks that catch faults."""

import functools
import itertools

import numpy as np
import pytest
import scipy.signal
from helpers import EXAMPLE
from pretrained.trained import MODELS, again, card, load

from wavegrad_tf.core.files import recordings
from wavegrad_tf.evaluation import faults
from wavegrad_tf.evaluation.metrics import pesq

pytestmark = pytest.mark.filterwarnings("ignore::wavegrad_tf.InputWarning")


@pytest.fixture(params=MODELS)
def model(request):
    return request.param


@pytest.fixture
def vocoder(model):
    return load(model)


def claimed(model, *row):
    """The card's figure. The int8 file is held to that of `speech`."""
    return card(*row)[model == "speech-tiny"]


def likeness(audio, rate):
    """The highest autocorrelation at any lag over 20 ms."""
    return np.abs(scipy.signal.correlate(audio, audio)[len(audio) + rate // 50 :]).max() / (
        audio @ audio
    )


def test_noise_room_tone_and_a_flat_mel_do_not_repeat(vocoder):
    rate = vocoder.sample_rate
    noise = np.random.default_rng(0).normal(0, 0.05, 4 * rate)
    white, room = (
        vocoder.mel(x, rate) for x in (noise, scipy.signal.lfilter([0.01], [1, -0.9], noise))
    )
    made = [vocoder(mel) for mel in (white, room, np.tile(white.mean(0), (len(white), 1)))]
    made.append(np.concatenate(list(vocoder.stream(white))))
    assert max(likeness(audio, rate) for audio in made) < 0.1


def test_one_frame_of_noise_that_is_held_does_not_repeat(vocoder):
    white = vocoder.mel(np.random.default_rng(0).normal(0, 0.05, 96_000), vocoder.sample_rate)
    assert likeness(vocoder(np.tile(white[50], (len(white), 1))), vocoder.sample_rate) < 0.1


@functools.cache
def tones(model):
    vocoder = load(model)
    seconds = np.arange(vocoder.sample_rate) / vocoder.sample_rate
    given = [0.3 * np.sin(2 * np.pi * hz * seconds) for hz in np.geomspace(60, 7500, 40)]
    return given, np.array([again(vocoder, tone) for tone in given])


def test_tones_over_the_cards_range_keep_their_level(model):
    given, made = tones(model)
    error_db = np.abs(20 * np.log10(made.std(axis=1) / np.std(given, axis=1))).max()
    row = "40 tones of amplitude 0.3, from 60 Hz to 7.5 kHz", "largest error of level, dB"
    assert error_db < min(claimed(model, *row) + 0.5, 2)


def test_tones_stay_below_the_limiter(model):
    assert np.abs(tones(model)[1]).max() < 0.95


def test_a_gliding_tone_keeps_its_level(vocoder):
    rate = vocoder.sample_rate
    glide = 0.3 * scipy.signal.chirp(np.arange(2 * rate) / rate, 100, 2, 7000)
    made, wanted = (x.reshape(10, -1).std(axis=1) for x in (again(vocoder, glide), glide))
    assert np.abs(20 * np.log10(made / wanted)).max() < 2


def test_a_mel_that_is_louder_than_full_scale_is_turned_down_and_not_clipped(vocoder):
    speech = recordings.read(EXAMPLE, rate := vocoder.sample_rate)[: 3 * rate]
    mel = vocoder.mel(speech / np.abs(speech).max(), rate) + np.log(3)
    for made in (vocoder(mel), np.concatenate(list(vocoder.stream(mel)))):
        assert np.mean(np.abs(made) > 0.999) < 1e-3 and np.abs(made).max() <= 1
        assert made.std() > 1.5 * speech.std() / np.abs(speech).max()


def vowel(hz, rate, vibrato):
    pitch = hz * (1 + vibrato * np.sin(2 * np.pi * 5.5 * np.arange(2 * rate) / rate))
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    return 0.2 * sum(np.sin(k * phase) / k for k in range(1, 3300 // hz))


@pytest.mark.parametrize("hz", [110, 220, 330, 660])
def test_a_sung_vowel_with_vibrato(vocoder, hz):
    sung = vowel(hz, rate := vocoder.sample_rate, 0.03)
    assert pesq(sung, again(vocoder, sung), rate) > 3


def periodicity(audio, hz, rate):
    """The mean likeness of 50 ms to what came a period before."""
    lags, size = range(round(0.95 * rate / hz), round(1.05 * rate / hz)), rate // 20
    pieces = ((audio[i : i + size], i) for i in range(rate // 4, len(audio) - rate // 4, size))
    return np.mean(
        [max(np.corrcoef(own, audio[i - n :][:size])[0, 1] for n in lags) for own, i in pieces]
    )


def test_vowels_are_periodic(vocoder):
    """PESQ cannot judge the low ones: it finds no speech in some, and misaligns others."""
    found = {}
    for hz, vibrato in itertools.product((60, 65, 70, 80, 95, 110, 220, 330, 660), (0, 0.03)):
        made = again(vocoder, vowel(hz, vocoder.sample_rate, vibrato))
        found[hz, vibrato] = periodicity(made, hz, vocoder.sample_rate)
    assert min(found.values()) > 0.9, found


def test_speech_comes_out_without_faults(vocoder):
    speech = recordings.read(EXAMPLE, rate := vocoder.sample_rate)
    made = again(vocoder, speech)
    assert faults.repetition(speech, made, rate) < 0.05
    assert faults.clipping(speech, made, rate) == faults.clicks(speech, made, rate) == 0


def test_each_check_finds_its_own_fault():
    speech, rng = recordings.read(EXAMPLE, 16_000)[:48_000], np.random.default_rng(0)
    paused = np.r_[speech, rng.normal(0, 1e-3, 32_000)]
    fluttering = np.r_[speech, np.tile(rng.normal(0, 1e-3, 3200), 10)]
    clicking = paused.copy()
    clicking[[50_000, 60_000]] += 0.05
    clipped = np.where(np.arange(80_000) < 800, 1.0, paused)
    assert (
        faults.repetition(paused, fluttering, 16_000)
        > 0.25
        > faults.repetition(paused, clicking, 16_000)
    )
    assert [faults.clicks(paused, x, 16_000) for x in (fluttering, clicking)] == [0, 24]
    assert [faults.clipping(paused, x, 16_000) for x in (clicking, clipped)] == [0, 1]
