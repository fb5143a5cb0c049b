"""The paper's recipe on one short clip, by our code or by lmnt's, on the same budget.

python benchmarks/overfit.py ours ours.json
python benchmarks/overfit.py lmnt lmnt.json
python benchmarks/overfit.py plot overfit.png ours.json lmnt.json

A sound recipe learns the clip by heart, and then samples it from noise. A flawed one cannot.
"""

import argparse
import json
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import tensorflow as tf
from common import EXAMPLE, without_torchaudio_binary

from wavegrad_tf import NoiseSchedule, Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.evaluation.metrics import pesq
from wavegrad_tf.model.presets import preset

FIRST_FRAME, FRAMES, HOP, RATE = 10, 24, 300, 24_000  # One crop of the paper's length.
PEAK_RATE, WARM_UP, EVERY = 1e-3, 200, 1000


class Ours:
    def __init__(self, steps: int) -> None:
        self.model = WaveGrad.from_preset(
            "small", learning_rate=PEAK_RATE, warmup_steps=WARM_UP, decay_steps=steps
        )
        self.model.compile()
        self.vocoder, self.mel = Vocoder(self.model), self.model.config.mel

    def train(self, batches: list[tuple[np.ndarray, np.ndarray]]) -> None:
        data = tf.data.Dataset.from_tensor_slices(tuple(map(np.stack, zip(*batches, strict=True))))
        self.model.fit(data, verbose=0)

    def sample(self, mel: np.ndarray, iterations: int) -> np.ndarray:
        return self.vocoder(mel, iterations)


class Lmnt:
    """Its blocks, learner and sampler, at the widths of `small`, with the same learning rates."""

    def __init__(self, steps: int) -> None:
        without_torchaudio_binary()
        import torch
        from wavegrad import inference, learner, model, params

        torch.manual_seed(0)
        net, network = preset("small").network, model.WaveGrad(params.params)
        down, up = (net.wave_channels, *net.down_channels), (net.mel_channels, *net.up_channels)
        dblocks = map(model.DBlock, down, down[1:], net.factors[:0:-1])
        dilations = [[1, 2, 1, 2]] * 2 + [[1, 2, 4, 8]] * 3
        network.downsample = torch.nn.ModuleList([model.Conv1d(1, down[0], 5, padding=2), *dblocks])
        network.film = torch.nn.ModuleList(map(model.FiLM, down, up[:0:-1]))
        network.upsample = torch.nn.ModuleList(
            map(model.UBlock, up, up[1:], net.factors, dilations)
        )
        network.first_conv = model.Conv1d(128, up[0], 3, padding=1)
        network.last_conv = model.Conv1d(up[-1], 1, 3, padding=1)
        inference.models["overfit"] = network

        def share(step: int) -> float:
            decay = 0.51 + 0.49 * np.cos(np.pi * (step - WARM_UP) / (steps - WARM_UP))
            return (step + 1) / (WARM_UP + 1) if step < WARM_UP else float(decay)

        optimizer = torch.optim.Adam(network.parameters(), PEAK_RATE)
        self.rates = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
        with tempfile.TemporaryDirectory() as unused:
            self.learner = learner.WaveGradLearner(unused, network, None, optimizer, params.params)
        self.torch, self.predict = torch, inference.predict
        self.mel = preset("small").replace(LMNT_MEL).mel

    def train(self, batches: list[tuple[np.ndarray, np.ndarray]]) -> None:
        for mel, audio in batches:
            features = {"spectrogram": mel.transpose(0, 2, 1), "audio": audio}
            self.learner.train_step({k: self.torch.tensor(v) for k, v in features.items()})
            self.rates.step()

    def sample(self, mel: np.ndarray, iterations: int) -> np.ndarray:
        betas = {"noise_schedule": NoiseSchedule.default(iterations).betas}
        with mock.patch.dict(self.learner.params):  # `predict` overwrites the schedule.
            audio, _ = self.predict(self.torch.tensor(mel.T), "overfit", betas, "cpu")
        return audio[0].numpy()


LMNT_MEL = {"scale": "htk", "unit_window": True, "log": "log10", "clip": (0, 1)}
LMNT_MEL |= {"log_gain": 0.2, "log_offset": 0.8}


def overfit(system: Ours | Lmnt, steps: int, output: Path) -> None:
    whole = recordings.read(EXAMPLE, RATE)
    whole *= 0.95 / np.abs(whole[FIRST_FRAME * HOP :][: FRAMES * HOP]).max()
    mel = analyse(whole, RATE, system.mel)[0][FIRST_FRAME:][:FRAMES]
    audio = whole[FIRST_FRAME * HOP :][: FRAMES * HOP]
    curve = []
    for step in range(EVERY, steps + 1, EVERY):
        system.train([(mel[None], audio[None])] * EVERY)
        point = {"step": step}
        for iterations in (50, 6):
            made = system.sample(mel, iterations)
            error = np.sum((made - audio) ** 2) / np.sum(audio**2)
            point[f"snr_{iterations}"] = round(float(-10 * np.log10(error)), 2)
            point[f"pesq_{iterations}"] = round(pesq(audio, made, RATE), 2)
        print(point, flush=True)
        curve.append(point)
        output.write_text(json.dumps(curve))


def plot(output: Path, curves: list[Path]) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    measures = {"snr": "SNR against the clip, dB", "pesq": "PESQ"}
    for axis, (key, label) in zip(axes, measures.items(), strict=True):
        for number, path in enumerate(curves):
            curve = json.loads(path.read_text())
            for count, line in ((50, "-"), (6, "--")):
                points = [(point["step"], point[f"{key}_{count}"]) for point in curve]
                name = f"{path.stem}, {count} iterations"
                axis.plot(*zip(*points, strict=True), f"C{number}{line}", label=name)
        axis.set(xlabel="training step", ylabel=label)
        axis.grid(alpha=0.3)
    axes[1].legend()
    figure.savefig(output, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["ours", "lmnt", "plot"])
    parser.add_argument("output", type=Path)
    parser.add_argument("curves", type=Path, nargs="*")
    parser.add_argument("--steps", type=int, default=14_000)
    given = parser.parse_args()
    if given.job == "plot":
        plot(given.output, given.curves)
    else:
        overfit({"ours": Ours, "lmnt": Lmnt}[given.job](given.steps), given.steps, given.output)
