"""The pieces of a pitched warm start, against NumPy and signals whose pitch is known."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import snr_db
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.bands import filterbank
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.dsp import clocks, ops, pitch
from wavegrad_tf.dsp.dft import MatrixDft
from wavegrad_tf.dsp.refit import MelFit
from wavegrad_tf.dsp.stft import Stft
from wavegrad_tf.dsp.tensors import project


def fit_of(audio, config):
    return MelFit(tf.constant(analyse(audio, config.sample_rate, config)[0][None]), Stft(config))


@given(st.integers(2, 300), st.floats(0.3, 1))
def test_the_matrix_dft_is_numpys(half, share):
    size, window = 2 * half, max(round(2 * half * share), 2)
    frames = np.random.default_rng(size).normal(size=(2, 3, window)).astype(np.float32)
    wanted, dft = np.fft.rfft(frames, size), MatrixDft(size, window)
    spectrum = dft.forward(tf.constant(frames))
    assert snr_db(np.stack([wanted.real, wanted.imag], axis=2), spectrum.numpy()) > 110
    assert snr_db(frames, dft.inverse(spectrum).numpy()) > 110


@pytest.mark.parametrize("name", ["wavegrad", "tacotron2", "lmnt"])
def test_filters_in_strips_give_the_whole_product(name):
    for matrix in (filterbank(CONVENTIONS[name]), filterbank(CONVENTIONS[name]).T):
        x = np.random.default_rng(0).random((1, 3, 1, len(matrix)), np.float32)
        with ops.for_lite():
            np.testing.assert_allclose(project(tf.constant(x), matrix), x @ matrix, rtol=1e-5)


@pytest.mark.parametrize("name", ["wavegrad", "tacotron2", "rayhane", "speecht5"])
@pytest.mark.parametrize("hz", [98, 131, 217, 440])
def test_the_pitch_of_harmonics_is_found(name, hz):
    config = CONVENTIONS[name]
    time = np.arange(config.sample_rate // 3) / config.sample_rate
    audio = sum(0.1 * np.sin(2 * np.pi * k * hz * time) / k for k in range(1, 7000 // hz))
    khz, likeness = pitch.track(fit_of(audio, config).band_magnitudes(), config)
    assert np.median(khz) == pytest.approx(hz / 1000, rel=0.01) and np.median(likeness) > 0.5


def test_noise_is_much_less_like_harmonics():
    config = CONVENTIONS["tacotron2"]
    fit = fit_of(np.random.default_rng(0).normal(0, 0.1, 22050), config)
    assert np.median(pitch.track(fit.band_magnitudes(), config)[1]) < 0.35


@given(st.integers(1, 300), st.integers(0, 99))
def test_the_phase_is_a_running_sum_that_a_pause_starts_afresh(frames, seed):
    rng = np.random.default_rng(seed)
    cycles, is_voiced = rng.uniform(1, 4, frames), rng.random(frames) > 0.03
    wanted = [0.25]
    for t in range(1, frames):
        wanted.append(is_voiced[t] * (wanted[-1] + (cycles[t - 1] + cycles[t]) / 2))
    inputs = (tf.constant(np.float32(x).reshape(1, -1, 1, 1)) for x in (cycles, is_voiced, 0.25))
    error = pitch._phase(*inputs).numpy().ravel() - wanted
    np.testing.assert_allclose(error, np.round(error), atol=1e-4)


@given(st.integers(-50, 2**24), st.integers(0, 40))
def test_the_clocks_noise_follows_the_frame_alone(first, skip):
    like = tf.zeros([1, 50, 1, 1])
    whole = clocks.random_turns(clocks.at(first), like, 8)
    part = clocks.random_turns(clocks.later(clocks.at(first), skip), like[:, skip:], 8)
    np.testing.assert_allclose(
        np.sin(2 * np.pi * part), np.sin(2 * np.pi * whole[:, skip:]), atol=1e-4
    )


def test_the_clocks_noise_is_unlike_itself_at_every_lag_of_a_minute():
    turns = clocks.random_turns(clocks.at(0), tf.zeros([1, 5200, 1, 1]), 513)
    phasors = np.exp(2j * np.pi * turns.numpy()[0, :, 0])
    lags = np.fft.ifft((np.abs(np.fft.fft(phasors, 2 * 5200, axis=0)) ** 2).mean(axis=1))
    assert np.max(np.abs(lags[1:5000]) / np.arange(5199, 200, -1)) < 0.3
    assert np.max(np.abs(lags[1:1000]) / np.arange(5199, 4200, -1)) < 0.1
