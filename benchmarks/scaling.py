"""Time and memory as the input grows: python benchmarks/scaling.py (Linux; 7 GB of scratch)"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile
from common import EXAMPLE

PIPELINE = """
import sys, time
from wavegrad_tf import load_dataset
from wavegrad_tf.model.presets import preset
batches = iter(load_dataset(sys.argv[1], preset("base"), batch_size=256))
next(batches)
began = time.perf_counter()
for _ in range(200):
    next(batches)
print(f"{200 * 256 * 0.3 / (time.perf_counter() - began):.0f} s of audio a second", end=", ")
"""


def measure(name: str, *words: object) -> None:
    """Runs Python with `words`, and prints its time and its peak resident memory."""
    print(name, end=": ", flush=True)
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    output = None if words[0] == "-c" else quiet
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=output, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    print(f"{time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 1024:.0f} MB", flush=True)


def long_input(folder: Path) -> None:
    (audio, rate), command = soundfile.read(EXAMPLE, dtype="int16"), ("-m", "wavegrad_tf")
    lite = folder / "voice.tflite"
    measure("export", *command, "export", "tflite", "--quantize", "int8", "-o", lite)
    for minutes in (1, 10):
        wav, mel, out = folder / "in.wav", folder / "in.npy", ("-o", folder / "out.wav")
        # In pieces, as a child's peak memory begins at ours.
        with soundfile.SoundFile(wav, "w", rate, 1) as file:
            for _ in range(round(minutes * 60 * rate / len(audio))):
                file.write(audio)
        measure(f"{minutes} min, recording, Keras", *command, "vocode", wav, *out)
        measure(f"{minutes} min, mel command", *command, "mel", wav, "-o", mel)
        measure(f"{minutes} min, mel, TFLite", *command, "vocode", mel, *out, "--model", lite)


def large_corpus(folder: Path) -> None:
    clip = EXAMPLE.read_bytes()
    for hours in (1.5, 15):
        data, shards = folder / f"data-{hours}", folder / f"shards-{hours}"
        data.mkdir()
        for number in range(round(hours * 3600 / soundfile.info(EXAMPLE).duration)):
            (data / f"{number}.flac").write_bytes(clip)
        measure(f"{hours} h, prepare", "-m", "wavegrad_tf", "prepare", data, "-o", shards)
        measure(f"{hours} h, pipeline", "-c", PIPELINE, shards)


if __name__ == "__main__":
    for benchmark in (long_input, large_corpus):
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch))
