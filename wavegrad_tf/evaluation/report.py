"""One static page to listen to and look at an evaluation."""

from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from wavegrad_tf import files
from wavegrad_tf.audio import bands, recordings
from wavegrad_tf.audio.analysis import analyse
from wavegrad_tf.config import MelConfig
from wavegrad_tf.evaluation.scoring import LABELS, Clip, cell, summarise

_RANGE = 9.2  # Of a spectrogram's colours, in ln(magnitude): 80 dB.
_ZOOM_SECONDS = 0.05


class Report:
    """Collects clips in `folder`. Files there are numbered, so no user's name becomes a path."""

    def __init__(self, folder: files.PathLike, config: MelConfig) -> None:
        self._folder, self._config = Path(folder), config
        self._clips: list[dict[str, Any]] = []

    def add(
        self, name: str, clip: Clip, iterations: Mapping[int, np.ndarray] | None = None
    ) -> None:
        """`iterations` holds the waveform after some numbers of iterations."""
        stem, tracks = f"media/{len(self._clips) + 1:04d}", []
        signals = {"recording": clip.recording, **clip.outputs}
        top = bands.to_log(clip.mel, self._config).max()
        for system, audio in signals.items():
            recordings.write(
                self._folder / f"{stem}-{system}.wav", [audio], self._config.sample_rate
            )
            self._save(self._spectrogram(audio, top), f"{stem}-{system}.png")
            tracks.append({"system": system, "stem": f"{stem}-{system}"})
        picture = f"{stem}-iterations.png" if iterations else None
        if iterations and picture:
            self._save(self._waveforms(iterations), picture)
        self._clips.append(
            {"name": name, "scores": clip.scores, "tracks": tracks, "iterations": picture}
        )

    def write(self, title: str) -> Path:
        template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
        page = jinja2.Environment(autoescape=True).from_string(template)
        means = summarise([clip["scores"] for clip in self._clips])
        text = page.render(title=title, clips=self._clips, means=means, labels=LABELS, cell=cell)
        with files.atomic(self._folder / "index.html") as partial:
            partial.write_text(text, encoding="utf-8", errors="replace")
        return self._folder / "index.html"

    def _spectrogram(self, audio: np.ndarray, top: float) -> Figure:
        config = self._config
        log = bands.to_log(analyse(audio, config.sample_rate, config, cover=True)[0], config)
        figure = Figure((4.4, 2.2), layout="constrained")
        axes = figure.subplots()
        extent = (0, len(audio) / config.sample_rate, 0, config.mels)
        shades: dict[str, Any] = {"cmap": "magma", "vmin": top - _RANGE * config.power, "vmax": top}
        axes.imshow(log.T, aspect="auto", origin="lower", extent=extent, **shades)
        axes.set(xlabel="seconds", ylabel="mel band")
        return figure

    def _waveforms(self, iterations: Mapping[int, np.ndarray]) -> Figure:
        """As the paper's Figure 1: all of it on the left, the loudest 50 ms on the right."""
        rate, last = self._config.sample_rate, iterations[max(iterations)]
        first = max(int(np.abs(last).argmax() - _ZOOM_SECONDS * rate / 2), 0)
        zoom, seconds = slice(first, first + int(_ZOOM_SECONDS * rate)), np.arange(len(last)) / rate
        figure = Figure((13, 0.7 + 0.9 * len(iterations)), layout="constrained")
        rows = figure.subplots(len(iterations), 2, sharex="col", sharey="row", squeeze=False)
        for (whole, near), (count, audio) in zip(rows, iterations.items(), strict=True):
            whole.plot(seconds, audio, linewidth=0.4)
            near.plot(seconds[zoom], audio[zoom], linewidth=0.8)
            whole.set_ylabel(f"n = {count}", rotation=0, ha="right")
        for axes in rows[-1]:
            axes.set_xlabel("seconds")
        return figure

    def _save(self, figure: Figure, name: str) -> None:
        with files.atomic(self._folder / name) as partial:
            figure.savefig(partial, dpi=110)
