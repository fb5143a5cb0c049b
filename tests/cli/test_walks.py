"""The manual's three walks, line by line. A `console` block needs more than is here."""

import re
import shlex
import shutil

import numpy as np
import pytest
import soundfile
from ai_edge_litert.schema_py_generated import TensorType
from helpers import (
    EXAMPLE,
    READY,
    ROOT,
    graphs,
    needs,
    node_modules,
    predicted_mels,
    python,
    served,
    shared,
)
from stand_ins import rest_stand_in

from wavegrad_tf import Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.evaluation.metrics import pesq

pytestmark = pytest.mark.slow

SPEECH = recordings.read(EXAMPLE, 22_050)[: 128 * 256]


def lines(name):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / name).read_text(), re.S)
    return "".join(blocks).splitlines()


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Runs a line as a user with a Tacotron 2's mel would, in a clone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for kit in ("export", "tflite"):
        shutil.copytree(ROOT / kit, kit, ignore=shutil.ignore_patterns("models"))
    torch, mel = needs("torch"), analyse(SPEECH, 22_050, CONVENTIONS["tacotron2"])[0][:128]
    torch.save(torch.tensor(mel.T[None]).half(), "mel.pt")

    def run(line):
        program, *words = shlex.split(line)
        if program == "python":
            result = python(*words)
            status, errors = result.returncode, result.stderr * bool(result.returncode)
        else:
            assert program == "wavegrad-tf"
            status, _, errors = cli(*words)
        assert status == 0 and "warning:" not in errors, (line, errors)

    return run


def is_the_speech(name):
    audio, rate = soundfile.read(name)
    return (rate, len(audio)) == (22_050, len(SPEECH)) and pesq(SPEECH, audio, rate) > 3.5


@pytest.mark.usefixtures("untraced")
def test_to_a_phone_and_a_page(follow, phone, tmp_path):
    for line in lines("walk-device.md"):
        follow(line)
    assert all(map(is_the_speech, ["heard.wav", "phone.wav", "runner.wav"]))

    (tmp_path / "page" / "node_modules").symlink_to(node_modules())
    phone.set_default_timeout(120_000)
    with served(tmp_path / "page") as address:
        phone.goto(address)
        phone.set_input_files("#file", "mel.pt")
        phone.wait_for_selector("#status:has-text('Done.')")
        with phone.expect_download() as download:
            phone.click("#save")
        assert is_the_speech(download.value.path())
        check_the_example_and_its_iterations(phone)
        check_that_other_kinds_of_mel_are_not_played(phone)
    assert int8_weights(tmp_path / "voice.tflite") == int8_weights(READY), "run `make ready-models`"
    assert Vocoder.load("voice.tflite").config == Vocoder.load(READY).config


def int8_weights(path):
    flat = graphs(path)[0]
    buffers = {t.buffer for g in flat.subgraphs for t in g.tensors if t.type == TensorType.INT8}
    assert len(buffers) > 20
    return {bytes(flat.buffers[number].data) for number in buffers}


def check_the_example_and_its_iterations(page):
    page.click("#example")
    page.wait_for_selector("#speed:has-text('4.8 s of audio')")
    assert page.inner_text("#status") == "Speaking…" and "80 bands" in page.inner_text("#caption")
    page.click("#original")
    page.wait_for_selector("#status:has-text('Playing the original')")
    page.click("#unfold")
    page.wait_for_selector("#steps button:has-text('Iteration 4')")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    script = """async (values) => {
        const vocoder = await (await import("./wavegrad.js")).Vocoder.load();
        return (await vocoder.steps(Float32Array.from(values))).map((audio) => [...audio]);
    }"""
    mel = np.load("mel.npy").ravel().tolist()
    scores = [pesq(SPEECH, np.array(audio), 22_050) for audio in page.evaluate(script, mel)]
    assert page.locator("#steps canvas").count() == len(scores)
    assert scores[0] < 2 < scores[-3] < scores[-2] < scores[-1] > 3.8


def check_that_other_kinds_of_mel_are_not_played(page):
    ours = analyse(EXAMPLE, None, CONVENTIONS["tacotron2"])[0]
    others = {"rayhane": np.load(shared("mels/rayhane/mel-batch_1_sentence_0.npy"))}
    others |= {"log10": ours / np.log(10), "decibels": ours * 20 / np.log(10)}
    for name, mel in others.items():
        np.save(f"{name}.npy", mel)
        page.set_input_files("#file", f"{name}.npy")
        page.wait_for_selector(f"#name:has-text('{name}.npy')")
        assert "unlike this model's mels" in page.inner_text("#doubt")
        assert page.inner_text("#again") == "Play it anyway"
    for path, kind in predicted_mels():
        if kind != "rayhane":
            page.set_input_files("#file", path)
            page.wait_for_selector(f"#name:has-text('{path.name}')")
            assert page.inner_text("#again") == "Play the result"


@pytest.mark.usefixtures("untraced")
def test_to_a_server(follow, tmp_path):
    export, *requests = lines("walk-server.md")
    follow(export)
    with rest_stand_in(tmp_path / "export" / "models" / "1") as server:
        assert "--server 127.0.0.1:8501" in requests[-1]
        for line in requests:
            follow(line.replace("127.0.0.1:8501", server))
    assert is_the_speech("served.wav")


@pytest.mark.usefixtures("untraced")
def test_training_on_your_own_voice(follow, tmp_path):
    (tmp_path / "wavs").mkdir()
    for half in range(2):
        soundfile.write(f"wavs/{half}.wav", SPEECH.reshape(2, -1)[half], 22_050)
    for line in lines("walk-training.md"):
        follow(line.replace("--hold-out 5", "--hold-out 1 --steps 2"))
    assert soundfile.info("mine.wav").frames == len(SPEECH)
