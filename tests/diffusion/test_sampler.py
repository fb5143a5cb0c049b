import numpy as np
import pytest
import tensorflow as tf
from helpers import TINY, snr_db, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import NoiseSchedule
from wavegrad_tf.core import philox
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.diffusion.noise import given_noise, seeded_noise
from wavegrad_tf.diffusion.sampler import sample, step_table
from wavegrad_tf.dsp import ops
from wavegrad_tf.dsp.griffin_lim import griffin_lim
from wavegrad_tf.dsp.mel import mel_spectrogram
from wavegrad_tf.dsp.stft import Stft


@pytest.mark.parametrize("deterministic", [False, True])
def test_the_ideal_denoiser_of_gaussian_data_recovers_its_variance(deterministic):
    deviation, noise = 0.3, seeded_noise(0, 0, 50_000)

    def ideal(y, level):
        return tf.sqrt(1 - level**2) * y / (level**2 * deviation**2 + 1 - level**2)

    config = TINY.replace(deterministic=deterministic).diffusion
    steps = tf.constant(step_table(NoiseSchedule.named("training-1000"), config))
    y = tf.function(lambda: sample(ideal, noise(0), steps, noise), autograph=False)().numpy()
    assert y.std() == pytest.approx(deviation, rel=0.02)


@pytest.mark.parametrize("clamp", ["none", "state", "prediction"])
def test_the_sampler_is_algorithm_2(clamp):
    schedule = NoiseSchedule.named("manual-6")
    z = np.random.default_rng(0).normal(size=(6, 500))
    beta, y = np.array(schedule.betas), z[0]
    bar = np.cumprod(1 - beta)
    for row, n in enumerate(reversed(range(6)), 1):
        epsilon = np.sin(3 * y) * np.sqrt(bar[n])
        if clamp == "prediction":
            clean = np.clip((y - np.sqrt(1 - bar[n]) * epsilon) / np.sqrt(bar[n]), -1, 1)
            epsilon = (y - np.sqrt(bar[n]) * clean) / np.sqrt(1 - bar[n])
        y = (y - beta[n] / np.sqrt(1 - bar[n]) * epsilon) / np.sqrt(1 - beta[n])
        if n > 0:
            y = y + np.sqrt(beta[n] * (1 - bar[n - 1]) / (1 - bar[n])) * z[row]
        y = np.clip(y, -1, 1) if clamp == "state" else y

    noise, steps = (
        given_noise(tf.constant(z, tf.float32)),
        tf.constant(step_table(schedule, TINY.diffusion)),
    )
    made = sample(lambda y, level: tf.sin(3 * y) * level, noise(0), steps, noise, clamp)
    np.testing.assert_allclose(made[0], y, atol=2e-5)


@given(st.integers(0, 2**31 - 1), st.integers(0, 999), st.integers(0, 2**29), st.integers(1, 40))
def test_numpy_draws_tensorflows_noise(seed, row, offset, samples):
    wanted = seeded_noise(seed, offset, samples)(row)[0]
    np.testing.assert_allclose(philox.normal(seed, row, offset, samples), wanted, atol=1e-5)


def test_noise_follows_position_and_is_independent_between_rows_and_seeds():
    whole = np.array([philox.normal(seed, row, 0, 20_000) for seed in (0, 1) for row in (0, 1)])
    np.testing.assert_array_equal(philox.normal(0, 1, 1234, 50), whole[1, 1234:1284])
    np.testing.assert_allclose(np.cov(whole), np.eye(4), atol=0.03)


@pytest.mark.parametrize("lite", [False, True])
@pytest.mark.parametrize("name", ["wavegrad", "hifigan", "ivanvovk"])
def test_the_stft_inverts(name, lite):
    config = CONVENTIONS[name]
    audio = np.random.default_rng(0).normal(size=(2, 20 * config.hop)).astype(np.float32)
    with ops.for_lite(lite):
        stft, edge = Stft(config), config.span * config.hop
        back = stft.inverse(stft.forward(tf.constant(audio))).numpy()
    np.testing.assert_allclose(back[:, edge:-edge], audio[:, edge:-edge], atol=1e-5)


@pytest.mark.parametrize("name", ["wavegrad", "hifigan", "ivanvovk", "lmnt", "coqui"])
def test_griffin_lim_has_the_mel_that_it_was_given(name):
    config = CONVENTIONS[name]
    mel = mel_spectrogram(voice(0.8, config.sample_rate)[None], config)
    again = mel_spectrogram(griffin_lim(mel, config, 16, 16), config)[:, : mel.shape[1]]
    inner = np.s_[:, 3:-3]  # The outermost frames describe mirrored audio, which it does not make.
    assert snr_db(mel[inner] - np.mean(mel), again[inner] - np.mean(mel)) > 25
