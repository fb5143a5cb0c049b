"""Each command once, on a tiny model. `make minimums` runs this on the oldest dependencies."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from wavegrad_tf import Checkpoints
from wavegrad_tf.cli.main import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "speech.flac"
TINY = "--preset harmonic-tiny --mel tacotron2 --set width=8 --set blocks=1 --set consistency=2"
LINES = f"""vocode in.flac -o speech.mp3
train in.flac --run run --steps 2 {TINY}
train in.flac --run run --steps 3
export tflite --model run -o tiny.tflite --quantize int8 --stream
export onnx --model run -o tiny.onnx
vocode in.flac -o onnx.wav --model tiny.onnx
evaluate in.flac --model tiny.tflite"""


def check():
    audio, rate = soundfile.read(EXAMPLE)
    soundfile.write("in.flac", audio[: 2 * rate], rate)
    for line in LINES.splitlines():
        print(f"$ wavegrad-tf {line}", flush=True)
        assert main(line.split()) == 0
    with Checkpoints("run").claim():
        assert main("train in.flac --run run".split()) == 1, "a second trainer must be refused"
    lite = Path(sys.executable).with_name("wavegrad-lite")
    subprocess.run([lite, "in.flac", "-o", "lite.wav", "--model", "tiny.tflite"], check=True)
    for name in ("speech.mp3", "onnx.wav", "lite.wav"):
        made, own_rate = soundfile.read(name)
        assert abs(len(made) / own_rate - 2) < 0.1, name
        assert 0.5 < np.std(made) / np.std(audio[: 2 * rate]) < 2, name
    print("all ran")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        check()
