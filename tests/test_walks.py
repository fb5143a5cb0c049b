"""The manual's three walks, line by line. A `console` block needs more than is here."""

import re
import shlex
import shutil

import pytest
import soundfile
from helpers import EXAMPLE, ROOT, needs, node_modules, python, served
from stand_ins import rest_stand_in

from wavegrad_tf.audio import recordings
from wavegrad_tf.audio.analysis import analyse
from wavegrad_tf.config.conventions import CONVENTIONS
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


def test_to_a_phone_and_a_page(follow, phone, tmp_path):
    for line in lines("walk-device.md"):
        follow(line)
    assert all(map(is_the_speech, ["heard.wav", "phone.wav", "runner.wav"]))
    (tmp_path / "page" / "node_modules").symlink_to(node_modules())
    with served(tmp_path / "page") as address:
        phone.goto(address)
        phone.set_input_files("#file", "mel.pt")
        phone.wait_for_selector("#status:has-text('Done.')")


def test_to_a_server(follow, tmp_path):
    export, *requests = lines("walk-server.md")
    follow(export)
    with rest_stand_in(tmp_path / "export" / "models" / "1") as server:
        assert "--server 127.0.0.1:8501" in requests[-1]
        for line in requests:
            follow(line.replace("127.0.0.1:8501", server))
    assert is_the_speech("served.wav")


def test_training_on_your_own_voice(follow, tmp_path):
    (tmp_path / "wavs").mkdir()
    for half in range(2):
        soundfile.write(f"wavs/{half}.wav", SPEECH.reshape(2, -1)[half], 22_050)
    for line in lines("walk-training.md"):
        follow(line)
    assert soundfile.info("trial.wav").frames == len(SPEECH)
