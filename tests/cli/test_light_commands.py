"""What needs no model to run does not wait for TensorFlow."""

import json

import pytest
from helpers import EXAMPLE, FIXTURES, HARMONIC, TINY, python

from wavegrad_tf import WaveGrad
from wavegrad_tf.cli.main import COMMANDS
from wavegrad_tf.model import stored
from wavegrad_tf.model.presets import PRESETS

PROGRAM = """
import json, sys
from wavegrad_tf.cli.main import main
for status, words in json.loads(sys.argv[1]):
    assert main(words) == status, words
    assert not {"tensorflow", "keras"} & sys.modules.keys(), words
    assert "--help" not in words or "librosa" not in sys.modules, words
"""


def test_help_info_mel_and_mistyped_names_load_no_tensorflow(tmp_path):
    models = [
        FIXTURES / "v1" / name for name in ("model.keras", "run", "saved_model", "model.tflite")
    ]
    good = [["--help"], *([name, "--help"] for name in COMMANDS), ["info"]]
    good += [["info", str(name)] for name in ("base", "speech-tiny", "speech", *models)]
    good += [["mel", str(EXAMPLE), "-o", "m.npy", *more] for more in ([], ["--mel", "matcha"])]
    good += [["identify", "m.npy", str(EXAMPLE)]]
    bad = [
        "vocode nothing.npy -o a.wav",
        "vocode nothing.wav none.pt -o out",
        "vocode m.npy -o a.wav --model nothing.keras",
        "vocode m.npy -o a.wav --mel nothing.yaml",
        "mel nothing.wav -o n.npy",
        "info nothing.keras",
        "export tflite -o v.tflite --model nothing.keras",
        "import nothing.pt -o v.keras",
        "prepare nothing -o shards",
        "train nothing --run run",
        "train . --run run --init nothing.keras",
        "identify nothing.npy m.npy",
        "evaluate nothing",
        "tune nothing --model speech -o s.json",
    ]
    cases = [(0, words) for words in good] + [(1, line.split()) for line in bad]
    result = python("-c", PROGRAM, json.dumps(cases), cwd=tmp_path, env={"WAVEGRAD_TF_DEBUG": "0"})
    assert result.returncode == 0, result.stderr[-2000:]
    assert "--checkpoint-every N" in result.stdout
    assert result.stderr.count("nothing") >= len(bad)


@pytest.mark.parametrize(
    "config",
    [
        stored.read_config(FIXTURES / "v2/device/model.keras"),
        *(PRESETS["small"], TINY.replace(repeats=2, factors=[4, 6, 1])),
        *(PRESETS["harmonic"], HARMONIC),
    ],
)
def test_the_parameters_are_counted_as_keras_counts_them(config):
    assert config.parameters == config.code.new_network(config).count_params()


@pytest.mark.parametrize("name", ["v1/run", "v1/model.keras", "v2/mobile/run"])
def test_info_reads_the_step_that_keras_loads(cli, name):
    facts = json.loads(cli("info", FIXTURES / name, "--json")[1])
    assert facts["step"] == WaveGrad.load(FIXTURES / name).step == 2
