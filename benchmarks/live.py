"""Sessions and ONNX beside HiFi-GAN V3, on one thread: python benchmarks/live.py V3.tflite

V3 is as for `devices.py`. tf2onnx converts it, so that both run in ONNX Runtime too.
"""

import functools
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime
import tf2onnx
from common import cpu_name, interleave, report
from devices import EXAMPLE, FRAMES, HOP, RATE, speaker

from wavegrad_tf import Vocoder
from wavegrad_tf.exporting import export_onnx, export_tflite

SESSIONS, CHUNK, ROUNDS = 8, 10, 7


def sessions(peer: Path, mel: np.ndarray, folder: Path) -> None:
    """Telephone audio for several callers, whose frames arrive in turn."""

    def many(vocoder: Vocoder) -> None:
        calls = [vocoder.session(8000, "mulaw") for _ in range(SESSIONS)]
        for first in range(0, len(mel), CHUNK):
            for call in calls:
                call.push(mel[first : first + CHUNK])
        for call in calls:
            call.flush()

    cases, firsts = {"HiFi-GAN V3, whole": speaker(peer, mel, "v3")}, {}
    for model in ("speech", "speech-tiny"):
        path = folder / f"{model}.tflite"
        export_tflite(model, path, mel="tacotron2", quantize="int8", stream="only")
        vocoder = Vocoder.load(path, threads=1)
        cases[model] = functools.partial(many, vocoder)
        firsts[model] = lambda own=vocoder: (call := own.session(8000, "mulaw")).push(
            mel[: call.start_frames]
        )
    seconds = interleave(cases, ROUNDS, time.process_time)
    for model, waits in interleave(firsts, ROUNDS, time.process_time).items():
        seconds[model] = [own / SESSIONS for own in seconds[model]]
        held = FRAMES * HOP / RATE / statistics.median(seconds[model])
        wait_ms = 1000 * statistics.median(waits)
        print(f"{model}: first audio after {wait_ms:.0f} ms; {held:.0f} sessions on a core")
    report(seconds, FRAMES * HOP / RATE)


def onnx(peer: Path, mel: np.ndarray, folder: Path) -> None:
    tf2onnx.convert.from_tflite(str(peer), opset=14, output_path=str(folder / "HiFi-GAN V3.onnx"))
    for model in ("speech", "speech-tiny"):
        print(model, export_onnx(model, folder / f"{model}.onnx", mel="tacotron2"))
    options, cases = onnxruntime.SessionOptions(), {}
    options.intra_op_num_threads = 1
    for path in sorted(folder.glob("*.onnx")):
        session = onnxruntime.InferenceSession(path, options)
        inputs = {session.get_inputs()[0].name: mel.T[None].copy()}
        cases[path.name] = functools.partial(session.run, None, inputs)
    report(interleave(cases, ROUNDS, time.process_time), FRAMES * HOP / RATE)


if __name__ == "__main__":
    print(cpu_name())
    frames = np.resize(Vocoder.load().mel(EXAMPLE, convention="tacotron2"), (FRAMES, 80))
    with tempfile.TemporaryDirectory() as scratch:
        for job in (sessions, onnx):
            job(Path(sys.argv[1]), frames, Path(scratch))
