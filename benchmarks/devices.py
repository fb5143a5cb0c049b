"""The trained models as TFLite files beside HiFi-GAN V3 and Vocos, on one thread, in CPU time.

python benchmarks/devices.py V3.tflite [--quantize int8] [--model M ...]

V3 is `models/hifigan_float16.tflite` of github.com/tulasiram58827/TTS_TFLite.
"""

import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from common import EXAMPLE, cpu_name, interleave

FRAMES, HOP, RATE, ROUNDS = 432, 256, 22_050, 15
BLOCKS, DELAY = (32, 16, 8), 12


def speaker(path: Path, mel: np.ndarray, kind: str) -> Callable[[], object]:
    """A function that makes all of the audio. `kind` is `v3`, `whole` or `stream`."""
    interpreter = Interpreter(str(path), num_threads=1)
    if kind == "v3":
        port = interpreter.get_input_details()[0]["index"]
        interpreter.resize_tensor_input(port, [1, *mel.T.shape])
        interpreter.allocate_tensors()
        return lambda: (interpreter.set_tensor(port, mel.T[None].copy()), interpreter.invoke())
    call = interpreter.get_signature_runner()
    if kind == "whole":
        return lambda: call(mel=mel[None])
    empty = np.zeros(call.get_input_details()["state"]["shape"], np.float32)
    frames = call.get_input_details()["mel"]["shape"][1]
    flushed = np.pad(mel, [(0, DELAY + -(len(mel) + DELAY) % frames), (0, 0)])

    def stream() -> None:
        state = empty
        for block in np.split(flushed, len(flushed) // frames):
            state = call(mel=block[None], state=state)["next_state"]

    return stream


def peak_megabytes(path: Path, mel: Path, kind: str) -> float:
    """What loading and one run add to the peak of a new process."""
    command = [sys.executable, __file__, path, "--measure", mel, kind]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def _peak() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def main(folder: Path, given: argparse.Namespace) -> None:
    import peers

    from wavegrad_tf import Vocoder
    from wavegrad_tf.exporting import export_tflite

    files = {"HiFi-GAN V3": (given.peer, "v3")}
    for model in given.model:
        for block in (None, *BLOCKS):
            path, how = folder / f"{len(files)}.tflite", {"stream": "only", "block_frames": block}
            export_tflite(
                model, path, mel="tacotron2", quantize=given.quantize, **how if block else {}
            )
            name = f"{model}, blocks of {block}" if block else f"{model}, whole"
            files[name] = path, "stream" if block else "whole"
    mel = np.resize(Vocoder.load(path).mel(EXAMPLE), (FRAMES, 80))
    np.save(folder / "mel.npy", mel)
    cases = {name: speaker(path, mel, kind) for name, (path, kind) in files.items()}
    cases["Vocos, in PyTorch"] = peers.speaker(peers.vocos(80), mel)
    seconds = interleave(cases, ROUNDS, time.process_time)

    print(f"{cpu_name()}; {FRAMES * HOP / RATE:.1f} s of audio, {ROUNDS} rounds")
    for name, own in seconds.items():
        ratios, size = np.divide(own, seconds["HiFi-GAN V3"]), ""
        if name in files:
            path, kind = files[name]
            peak = peak_megabytes(path, folder / "mel.npy", kind)
            size = f"{path.stat().st_size / 1e6:5.2f} MB   peak {peak:3.0f} MB"
        print(
            f"{name:26}RTF {statistics.median(own) * RATE / FRAMES / HOP:.3f}   time against V3 "
            f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})   {size}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Path)
    parser.add_argument("--quantize", default="int8")
    parser.add_argument("--model", nargs="+", default=["speech", "speech-tiny"])
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        before = _peak()
        speaker(arguments.peer, np.load(arguments.measure[0]), arguments.measure[1])()
        print(_peak() - before)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), arguments)
