"""`wavegrad-tf train`: what it does with no option given, and what it says."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import BARE, HARMONIC, snr_db
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from wavegrad_tf import Vocoder, WaveGrad
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.model.presets import PRESETS

FROM_NOTHING = PRESETS["harmonic"].training.learning_rate


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def asked(cli, monkeypatch):
    """Runs `train` up to `fit`. Gives the model, the arguments of `fit`, and what was printed."""

    def run(*words):
        calls = []
        monkeypatch.setattr(WaveGrad, "fit", lambda model, _, **how: calls.append((model, how)))
        status, out, err = cli("train", *words, "--run", "r")
        assert status == 0, err
        return *calls[0], out + err

    return run


def test_with_no_option_a_harmonic_model_takes_the_steps_of_its_walk(asked, corpus):
    model, how, _ = asked(corpus)
    assert (model.config, how["steps"], how["validation_data"]) == (PRESETS["harmonic"], 2000, None)


def test_a_stated_time_or_decay_is_not_cut_short_by_the_usual_steps(asked, corpus):
    Path("tiny.json").write_text(json.dumps(HARMONIC.to_dict()))
    words = [corpus / "clip0.wav", "--config", "tiny.json"]
    assert asked(*words, "--minutes", 600)[1]["steps"] > 1e9
    assert asked(*words, "--set", "decay_steps=9000")[1]["steps"] == 9000


def test_trained_weights_get_the_rate_for_fine_tuning_unless_another_is_set(asked, corpus):
    WaveGrad(HARMONIC.replace(decay_steps=50), initialise=False).save("m.keras")
    Path("shape.json").write_text(json.dumps({"network": HARMONIC.to_dict()["network"]}))
    lower = HARMONIC.fine_tuning_rate
    assert lower <= FROM_NOTHING / 2
    for more, rate in (
        ("", lower),
        ("--preset harmonic --config shape.json", lower),
        ("--set learning_rate=0.01", 0.01),
    ):
        training = asked(corpus / "clip0.wav", "--init", "m.keras", *more.split())[
            0
        ].config.training
        assert (training.learning_rate, training.decay_steps) == (rate, 0)
    training = WaveGrad.from_preset("speech").config.training
    assert training.learning_rate <= lower and training.decay_steps == 0


def test_one_recording_in_20_is_held_out_and_a_bad_one_stops_nothing(asked, corpus):
    Path("tiny.json").write_text(json.dumps(BARE.to_dict()))
    Path("wavs").mkdir()
    for i in range(40):
        shutil.copy(corpus / "clip0.wav", f"wavs/{i}.wav")
    _, how, said = asked("wavs", "--config", "tiny.json")
    assert "train: 38 recordings" in said and "valid: 2 recordings" in said
    assert how["validation_data"] is not None

    for path in find_recordings("r/data/held-out.txt"):
        path.write_bytes(b"junk")
    _, how, said = asked("wavs", "--config", "tiny.json")
    assert "nothing to validate on" in said and how["validation_data"] is None
    assert "train: 40 recordings" not in asked("wavs", "--config", "tiny.json", "--hold-out", 0)[2]
    assert not Path("r/data/held-out.txt").exists()  # Or the next sitting would go by it.


def test_train_warns_of_settings_that_suit_neither_the_weights_nor_the_paper(cli, model_file):
    changes = ["--set", "level_scale=1", "--set", "schedule=0.01,0.9"]
    Path("empty").mkdir()
    err = cli("train", "empty", "--run", "r", "--init", model_file, *changes)[2]
    assert "level_scale is 5000.0, not 1.0" in err and "first beta" in err


@pytest.mark.parametrize("task", ["", ', "task": {"type": "worker", "index": 2}'])
def test_a_worker_must_be_in_its_cluster(cli, monkeypatch, task):
    cluster = '"cluster": {"worker": ["127.0.0.1:1", "127.0.0.1:2"]}'
    monkeypatch.setenv("TF_CONFIG", f"{{{cluster}{task}}}")
    assert cli("train", ".", "--run", "r")[2].startswith("error: TF_CONFIG")


@pytest.mark.slow
@pytest.mark.usefixtures("untraced")
def test_train_logs_resumes_fine_tunes_and_exports(cli, corpus, mel, tmp_path):
    def train(flags):
        return cli("train", corpus, *flags.split())

    (tmp_path / "tiny.json").write_text(json.dumps(BARE.to_dict()), encoding="utf-16")
    first = "--run run --config tiny.json --hold-out 2 --steps 5 --checkpoint-every 3"
    status, out, err = train(first)
    assert (status, err) == (0, "") and "train: 4 recordings" in out and "step 5: loss" in out
    assert "parameters, on the CPU" in out
    verdict = re.search(r"\nvalidation loss: (\S+) at step 0, (\S+) now: better\n", out)
    assert float(verdict[2]) < float(verdict[1]) and f"validation loss {verdict[2]}" in out
    events = EventAccumulator("run/logs").Reload()
    assert [event.step for event in events.Tensors("loss/validation")] == [3, 5]
    wanted_tags = {"loss/training", "preview/vocoded", "preview/recorded_above_vocoded"}
    assert wanted_tags <= set(events.Tags()["tensors"])

    status, out, _ = train("--run run --steps 5")
    assert status == 0 and "resuming from step 5" in out and "train: 4 recordings" in out
    assert "give --steps above 5" in out and "better" not in out
    status, _, err = train("--run run --preset small")
    assert status == 1 and "mel.sample_rate is 8000, not 24000" in err

    status, out, _ = train("--run tuned --init run --steps 1 --set learning_rate=1e-30")
    assert status == 0 and re.search(r"crops: (\S+) at step 0, \1 now: no better", out)
    source, tuned = WaveGrad.load("run"), WaveGrad.load("tuned")
    np.testing.assert_allclose(
        tuned.network.mel_conv.kernel, source.average.mel_conv.kernel, atol=1e-7
    )

    sampling = ("--model", "run/checkpoints/step-00000005.keras", "--iterations", 3)
    assert "RTF" in cli("export", "tflite", "-o", "v.tflite", *sampling)[1]
    assert cli("export", "saved-model", "-o", "run", *sampling)[0] == 0
    wanted = Vocoder.load("run")(mel, 3)
    assert all(snr_db(wanted, Vocoder.load(name)(mel)) > 60 for name in ("v.tflite", "run/1"))
    assert json.loads(cli("info", "run", "--json")[1])["kind"] == "keras"
