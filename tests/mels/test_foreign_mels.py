"""An acoustic model's mel, from its file to audio, in every runtime."""

import dataclasses
import functools
import json
import runpy
import warnings

import numpy as np
import pytest
import scipy.signal
import soundfile
import soxr
import tensorflow as tf
from helpers import (
    EXAMPLE,
    FOREIGN,
    HARMONIC,
    RUNNER,
    lively,
    shared,
    snr_db,
    voice,
)
from pretrained.trained import load

from wavegrad_tf import InputError, InputWarning, Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.evaluation.metrics import pesq
from wavegrad_tf.exporting import export_saved_model, export_tflite

RATE = 22_050
# With one iteration from noise, no choice of a phase magnifies the rounding.
PLAIN = HARMONIC.replace(schedule=[0.5], consistency=0, sharpen=False, blocks=1)


@pytest.fixture(scope="module")
def taco():
    return load("speech")


@pytest.fixture(scope="module")
def speech_mel(taco):
    return taco.mel(EXAMPLE)


@pytest.fixture(scope="module")
def whole(taco, speech_mel):
    return taco(speech_mel)


def lag(wanted, made):
    """In samples, between the envelopes."""
    a, b = (np.convolve(np.abs(x[: len(wanted)]), np.hanning(441), "same") for x in (wanted, made))
    return np.argmax(scipy.signal.correlate(b, a)) - len(a) + 1


def test_the_audio_is_at_the_mels_rate_and_lines_up(taco, speech_mel, whole):
    speech = recordings.read(EXAMPLE, RATE)
    assert taco.sample_rate == RATE and len(whole) == 256 * len(speech_mel)
    assert abs(lag(speech, whole)) < 20 and pesq(speech, whole[: len(speech)], RATE) > 4
    streamed = np.concatenate(list(taco.stream(np.array_split(speech_mel, 40))))
    assert abs(lag(speech, streamed)) < 20 and pesq(speech, streamed[: len(speech)], RATE) > 4
    last = taco(np.tile(speech_mel, (3, 1)))[-len(whole) :]  # More than one window holds.
    assert abs(lag(speech, last)) < 20 and pesq(speech, last[: len(speech)], RATE) > 4


