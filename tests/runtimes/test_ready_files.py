"""The files that `wavegrad_lite` comes with: each is `speech`, for one kind of mel."""

import dataclasses
import sys

import numpy as np
import pytest
import soundfile
from helpers import DELEGATED, EXAMPLE, READY, graphs, snr_db, spectral_distance
from runtimes.parts import errors_at_joins_db, spoken

from wavegrad_tf import Vocoder
from wavegrad_tf.core import command, runner
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.runner import Runner

pytestmark = pytest.mark.filterwarnings("error::wavegrad_tf.InputWarning")

NAMES = "tacotron2 fastspeech2 matcha f5-tts vocos bigvgan-24k cosyvoice2 speecht5".split()


@pytest.fixture(autouse=True)
def as_installed(monkeypatch):
    monkeypatch.setattr(runner, "_MODELS", READY.parent)


@pytest.fixture(scope="module")
def speech():
    return Vocoder.load("speech")


def test_the_folder_holds_these_and_no_others():
    assert {path.name for path in READY.parent.iterdir()} == {f"{n}.tflite" for n in runner.READY}


@pytest.mark.parametrize("name", runner.READY)
@pytest.mark.usefixtures("untraced")
def test_each_is_speech_as_a_default_int8_stream(speech, name):
    path, config = READY.with_stem(name), CONVENTIONS[name]
    ready, keras = Vocoder.load(path, threads=1), Vocoder(speech._runtime, name)
    assert ready.config == keras.config.replace(precision=None), "run `make ready-models`"
    stream = keras.config.description(block_frames=16).stream
    assert ready._runtime.description.stream == stream, "run `make ready-models`"
    flat, (ops,) = graphs(path)
    assert set(ops) <= set(DELEGATED)
    stored = b"".join(bytes(own.data) for own in flat.buffers if own.data is not None)
    for block in speech._runtime.model.denoiser.blocks:  # Biases are stored exactly.
        assert block.conv.bias.numpy().tobytes() in stored, "run `make ready-models`"

    mel = ready.mel(EXAMPLE)[20:84]
    wanted, other = (spoken(keras.session(seed=seed), [mel]) for seed in (0, 1))
    assert spectral_distance(wanted, ready(mel), config) < spectral_distance(wanted, other, config)


@pytest.mark.parametrize("name", NAMES)
def test_each_name_speaks_in_a_call_a_session_a_stream_and_the_command(name, tmp_path, monkeypatch):
    config, ready = CONVENTIONS[name], Runner.load(mel=name)
    mel = ready.mel(EXAMPLE)[20:60]
    audio, chunks = ready(mel), np.array_split(mel, 3)
    assert ready.sample_rate == config.sample_rate and len(audio) == 40 * config.hop
    assert np.corrcoef(mel.ravel(), ready.mel(audio, ready.sample_rate)[:40].ravel())[0, 1] > 0.9
    assert np.array_equal(audio, spoken(ready.session(), chunks))
    assert np.array_equal(audio, np.concatenate(list(ready.stream(chunks))))

    np.save(source := tmp_path / "m.npy", mel.T)
    words = ["wavegrad-lite", source, "-o", tmp_path / "o.wav", "--mel", name]
    monkeypatch.setattr(sys, "argv", list(map(str, words)))
    monkeypatch.setattr(command.warnings, "showwarning", command.warnings.showwarning)
    command.main()
    written, rate = soundfile.read(tmp_path / "o.wav")
    assert rate == config.sample_rate and snr_db(audio, written) > 60


@pytest.mark.parametrize("name", runner.READY)
def test_other_values_and_statistics_take_the_same_file(name):
    config, ready = CONVENTIONS[name], Runner.load(mel=name)
    mel = ready.mel(EXAMPLE)
    mean, deviation, mel = 2 * mel.mean(axis=0), 2 * mel.std(axis=0), mel[20:60]
    other = dataclasses.replace(config, log_gain=2, mean=tuple(mean), deviation=tuple(deviation))
    made = Runner.load(mel=other)((2 * mel - mean) / deviation)
    assert spectral_distance(ready(mel), made, config) < 0.1


def test_the_default_keeps_the_whole_utterances_level_and_begins_within_375_ms(speech):
    errors = errors_at_joins_db(Runner(), whole=Vocoder(speech._runtime, "tacotron2"))
    assert max(errors.values()) < 1, errors
    for rate in (None, 8000, 16_000, 48_000):
        assert Runner().session(rate).start_frames * 256 / 22_050 < 0.375
