"""Where two windows or blocks meet, the level stays within 1 dB of the whole utterance's."""

import dataclasses

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter
from helpers import snr_db
from runtimes.parts import (
    HOP,
    RATE,
    errors_at_joins_db,
    example_runner,
    held_vowel,
    level_error_db,
    powers,
)

from wavegrad_tf import Vocoder, WaveGrad
from wavegrad_tf.core.engines import cross_fade
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.exporting import export_tflite

pytestmark = pytest.mark.filterwarnings("error::wavegrad_tf.InputWarning")

VOWEL, NOISE = held_vowel(110, 26), np.random.default_rng(0).normal(0, 0.1, (2, 24 * HOP))


@pytest.fixture(scope="module")
def model():
    return WaveGrad.load("speech-tiny").for_mel("tacotron2")


@pytest.fixture(scope="module")
def vocoder(model):
    return Vocoder(model)


@pytest.fixture(scope="module")
def file(model, tmp_path_factory):
    export_tflite(model, path := tmp_path_factory.mktemp("joins") / "voice.tflite")
    return path


@pytest.mark.parametrize(
    ("old", "new"),
    [(VOWEL, -VOWEL), *((VOWEL, VOWEL[shift:]) for shift in (7, 50, 100)), NOISE],
)
def test_a_fade_keeps_the_level_and_meets_both_sides(old, new):
    old, new = (np.float32(x[: 24 * HOP]) for x in (old, new))
    first, last = 8 * HOP, 16 * HOP
    fade = cross_fade(old[first:last], new[first:last], HOP)
    levels = powers(np.r_[old[:first], fade, new[last:]])[4:-4]
    assert np.abs(10 * np.log10(levels / np.mean(powers(old)[4:-4]))).max() < 1
    np.testing.assert_allclose(fade[[0, -1]], [old[first], new[last - 1]], atol=1e-3)


@pytest.mark.parametrize("samples", [0, 2 * HOP, 3 * 275, 8 * HOP])
def test_a_fade_between_equals_changes_nothing(samples):
    for audio in (np.float32(VOWEL[:samples]), np.zeros(samples, np.float32)):
        np.testing.assert_allclose(cross_fade(audio, audio, HOP), audio, atol=1e-5)


@pytest.mark.parametrize("block", [8, 16])
def test_a_keras_session(vocoder, block):
    errors = errors_at_joins_db(vocoder, block_frames=block)
    assert max(errors.values()) < 1, errors


def test_a_default_export_has_one_signature_and_the_models_audio(file, vocoder):
    mel = vocoder.mel(VOWEL, RATE)
    made = Interpreter(str(file)).get_signature_runner()(mel=mel[None])["audio"][0]
    assert snr_db(vocoder(mel), made) > 50
    np.testing.assert_allclose(example_runner(file.read_bytes(), mel), made, atol=1e-5)


def test_a_session_on_a_default_export(file):
    errors = errors_at_joins_db(Vocoder.load(file, threads=1))
    assert max(errors.values()) < 1, errors


@pytest.mark.parametrize("route", ["keras", "tflite", "fixed"])
def test_a_long_mel(vocoder, file, route):
    """In a stream's long blocks, in windows, and in the windows of a file of 64 frames."""
    loaded = vocoder if route == "keras" else Vocoder.load(file, threads=1)
    runtime, frames = loaded._runtime, 200 if route == "fixed" else 1060
    if route == "fixed":
        windows = runtime.description.windows.exactly(64)
        runtime.description = dataclasses.replace(runtime.description, windows=windows)
    mel = loaded.mel(held_vowel(147, frames), RATE)
    whole, made = runtime.run(mel, Request(loaded.schedule()), 0), loaded(mel)
    assert not np.array_equal(whole, made) and level_error_db(whole, made) < 1


def test_a_mel_that_is_converted_as_it_arrives(file):
    loaded, vowel = Vocoder.load(file, threads=1), held_vowel(147, 128)
    mel = loaded.mel(vowel, RATE, convention="matcha")
    streamed = np.concatenate(list(loaded.stream(np.split(mel, 8), convention="matcha")))
    assert level_error_db(vowel, streamed) < 1
