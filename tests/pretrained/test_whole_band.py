"""What PESQ cannot hear: above a mel's top, and below its bottom."""

import numpy as np
import pytest
from helpers import EXAMPLE, READY, shared

from wavegrad_tf import Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.evaluation import spectra
from wavegrad_tf.exporting import export_tflite

RATE = 22_050
SPEECH = recordings.read(EXAMPLE, RATE)
NOISE = np.random.default_rng(0).normal(0, 1e-3, 3 * RATE)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::wavegrad_tf.InputWarning")]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Each model for a mel from 80 to 7600 Hz; the ready file has Tacotron 2's."""
    loaded = {"speech.tflite": Vocoder.load(READY)}

    def get(name):
        if name == "bundled-tiny.tflite" and name not in loaded:
            path = tmp_path_factory.mktemp("band") / name
            export_tflite(path.stem, path, mel="tensorflowtts", quantize="int8")
            loaded[name] = Vocoder.load(path)
        return loaded.get(name) or loaded.setdefault(name, Vocoder.load(name, mel="tensorflowtts"))

    return get


def again(vocoder, audio):
    return vocoder(vocoder.mel(audio, RATE))[: len(audio)]


NEW = ["speech", "speech-tiny", "speech.tflite"]


@pytest.mark.parametrize("name", [*NEW, "bundled", "bundled-tiny", "bundled-tiny.tflite"])
def test_there_is_no_whistle_no_notch_and_no_thump(load, name):
    for audio in (SPEECH, NOISE):
        made = again(load(name), audio)
        lines = spectra.lines_db(made, RATE)[round(7000 / 12.5) : round(10_800 / 12.5)]
        assert np.abs(lines).max() < 6 and spectra.whistle(audio, made, RATE) < 6
    recording = recordings.read(next(shared("speech/valid/vctk").rglob("*.flac")), RATE)
    assert spectra.rumble(recording, again(load(name), recording), RATE) < 3


def test_many_iterations_leave_no_ridge_at_the_mels_top(load):
    vocoder = load("speech")
    made = vocoder(vocoder.mel(SPEECH, RATE), 25, consistency=0)[: len(SPEECH)]
    assert np.abs(spectra.lines_db(made, RATE)[round(7000 / 12.5) : round(9000 / 12.5)]).max() < 6


@pytest.mark.parametrize("name", NEW)
def test_above_the_mels_top_the_spectrum_is_the_recordings(load, name):
    paths = sorted(shared("speech/valid").rglob("*.flac"))[::3]
    recording = np.concatenate([recordings.read(path, RATE)[: 2 * RATE] for path in paths])
    errors = spectra.against(recording, again(load(name), recording), RATE, np.r_[7500:10_001:250])
    assert np.abs(errors).max() < 6
