import json
import os
import re
import shutil

import numpy as np
import pytest
import soundfile
from helpers import HARMONIC, lively, python, snr_db, strategy, voice

from wavegrad_tf import Vocoder
from wavegrad_tf.cli import bars
from wavegrad_tf.cli.options import parse_settings
from wavegrad_tf.evaluation.spectra import against
from wavegrad_tf.runtimes import devices


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_mistake_is_one_line_and_all_that_is_on_standard_error(model_file):
    np.save("bad.npy", np.zeros((9, 7)))
    result = python("-m", "wavegrad_tf", "vocode", "bad.npy", "-o", "x.wav", "--model", model_file)
    assert result.returncode == 1 and not result.stdout
    assert result.stderr.startswith("error: bad.npy has shape") and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "status", "reason"),
    [
        ("vocod a", 2, "did you mean vocode"),
        ("vocode a.wav", 2, "required: -o/--output"),
        ("vocode -o a.wav", 2, "required: INPUT"),
        ("vocode a -o a.wav --iteration 3", 2, "did you mean --iterations"),
        ("vocode a -o a.wav --iterations 0", 2, "iterations"),
        ("vocode a.wav -o a.txt", 1, "end the name in .wav"),
        ("vocode a.wav b.wav -o c.wav", 1, "must be a folder"),
        ("vocode a.wav -o b.wav --model absent", 1, "absent: No such file"),
        ("vocode a.wav -o b.wav --model harmonic", 1, "the trained models are speech"),
        ("export coreml -o x", 2, "choose from 'saved-model'"),
        ("export saved-model -o x --quantize int8", 2, "unrecognized arguments: --quantize"),
        ("train . --run r --preset base --set hop=256", 1, "--set: the factors"),
        ("train . --run r --set accumulate=3", 1, "must divide a replica's batch of 4"),
        ("train . --run r --set hop", 2, "KEY=VALUE"),
        ("train . --run r --preset smal", 1, "did you mean small"),
        ("train absent --run r --preset small", 1, "absent: No such file"),
        ("prepare . -o r", 1, "no recordings found"),
    ],
)
def test_mistakes_are_explained(cli, line, status, reason):
    result = cli(*line.split())
    assert result[0] == status and result[2].startswith("error: ") and reason in result[2]


def test_set_reads_values_as_people_type_them():
    words = ["a=1e-4", "b=4,4,2", "c=(1, 2)", "d=True", "e=linear-50", "f=null", " g = [[1]]"]
    assert list(parse_settings(words).values()) == [
        1e-4,
        [4, 4, 2],
        [1, 2],
        True,
        "linear-50",
        None,
        [[1]],
    ]


def test_a_recording_keeps_its_length_and_equals_its_mels_audio(cli, model_file, vocoder):
    soundfile.write("in.flac", voice(0.5013, 16000), 16000)
    assert cli("vocode", "in.flac", "-o", "a.wav", "--model", model_file, "--seed", 2)[0] == 0
    assert cli("mel", "in.flac", "-o", "m.npy", "--model", model_file)[0] == 0
    assert cli("vocode", "m.npy", "-o", "out/", "--model", model_file, "--seed=2")[0] == 0
    (direct, rate), from_mel = soundfile.read("a.wav"), soundfile.read("out/m.wav")[0]
    assert rate == 8000 and len(direct) == 4011 and np.array_equal(direct, from_mel[:4011])
    assert snr_db(vocoder(np.load("m.npy"), seed=2), from_mel) > 60


@pytest.mark.usefixtures("untraced")
def test_a_mel_and_a_recording_go_through_the_named_mel_at_its_rate(cli):
    """All above 12 kHz would be lost on the way through the model's own."""
    noise = np.random.default_rng(0).normal(0, 0.05, 22_051)
    soundfile.write("noise.wav", noise, 44_100)
    (model := lively(HARMONIC)).save("m.keras")
    assert cli("mel", "noise.wav", "-o", "m.npy", "--mel", "bigvgan-44k")[0] == 0
    words = ["-o", "out", "--model", "m.keras", "--mel", "bigvgan-44k"]
    status, out, err = cli("vocode", "m.npy", "noise.wav", *words)
    assert (status, err) == (0, "") and out.count("0.50 s at 44100 Hz") == 2
    Vocoder(model).convert_file("noise.wav", "out/python.wav", convention="bigvgan-44k")
    for name, samples in (("m", 43 * 512), ("noise", 22_051), ("python", 22_051)):
        audio, rate = soundfile.read(f"out/{name}.wav")
        assert (rate, len(audio)) == (44_100, samples)
        assert abs(against(noise, audio, rate, [13_000, 20_000])[0]) < 2