@pytest.mark.parametrize("name", ["matcha", "rayhane", "styletts2", "bigvgan-44k"])
@pytest.mark.usefixtures("untraced")
def test_other_kinds_keep_their_level_and_timing(name):
    vocoder = Vocoder.load(mel=name, restore=False)
    speech = recordings.read(EXAMPLE, vocoder.sample_rate)[: 3 * vocoder.sample_rate // 2]
    made = vocoder(vocoder.mel(speech, vocoder.sample_rate))
    speech = speech[: len(made)]
    # Above 7.6 kHz, not every mel says what there was.
    wanted, got = (soxr.resample(x, vocoder.sample_rate, 15_000).std() for x in (speech, made))
    assert abs(lag(speech, made)) < 40 and got == pytest.approx(wanted, rel=0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("untraced")
def test_a_real_file_through_the_command_and_an_int8_file(cli, taco, tmp_path):
    source, file = shared("mels/smooth/tacotron2-kumpa.pt"), tmp_path / "v.tflite"
    status, out, _ = cli("export", "tflite", "-o", file, "--mel", "tacotron2", "--quantize", "int8")
    assert status == 0 and "80 bands (tacotron2), and speaks at 22050 Hz" in out
    status, _, errors = cli("vocode", source, "-o", tmp_path / "a.wav", "--model", file)
    (audio, rate), mel = soundfile.read(tmp_path / "a.wav"), taco.mel(source)
    assert (status, errors, rate) == (0, "", RATE)
    # In 8 bits the phases drift apart, so only spectra can be compared.
    plain = Vocoder.load(mel="tacotron2", restore=False)(mel)
    made, restored, unrestored = (taco.mel(x, RATE) for x in (audio, taco(mel), plain))
    loud = restored > -8  # Above a 16-bit file's noise.
    assert np.abs(made - restored)[loud].mean() < np.abs(unrestored - restored)[loud].mean() / 2
    with pytest.raises(InputError, match=r"another mel; export the model again"):
        Vocoder.load(file, mel="hifigan")


@pytest.mark.usefixtures("untraced")
def test_the_commands_rate_is_the_mels_unless_another_is_asked_for(cli, tmp_path):
    lively(PLAIN).save(tmp_path / "m.keras")
    (tmp_path / "mel.json").write_text(json.dumps(dataclasses.asdict(FOREIGN)))
    np.save(tmp_path / "m.npy", analyse(voice(0.4, 7000), 7000, FOREIGN)[0][:70])
    words = [
        "vocode",
        tmp_path / "m.npy",
        "-o",
        tmp_path / "o.wav",
        "--model",
        tmp_path / "m.keras",
    ]
    for flags, rate in (
        ([], 7000),
        (["--sample-rate=mel"], 7000),
        (["--sample-rate=48000"], 48000),
    ):
        assert cli(*words, "--mel", tmp_path / "mel.json", *flags)[0] == 0
        info = soundfile.info(tmp_path / "o.wav")
        assert (info.samplerate, info.frames) == (rate, 70 * 32 * rate // 7000)


@pytest.mark.usefixtures("untraced")
def test_the_exports_follow_the_mel_and_bake_in_its_statistics(tmp_path):
    kind = dataclasses.replace(FOREIGN, mean=[-3] * 16, deviation=np.linspace(0.5, 1, 16))
    model, audio = lively(PLAIN), voice(1, 7000)
    mel = analyse(audio, 7000, kind)[0]
    wanted = model.for_mel(FOREIGN)(analyse(audio, 7000, FOREIGN)[0][None])[0]
    version = export_saved_model(model, tmp_path, mel=kind)
    export_tflite(model, tmp_path / "v.tflite", mel=kind)
    runner, content = runpy.run_path(str(RUNNER)), (tmp_path / "v.tflite").read_bytes()
    example, settings = (
        functools.partial(runner["speak"], content),
        runner["read_description"](content),
    )
    for speak in (Vocoder.load(version), Vocoder.load(tmp_path / "v.tflite", mel=kind), example):
        assert snr_db(wanted, speak(mel)) > 40 and len(speak(mel[:1])) == 32
    assert [settings[key] for key in ("sample_rate", "hop", "mels")] == [7000, 32, 16]

    served = tf.saved_model.load(str(version))
    np.testing.assert_allclose(
        served.signatures["features"](audio=audio[None])["mel"][0], mel, atol=1e-3
    )
    inputs = {"mel": mel[None, :40], "lengths": np.int32([30]), "seed": np.int32([0])}
    wav = tf.audio.decode_wav(served.signatures["wav"](**inputs)["wav_bytes"][0])
    assert (wav.sample_rate, len(wav.audio)) == (7000, 30 * 32)


@pytest.mark.parametrize("value", [0, -1])
def test_a_batchs_padding_is_silent_and_named(taco, speech_mel, value):
    real = speech_mel[40:100]
    padded = np.pad(real, [(0, 70), (0, 0)], constant_values=value)
    with pytest.warns(InputWarning, match="70 frames .* padding") as caught:
        audio = taco(padded)
    assert len(caught) == 1 and np.array_equal(audio, np.pad(taco(real), (0, 70 * 256)))
    with pytest.warns(InputWarning, match="padding"):
        twice = np.concatenate(list(taco.stream(np.tile(padded, (2, 1)))))
    assert np.abs(twice.reshape(2, 130, 256)[:, 64:126]).max() < 2**-16


def test_zeros_are_silent_in_a_graph_too_and_real_silence_is_no_padding(taco, speech_mel):
    padded = np.pad(speech_mel[40:100], [(0, 70), (0, 0)])
    assert np.abs(taco._runtime.run(padded, Request(taco.schedule()), 0)[64 * 256 :]).max() < 2**-16
    with warnings.catch_warnings(action="error", category=InputWarning):
        taco(np.where(padded, padded, np.log(1e-5)))


def test_a_batch_of_clips_is_not_taken_for_channels(vocoder, mel):
    with pytest.raises(InputError, match=r"\[16, 6000\] looks like a batch"):
        vocoder.mel(np.zeros((16, 6000)), 8000)
    with pytest.warns(InputWarning, match=r"\[4, 4800\] is mixed down"):
        vocoder.mel(np.tile(voice(0.6), (4, 1)), 8000)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(
            vocoder.mel(np.outer([0.5, 1.5], voice(0.6)), 8000), mel, atol=1e-3
        )
