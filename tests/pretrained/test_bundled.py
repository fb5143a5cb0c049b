"""The bundled model, on the example clip."""

import keras
import numpy as np
import pytest
import scipy.ndimage
import soundfile
import tensorflow as tf
from fixtures.pinned.make import pinned_spectra
from helpers import EXAMPLE, FIXTURES, lively, python, snr_db

from wavegrad_tf import InputError, Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.evaluation.baseline import plain_griffin_lim
from wavegrad_tf.evaluation.metrics import ffe, pesq
from wavegrad_tf.exporting import export_tflite
from wavegrad_tf.model.presets import TRAINED, preset
from wavegrad_tf.training.runs import open_model

RATE = 24_000


@pytest.fixture(scope="module")
def bundled():
    return Vocoder.load("bundled")


@pytest.fixture(scope="module")
def speech():
    return recordings.read(EXAMPLE, RATE)


@pytest.fixture(scope="module")
def speech_mel(bundled, speech):
    return bundled.mel(speech, RATE)


@pytest.fixture(scope="module")
def whole(bundled, speech_mel):
    return bundled(speech_mel)


def quality(speech, audio, rate=RATE):
    return pesq(speech, np.resize(audio, len(speech)), rate)


@pytest.mark.parametrize(
    ("name", "own", "size"), [("bundled", "device", 8e6), ("bundled-tiny", "tiny", 1e6)]
)
def test_each_is_its_preset_and_small(name, own, size):
    assert WaveGrad.from_preset(name).config == preset(own) and TRAINED[name].stat().st_size < size


def test_the_mobile_preset_still_takes_its_weights(speech, speech_mel):
    source, mobile = WaveGrad.load(), WaveGrad(preset("mobile"), initialise=False)
    mobile.adopt(source.denoiser)
    inputs = 9 * speech[None, 9000:15_000], speech_mel[None, 30:50], np.float32([0.95])
    assert snr_db(source(inputs), mobile(inputs)) > 80


def test_it_still_takes_the_mobile_presets_weights(speech, speech_mel, tmp_path):
    model, mobile = WaveGrad.from_preset("bundled"), lively(preset("mobile"))
    inputs = 9 * speech[None, 9000:15_000], speech_mel[None, 30:50], np.float32([0.95])
    model.compile(keras.optimizers.SGD(0.125))
    model(inputs)
    model.adopt(mobile.denoiser)
    assert model.optimizer.learning_rate == 0.125
    assert 0 < np.abs(model.denoiser.equaliser.last.kernel).max() < 0.01
    assert len(model.weights) == len(WaveGrad(model.config, initialise=False).weights)
    model.save(tmp_path / "grown.keras")
    assert snr_db(mobile(inputs), WaveGrad.load(tmp_path / "grown.keras")(inputs)) > 80

    mobile.save(tmp_path / "mobile.keras")
    strategy, init = tf.distribute.get_strategy(), tmp_path / "mobile.keras"
    with pytest.raises(InputError, match="is wider than this network"):
        open_model(tmp_path / "run", strategy, lambda _: preset("device"), init)


def test_it_beats_griffin_lim_and_its_own_warm_start(bundled, speech, speech_mel, whole):
    plain = quality(speech, plain_griffin_lim(speech_mel, bundled.config.mel))
    start = quality(speech, bundled._runtime.after(0, speech_mel, bundled.schedule(), 0))
    assert quality(speech, whole) > max(plain + 0.1, start)


def test_the_graph_optimizer_logs_no_error():
    code = f"from wavegrad_tf import Vocoder as V; v = V.load(); v(v.mel({str(EXAMPLE)!r})[:9])"
    result = python("-c", code, env={"TF_CPP_MIN_LOG_LEVEL": "0"})
    assert result.returncode == 0 and "meta_optimizer" not in result.stderr


def test_digital_silence_stays_silent(bundled, speech):
    assert np.abs(bundled(bundled.mel(np.zeros(RATE), RATE))).max() < 2**-16
    paused = np.concatenate([speech[:RATE], np.zeros(RATE), speech[RATE : 2 * RATE]])
    assert np.abs(bundled(bundled.mel(paused, RATE))[RATE + 2400 : 2 * RATE - 2400]).max() < 2**-16