@pytest.mark.usefixtures("untraced")
def test_a_bad_input_does_not_stop_the_others_and_none_share_an_output(
    cli, model_file, mel, tmp_path
):
    for folder, frames in (("a", 5), ("b", 6)):
        (tmp_path / folder).mkdir()
        np.save(f"{folder}/x.npy", mel[:frames])
    np.save("x-2.npy", mel[:7])
    (tmp_path / "junk\x1b.wav").write_bytes(b"junk")
    inputs = ["a/x.npy", "junk\x1b.wav", "absent.npy", "b", "x-2.npy", "a/x.npy", "._x.npy"]
    status, _, err = cli("vocode", *inputs, "-o", "out", "--model", model_file)
    assert status == 1 and "error: junk\\x1b.wav" in err and "error: absent.npy" in err
    lengths = {path.name: soundfile.info(path).frames for path in (tmp_path / "out").iterdir()}
    assert lengths == {"x.wav": 120, "x-3.wav": 144, "x-2.wav": 168}


def test_an_input_is_never_overwritten(cli, model_file, corpus, tmp_path):
    shutil.copy(corpus / "clip0.wav", "in.wav")
    shutil.copy(model_file, "m.keras")
    (tmp_path / "link.wav").symlink_to("in.wav")
    for words in (
        ["vocode", "in.wav", "-o", "."],
        ["vocode", "link.wav", "-o", "in.wav"],
        ["export", "tflite", "-o", "m.keras"],
    ):
        status, _, err = cli(*words, "--model", "m.keras")
        assert status == 1 and "never overwritten" in err
    assert (tmp_path / "in.wav").read_bytes() == (corpus / "clip0.wav").read_bytes()


@pytest.mark.usefixtures("untraced")
def test_an_output_goes_through_a_link_and_replaces_no_other_kind(cli, model_file, mel, tmp_path):
    np.save("m.npy", mel)
    (tmp_path / "link.wav").symlink_to("real.wav")
    assert cli("vocode", "m.npy", "-o", "link.wav", "--model", model_file)[0] == 0
    assert (tmp_path / "link.wav").is_symlink() and soundfile.info("real.wav").frames
    os.mkfifo("pipe.wav")
    assert "a pipe" in cli("vocode", "m.npy", "-o", "pipe.wav", "--model", model_file)[2]
    assert "only a .tflite" in cli("export", "tflite", "-o", "m.npy", "--model", model_file)[2]


def test_info_describes_presets_and_models(cli, model_file, model):
    facts = json.loads(cli("info", "base", "--json")[1])
    assert [facts[key] for key in ("sample_rate", "hop", "mels")] == [24000, 300, 128]
    assert 15e6 < facts["parameters"] < 16e6
    assert f"{model.count_params():,}" in cli("info", model_file)[1]


def test_a_long_schedule_shows_progress_and_the_time_left(
    cli, model_file, vocoder, mel, monkeypatch
):
    np.save("m.npy", mel)
    shares = []
    vocoder.convert_file("m.npy", "a.wav", 50, on_progress=shares.append)
    assert shares == sorted(shares) and len(set(shares)) == 51 and shares[-1] == 1
    assert snr_db(vocoder(mel, 50), soundfile.read("a.wav")[0]) > 60
    monkeypatch.setattr(bars, "SECONDS_BETWEEN_LINES", 0.01)
    status, out, err = cli(
        "vocode", "m.npy", "-o", "b.wav", "--model", model_file, "--iterations", 1000
    )
    assert status == 0 and "on the CPU" in out
    assert re.search(r"m: [1-9]\d?% after 0:00:\d\d, about \d:\d\d:\d\d left", err)


@pytest.mark.parametrize(
    ("vendor", "hidden", "warns"),
    [("0x10de", None, True), ("0x10de", "", False), ("0x8086", None, False)],
)
@pytest.mark.usefixtures("untraced")
def test_an_unused_nvidia_card_is_named(
    cli, model_file, mel, tmp_path, monkeypatch, vendor, hidden, warns
):
    (tmp_path / "bus" / "0").mkdir(parents=True)
    (tmp_path / "bus/0/vendor").write_text(f"{vendor}\n")
    (tmp_path / "bus/0/class").write_text("0x030200\n")
    monkeypatch.setattr(devices, "PCI_DEVICES", tmp_path / "bus")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if hidden is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", hidden)
    np.save("m.npy", mel[:3])
    assert (".[gpu]" in cli("vocode", "m.npy", "-o", "a.wav", "--model", model_file)[2]) == warns


def test_the_devices_of_a_strategy_are_counted():
    assert devices.describe_devices(strategy()) == "2 CPUs"
