"""The loss on what the harmonic sampler makes."""

import numpy as np
import pytest
import scipy.signal
import tensorflow as tf
from helpers import EXAMPLE, HARMONIC, lively, voice

from wavegrad_tf import InputError
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.family.sampling import Batch, Sampling
from wavegrad_tf.harmonic import detail
from wavegrad_tf.model.presets import preset

RATE = 16_000
SPEECH = recordings.read(EXAMPLE, RATE)[RATE : 2 * RATE]
NOISE, OTHER_NOISE = np.random.default_rng(0).normal(0, 0.1, (2, RATE))


def distance(wanted, made, top_hz=8000, rate=RATE):
    return float(detail.distance(np.float32([wanted]), np.float32([made]), rate, top_hz)[0])


def test_it_hears_smeared_pulses_and_not_a_turn_of_all_phases():
    spectrum = np.fft.rfft(SPEECH)
    delays = np.convolve(NOISE[: len(spectrum)], np.hanning(40), "same")
    smeared = np.fft.irfft(spectrum * np.exp(4j * delays))
    assert distance(SPEECH, np.fft.irfft(1j * spectrum)) < distance(SPEECH, smeared) / 10


def test_a_rattle_is_further_from_noise_than_other_noise_is():
    rattle = OTHER_NOISE * (1 + 0.8 * np.sin(2 * np.pi * 60 * np.arange(RATE) / RATE))
    assert distance(NOISE, rattle * NOISE.std() / rattle.std()) > 1.1 * distance(NOISE, OTHER_NOISE)


def test_neither_the_level_nor_what_lies_above_the_top_counts():
    assert distance(3 * NOISE, 3 * OTHER_NOISE) == pytest.approx(distance(NOISE, OTHER_NOISE), 0.02)
    hiss = scipy.signal.sosfilt(scipy.signal.butter(12, 6000, "high", fs=RATE, output="sos"), NOISE)
    assert distance(SPEECH, SPEECH + hiss / 10, 4000) < distance(SPEECH, SPEECH + hiss / 10) / 20


@pytest.mark.parametrize("rate", [7000, 22_050, 48_000])
def test_the_shortest_crop_that_is_allowed_is_long_enough(rate):
    config = preset("harmonic").replace(sampler_loss=1, crop_frames=20)
    config = config.for_mel(MelConfig(rate, 128, 128, 32, 8))
    samples = (config.training.crop_frames - 2 * config.margin) * config.mel.hop
    assert np.isfinite(distance(NOISE[:samples], OTHER_NOISE[:samples], rate / 2, rate))
    with pytest.raises(InputError, match="crop_frames >="):
        config.replace(crop_frames=config.training.crop_frames - 1)


def test_a_mel_of_powers_with_silence_in_it_gives_a_finite_gradient():
    model = lively(HARMONIC.replace(power=2, sampler_loss=1, crop_frames=60))
    audio = np.float32(voice(0.18) * (np.arange(1440) > 700))
    batch = Batch(
        *(tf.constant([x]) for x in (analyse(audio, 8000, model.config.mel)[0][:60], audio))
    )
    with tf.GradientTape() as tape:
        loss = model.config.code.task(
            Sampling.of(model.config, network=model.network), batch
        ).besides
    assert 0 < tf.linalg.global_norm(tape.gradient(loss, model.trainable_weights)) < np.inf