@pytest.mark.parametrize("peak_db", [-40, -20, 0])
def test_the_level_is_kept(bundled, speech, peak_db):
    audio = speech[: 2 * RATE] * 10 ** (peak_db / 20) / np.abs(speech[: 2 * RATE]).max()
    assert abs(20 * np.log10(bundled(bundled.mel(audio, RATE)).std() / audio.std())) < 1


@pytest.mark.parametrize("name", ["wavegrad", "tacotron2"])
def test_a_smoothed_mel_sounds_nearly_as_good_as_a_real_one(bundled, speech, name):
    real = bundled.mel(speech, RATE, convention=name)
    smooth = scipy.ndimage.gaussian_filter(real, 0.7, mode="nearest")
    scores = [quality(speech, bundled(mel, convention=name)) for mel in (real, smooth)]
    assert scores[1] > scores[0] - 0.3


def test_a_stream_has_no_seams(bundled, speech, speech_mel, whole):
    streamed = np.concatenate(list(bundled.stream(np.array_split(speech_mel, 50))))
    errors = [np.abs(bundled.mel(x, RATE)[:-1] - speech_mel).mean(1) for x in (streamed, whole)]
    by_place, overall = errors[0][: len(speech_mel) // 32 * 32].reshape(-1, 32).mean(0), errors[1]
    assert by_place.max() < 1.25 * overall[: len(overall) // 32 * 32].reshape(-1, 32).mean(0).max()
    assert bundled.look_ahead() * 300 <= 0.2 * RATE
    assert quality(speech, streamed) > quality(speech, whole) - 0.05


@pytest.mark.parametrize(
    ("name", "quantize", "least_db", "megabytes"),
    [("bundled", "none", 45, 8), ("bundled-tiny", "int8", 20, 1)],
)
@pytest.mark.slow
def test_its_tflite_file(speech, tmp_path, name, quantize, least_db, megabytes):
    check = export_tflite(name, tmp_path / "v.tflite", mel="tacotron2", quantize=quantize)
    own, lite = Vocoder.load(name, mel="tacotron2"), Vocoder.load(tmp_path / "v.tflite")
    mel, speech = own.mel(speech, RATE), recordings.read(EXAMPLE, 22050)
    assert snr_db(own(mel), lite(mel)) > least_db and check.megabytes < megabytes
    assert quality(speech, lite(mel), 22050) > quality(speech, own(mel), 22050) - 0.05


def test_a_tacotron_2_mel_keeps_its_pitch_and_duration(bundled, cli, tmp_path):
    foreign = CONVENTIONS["tacotron2"]
    mel = bundled.mel(EXAMPLE, convention=foreign)
    np.save(tmp_path / "m.npy", mel.T)
    status, _, err = cli("vocode", tmp_path / "m.npy", "-o", tmp_path / "o.wav")
    assert status == 1 and "tacotron2" in err
    assert cli("vocode", tmp_path / "m.npy", "-o", tmp_path / "o.wav", "--mel", "tacotron2")[0] == 0
    assert soundfile.info(tmp_path / "o.wav").duration == pytest.approx(
        len(mel) * 256 / 22050, abs=1e-4
    )
    speech, audio = recordings.read(EXAMPLE, 22050), recordings.read(tmp_path / "o.wav", 22050)
    assert ffe(speech, audio[: len(speech)], 22050) < 10
    assert quality(speech, audio, 22050) > quality(speech, plain_griffin_lim(mel, foreign), 22050)


@pytest.mark.parametrize("name", ["bundled", "bundled-tiny"])
@pytest.mark.parametrize("kind", ["wavegrad", "tacotron2"])
def test_it_sounds_as_it_was_pinned(name, kind):
    """The stored spectra hold the released weights, and all code around them, to their sound."""
    with np.load(FIXTURES / "pinned" / "spectra.npz") as stored:
        wanted = stored[f"{name}-{kind}"].astype(np.float32)
    errors = np.abs(pinned_spectra(name, kind) - wanted)
    assert errors.mean() < 0.1 and errors.mean(axis=1).max() < 0.5  # In dB.
