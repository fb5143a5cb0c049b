"""What PESQ cannot hear: noise that should stay noise, and both ends of the band."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from helpers import EXAMPLE, shared
from pretrained.trained import MODELS, again, load

from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel import bands
from wavegrad_tf.evaluation import spectra

RATE = 22_050
SPEECH = recordings.read(EXAMPLE, RATE)
NOISE = np.random.default_rng(0).normal(0, 1e-3, 3 * RATE)
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::wavegrad_tf.InputWarning")]


def narrow(model):
    """For a mel from 80 to 7600 Hz. The int8 file has Tacotron 2's."""
    return load(model, "tacotron2" if model == "int8" else "tensorflowtts")


def band(audio, low, high):
    return scipy.signal.sosfiltfilt(
        scipy.signal.butter(6, [low, high], "band", fs=RATE, output="sos"), audio
    )


def power_db(audio, low, high):
    hz, power = scipy.signal.welch(audio, RATE, nperseg=8192)
    return 10 * np.log10(power[(hz >= low) & (hz <= high)].sum())


@pytest.mark.parametrize(
    ("model", "mel"),
    [
        ("speech", "bigvgan-44k"),
        ("speech-tiny", "bigvgan-44k"),
        ("speech", "vocos"),
        ("int8", "tacotron2"),
    ],
)
def test_white_noise_stays_flat_up_to_the_last_bands_peak(model, mel):
    vocoder = load(model, mel)
    rate, noise = (
        vocoder.sample_rate,
        np.random.default_rng(0).normal(0, 0.05, 8 * vocoder.sample_rate),
    )
    (hz, wanted), (_, made) = (
        scipy.signal.welch(x, rate, nperseg=2 * vocoder.convention.hop)
        for x in (noise, again(vocoder, noise))
    )
    inside = (hz > 100) & (hz < bands.corners_hz(vocoder.convention)[-2])
    assert np.abs(10 * np.log10(made / wanted))[inside].max() < 2


@pytest.mark.parametrize(("model", "iterations"), [*((m, None) for m in MODELS), ("speech", 12)])
def test_a_predicted_breath_does_not_rattle(model, iterations):
    vocoder = load(model)
    mel = scipy.ndimage.gaussian_filter(
        vocoder.mel(band(50 * NOISE[: 2 * RATE], 600, 4000), RATE), (1.3, 0.9)
    )
    envelope = np.abs(scipy.signal.hilbert(vocoder(mel, iterations)))[2000:-2000]
    hz, power = scipy.signal.welch(envelope, RATE, nperseg=4096)
    lines = 10 * np.log10(power / scipy.ndimage.median_filter(power, 41))
    assert lines[(hz > 30) & (hz < 400)].max() < 4


@pytest.mark.parametrize("model", MODELS)
def test_a_burst_does_not_come_early_below_the_mels_top_or_above_it(model):
    rng, starts, ms = np.random.default_rng(0), range(4000, 3 * RATE - 4000, 5003), RATE // 1000
    bursts = NOISE / 10
    for start in starts:
        bursts[start : start + 20 * ms] += rng.normal(0, 0.1, 20 * ms)
    made = again(load(model), bursts)
    for edges in (1000, 7500), (8300, 10_800):
        power = band(made, *edges) ** 2
        early, whole = (
            sum(power[i - 40 * ms : i + n * ms].sum() for i in starts) for n in (-5, 60)
        )
        assert 10 * np.log10(early / whole) < -20


@pytest.mark.parametrize("model", MODELS)
def test_an_offset_or_sound_below_hearing_gives_no_rumble(model):
    vocoder, seconds = load(model), np.arange(len(SPEECH)) / RATE
    for inaudible in (0.01, 0.01 * np.sin(2 * np.pi * 8 * seconds)):
        made = again(vocoder, SPEECH + inaudible)
        assert spectra.rumble(SPEECH, made, RATE) < 6


@pytest.mark.parametrize("model", MODELS)
def test_a_fundamental_of_60_hz_is_kept(model):
    vocoder, seconds = load(model), np.arange(len(SPEECH)) / RATE
    vowel = 0.2 * sum(np.sin(2 * np.pi * 60 * k * seconds) / k for k in range(1, 50))
    assert abs(power_db(again(vocoder, vowel), 52, 68) - power_db(vowel, 52, 68)) < 2


@pytest.mark.parametrize("name", MODELS)
def test_there_is_no_whistle_no_notch_and_no_thump(name):
    for audio in (SPEECH, NOISE):
        made = again(narrow(name), audio)
        lines = spectra.lines_db(made, RATE)[round(7000 / 12.5) : round(10_800 / 12.5)]
        assert np.abs(lines).max() < 6 and spectra.whistle(audio, made, RATE) < 6
    recording = recordings.read(next(shared("speech/valid/vctk").rglob("*.flac")), RATE)
    assert spectra.rumble(recording, again(narrow(name), recording), RATE) < 3


def test_many_iterations_leave_no_ridge_at_the_mels_top():
    vocoder = narrow("speech")
    made = vocoder(vocoder.mel(SPEECH, RATE), 25, consistency=0)[: len(SPEECH)]
    assert np.abs(spectra.lines_db(made, RATE)[round(7000 / 12.5) : round(9000 / 12.5)]).max() < 6


@pytest.mark.parametrize("name", MODELS)
def test_above_the_mels_top_the_spectrum_is_the_recordings(name):
    paths = sorted(shared("speech/valid").rglob("*.flac"))[::3]
    recording = np.concatenate([recordings.read(path, RATE)[: 2 * RATE] for path in paths])
    errors = spectra.against(
        recording, again(narrow(name), recording), RATE, np.r_[7500:10_001:250]
    )
    assert np.abs(errors).max() < 6
