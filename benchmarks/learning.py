"""The training walk's curve: python benchmarks/learning.py TRAIN VALID RUN docs/learning.png

It runs the walk's command with more checkpoints, and scores each on VALID afterwards.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import cpu_name
from matplotlib.figure import Figure
from quality import TACOTRON, Judge

from wavegrad_tf import Vocoder, WaveGrad

STEPS, EVERY = 2000, 250


def train(data: str, run: Path) -> dict[int, float]:
    """The minutes from the command's start to each checkpoint, of which it keeps a copy."""
    flags = f"--preset harmonic --mel tacotron2 --steps {STEPS} --checkpoint-every {EVERY}".split()
    began, minutes = time.monotonic(), {}
    with subprocess.Popen(
        [sys.executable, "-m", "wavegrad_tf", "train", data, "--run", run, *flags]
    ) as process:
        while process.poll() is None:
            time.sleep(0.5)
            for path in run.glob("checkpoints/step-*.keras"):
                if (step := int(path.stem[5:])) not in minutes:
                    minutes[step] = (time.monotonic() - began) / 60
                    shutil.copy(path, run / f"{step}.keras")
    return minutes


def main(data: str, valid: str, run: Path, picture: str) -> None:
    minutes, judge = train(data, run), Judge(valid)
    model = WaveGrad.load(run)
    vocoder, curves = Vocoder(model), {"default": [], "6 iterations from noise": []}
    steps = [step for step in sorted(minutes) if step == EVERY or step % 500 == 0]
    for step in steps:
        model.adopt(WaveGrad.load(run / f"{step}.keras").denoiser)
        systems = vocoder, lambda mel: vocoder(mel, 6, consistency=0)
        for curve, system in zip(curves.values(), systems, strict=True):
            curve.append(judge(system, TACOTRON, mos=False)[:, 0].mean())
        print(
            f"step {step}: {minutes[step]:.1f} min, PESQ",
            np.round([c[-1] for c in curves.values()], 2),
        )
    figure = Figure((6, 3), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(steps, curve, "o-", label=name)
    axes.set(xlabel="training steps", ylabel="PESQ", xlim=(0, None))
    axes.legend(), axes.grid(alpha=0.3)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    print(cpu_name())
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]), sys.argv[4])
