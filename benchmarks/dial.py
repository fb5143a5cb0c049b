"""Quality against time: python benchmarks/dial.py VALID_DIR V3.tflite docs/dial.png

Each point is an int8 file for Tacotron 2's mel on one thread. V3 is as for `devices.py`.
"""

import functools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from common import cpu_name, interleave
from devices import EXAMPLE, FRAMES, speaker
from matplotlib.figure import Figure
from quality import TACOTRON, Judge, hifigan

from wavegrad_tf import Vocoder
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.exporting import export_tflite

PEER, COUNTS = "HiFi-GAN V3", (1, 2, 3, 6, 12, 25)
MODELS = {f"speech, {count}": ("speech", count) for count in COUNTS}
MODELS |= {"speech-tiny": ("speech-tiny", None)}


def measure(data: str, peer: Path, folder: Path) -> dict[str, np.ndarray]:
    """For each point: its time against V3's, its median and mean PESQ, and its predicted MOS."""
    mel, judge = np.resize(analyse(EXAMPLE, None, TACOTRON)[0], (FRAMES, 80)), Judge(data)
    systems = {PEER: functools.partial(hifigan, Interpreter(str(peer), num_threads=1))}
    cases = {PEER: speaker(peer, mel, "v3")}
    for name, (model, count) in MODELS.items():
        # In int8, the phases of 25 iterations drift further from Keras's than an export allows.
        path, quantize = folder / f"{name}.tflite", "float16" if count == 25 else "int8"
        export_tflite(model, path, count, mel=TACOTRON, quantize=quantize)
        systems[name], cases[name] = Vocoder.load(path, threads=1), speaker(path, mel, "whole")
    seconds, points = interleave(cases, 11, time.process_time), {}
    for name, system in systems.items():
        cost = np.median(np.divide(seconds[name], seconds[PEER]))
        scores = judge(system, TACOTRON)
        points[name] = np.r_[cost, np.median(scores[:, 0]), scores.mean(axis=0)]
        line = "time {:.2f}   PESQ: median {:.2f}, mean {:.2f}   predicted MOS {:.2f}"
        print(f"{name:14}", line.format(*points[name]), flush=True)
    return points


def draw(points: dict[str, np.ndarray], path: str) -> None:
    figure = Figure((7.5, 4.2), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(5, 1))
    dial = np.array([points[f"speech, {count}"] for count in COUNTS])
    upper.plot(dial[:, 0], dial[:, 1], "o-", color="#b73779", label="speech, by its iterations")
    for name, (cost, pesq, *_) in points.items():
        axes, label = lower if name == PEER else upper, name.removeprefix("speech, ")
        if label == name:
            axes.plot(cost, pesq, "s", color="#444")
        offset = (-4, 7) if label != name else (6, -9)
        axes.annotate(label, (cost, pesq), offset, textcoords="offset points", fontsize=9)
    upper.set(ylabel="median PESQ", ymargin=0.1)
    upper.legend(loc="lower right")
    ticks = (0.25, 0.5, 1, 2, 4)
    lower.set(xscale="log", xlabel="CPU time, where HiFi-GAN V3's is 1")
    lower.set_xticks(ticks, map(str, ticks))
    lower.set_ylim(points[PEER][1] - 0.15, points[PEER][1] + 0.1)
    for axes in (upper, lower):
        axes.minorticks_off(), axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    print(cpu_name())
    with tempfile.TemporaryDirectory() as scratch:
        draw(measure(sys.argv[1], Path(sys.argv[2]), Path(scratch)), sys.argv[3])
