"""An acoustic model's mel, from its file to audio, in every runtime."""

import dataclasses
import json
import re
import runpy
import warnings

import numpy as np
import pytest
import scipy.signal
import soundfile
import soxr
import tensorflow as tf
from helpers import (
    BARE_MOBILE,
    EXAMPLE,
    FOREIGN,
    ROOT,
    lively,
    predicted_mels,
    shared,
    snr_db,
    voice,
)

from wavegrad_tf import InputError, InputWarning, Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.arrays import check_mel
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.plausibility import suggestion
from wavegrad_tf.core.mel.reading import read_mel
from wavegrad_tf.evaluation.metrics import pesq
from wavegrad_tf.exporting import export_saved_model, export_tflite

RATE = 22_050


@pytest.fixture(scope="module")
def taco():
    return Vocoder.load("bundled", mel="tacotron2")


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
    long = np.tile(speech_mel, (3, 1))  # `Vocoder` takes it in two windows.
    assert (
        snr_db(taco(long), WaveGrad.from_preset("bundled").for_mel("tacotron2")(long[None])[0]) > 30
    )


@pytest.mark.parametrize("name", ["matcha", "rayhane", "styletts2", "bigvgan-44k"])
def test_other_kinds_keep_their_level_and_timing(name):
    vocoder = Vocoder.load("bundled", mel=name)
    speech = recordings.read(EXAMPLE, vocoder.sample_rate)[: 3 * vocoder.sample_rate // 2]
    made = vocoder(vocoder.mel(speech, vocoder.sample_rate))
    speech = speech[: len(made)]
    # Above 7.6 kHz, not every mel says what there was.
    wanted, got = (soxr.resample(x, vocoder.sample_rate, 15_000).std() for x in (speech, made))
    assert abs(lag(speech, made)) < 40 and got == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize("flags", [[], ["--no-restore"]])
@pytest.mark.slow
def test_real_files_through_the_command_and_an_int8_file(cli, taco, tmp_path, flags):
    source, file = shared("mels/smooth/tacotron2-kumpa.pt"), tmp_path / "v.tflite"
    words = ["-o", file, "--mel", "tacotron2", "--quantize", "int8", "--model", "bundled", *flags]
    status, out, _ = cli("export", "tflite", *words)
    assert status == 0 and "80 bands (tacotron2), and speaks at 22050 Hz" in out
    assert cli("vocode", source, "-o", tmp_path / "a.wav", "--model", file)[::2] == (0, "")
    (audio, rate), mel = soundfile.read(tmp_path / "a.wav"), taco.mel(source)
    plain = Vocoder.load("bundled", mel="tacotron2", restore=False)(mel)
    assert rate == RATE
    if flags:
        assert snr_db(plain, audio) > 20
    else:  # In 8 bits the restorer draws a slightly other pitch, so the phases drift apart.
        made, restored, unrestored = (taco.mel(x, RATE) for x in (audio, taco(mel), plain))
        loud = restored > -8  # Above a 16-bit file's noise.
        assert np.abs(made - restored)[loud].mean() < np.abs(unrestored - restored)[loud].mean() / 2
    with pytest.raises(InputError, match=r"another mel \(tacotron2\); export the model again"):
        Vocoder.load(file, mel="hifigan")


def test_the_commands_rate_is_the_models_unless_another_is_asked_for(cli, mobile_model, tmp_path):
    mobile_model.save(tmp_path / "m.keras")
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
        ([], 8000),
        (["--sample-rate=mel"], 7000),
        (["--sample-rate=48000"], 48000),
    ):
        assert cli(*words, "--mel", tmp_path / "mel.json", *flags)[0] == 0
        info = soundfile.info(tmp_path / "o.wav")
        assert (info.samplerate, info.frames) == (rate, 70 * 32 * rate // 7000)


def test_the_exports_follow_the_mel_and_bake_in_its_statistics(tmp_path):
    kind = dataclasses.replace(FOREIGN, mean=[-3] * 16, deviation=np.linspace(0.5, 1, 16))
    model, audio = lively(BARE_MOBILE), voice(6, 7000)  # More than one window.
    mel = analyse(audio, 7000, kind)[0]
    wanted = model.for_mel(FOREIGN)(analyse(audio, 7000, FOREIGN)[0][None])[0]
    version = export_saved_model(model, tmp_path, mel=kind)
    export_tflite(model, tmp_path / "v.tflite", mel=kind)
    runner = runpy.run_path(str(ROOT / "tflite" / "runner.py"))["Runner"](tmp_path / "v.tflite")
    for speak in (Vocoder.load(version), Vocoder.load(tmp_path / "v.tflite", mel=kind), runner):
        assert snr_db(wanted, speak(mel)) > 40 and len(speak(mel[:1])) == 32
    assert [runner.settings[key] for key in ("sample_rate", "hop", "mels")] == [7000, 32, 16]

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
    assert np.abs(taco._runtime.run(padded, taco.schedule(), 0, 0, None)[64 * 256 :]).max() < 2**-16
    with warnings.catch_warnings(action="error", category=InputWarning):
        taco(np.where(padded, padded, np.log(1e-5)))


@pytest.mark.parametrize("rate", [22_050, 24_000])
def test_a_mel_made_at_44_khz_is_not_taken_for_ours(rate):
    speech = recordings.read(EXAMPLE, rate)
    with pytest.warns(InputWarning, match="made at 44100 Hz.*bigvgan-44k"):
        check_mel(
            analyse(speech, rate, CONVENTIONS["bigvgan-44k"])[0], CONVENTIONS["wavegrad"], "m"
        )


@pytest.mark.parametrize(
    ("made", "taken"),
    [
        ("bigvgan-24k", "vocos"),
        ("bigvgan-44k", "diffsinger"),
        ("diffsinger", "bigvgan-44k"),
        ("cosyvoice3", "tacotron2"),
        ("espnet-vctk", "coqui-libritts"),
        ("tortoise", "tacotron2"),
    ],
)
def test_harmonics_tell_of_another_scale_or_range(made, taken):
    own, other = CONVENTIONS[made], CONVENTIONS[taken]
    bands = {name: getattr(own, name) for name in ("sample_rate", "scale", "fmin_hz", "fmax_hz")}
    mel = analyse(EXAMPLE, None, dataclasses.replace(other, **bands, norm="area"))[0]
    with pytest.warns(InputWarning, match="harmonics are unevenly spaced.*identify"):
        check_mel(mel, other, "m")


def test_kaldis_mel_of_unscaled_audio_is_named():
    kind, speech = CONVENTIONS["kaldi"], recordings.read(EXAMPLE, 16_000)
    with warnings.catch_warnings(action="error"):
        for quiet in (speech / 30, np.random.default_rng(0).normal(0, 2**-15, 16_000)):
            check_mel(analyse(quiet, 16_000, kind)[0], kind, "m")
    with pytest.warns(InputWarning, match="Kaldi takes 16-bit integers"):
        check_mel(analyse(speech / 2**15, 16_000, kind)[0], kind, "m")


def test_only_conventions_with_the_right_bands_are_suggested():
    advice = suggestion(analyse(EXAMPLE, None, CONVENTIONS["diffsinger"])[0], CONVENTIONS["vocos"])
    assert "fit it: diffsinger (44100 Hz, hop 512);" in advice and "no rate or hop" in advice


@pytest.mark.parametrize("padding", [0, 200])
def test_mels_that_look_alike_are_told_apart_by_rate_and_hop(padding):
    mel = np.pad(analyse(EXAMPLE, None, CONVENTIONS["cosyvoice2"])[0], [(0, padding), (0, 0)])
    advice = suggestion(mel, CONVENTIONS["wavegrad"])
    assert re.search(r"tacotron2[^(]* \(22050 Hz, hop 256\)", advice)
    assert re.search(r"cosyvoice2[^(]* \(24000 Hz, hop 480\)", advice)


def test_padding_alone_fits_no_convention():
    assert suggestion(np.zeros((200, 80)), CONVENTIONS["wavegrad"]).startswith("No named")


def test_torchaudios_htk_filters_are_named_though_they_are_also_too_loud():
    kind = CONVENTIONS["tacotron2"]
    with pytest.warns(InputWarning, match="would be even in bands of the HTK scale"):
        check_mel(analyse(EXAMPLE, None, dataclasses.replace(kind, scale="htk"))[0], kind, "m")


def test_a_mel_of_ln_1_plus_x_is_not_doubted_in_its_own_convention():
    kind = dataclasses.replace(CONVENTIONS["tacotron2"], floor=1.0, floor_added=True)
    with warnings.catch_warnings(action="error"):
        check_mel(analyse(EXAMPLE, None, kind)[0], kind, "m")


def test_no_real_predicted_mel_is_doubted_in_its_own_convention():
    with warnings.catch_warnings(action="error", category=InputWarning):
        read = [read_mel(path, CONVENTIONS[name]) for path, name in predicted_mels()]
    assert len(read) == 14


def test_statistics_that_were_or_were_not_applied_are_named():
    raw_kind = CONVENTIONS["parallel-wavegan"]
    raw = analyse(EXAMPLE, None, raw_kind)[0]
    kind = dataclasses.replace(raw_kind, mean=raw.mean(0) + 0.2, deviation=1.1 * raw.std(0))
    normalised = analyse(EXAMPLE, None, kind)[0]
    with warnings.catch_warnings(action="error"):
        check_mel(normalised, kind, "m")
    with pytest.warns(InputWarning, match="never normalised; leave the statistics out"):
        check_mel(raw, kind, "m")
    with pytest.warns(InputWarning, match="look normalised; name the statistics"):
        check_mel(normalised, raw_kind, "m")


def test_a_batch_of_clips_is_not_taken_for_channels(vocoder, mel):
    with pytest.raises(InputError, match=r"\[16, 6000\] looks like a batch"):
        vocoder.mel(np.zeros((16, 6000)), 8000)
    with pytest.warns(InputWarning, match=r"\[4, 4800\] is mixed down"):
        vocoder.mel(np.tile(voice(0.6), (4, 1)), 8000)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(
            vocoder.mel(np.outer([0.5, 1.5], voice(0.6)), 8000), mel, atol=1e-3
        )
