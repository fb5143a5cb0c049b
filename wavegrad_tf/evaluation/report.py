"""One static page to listen to and look at an evaluation."""

from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from wavegrad_tf.core import files
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.evaluation import spectra
from wavegrad_tf.evaluation.scoring import LABELS, Clip, cell, summarise

_RANGE_DB = 85  # Of a spectrogram's colours.
_ZOOM_SECONDS = 0.05


def draw_spectrogram(axes: Any, audio: np.ndarray, rate: int, top_db: float) -> None:
    """The whole band, as a mel may end below it."""
    shades = {"cmap": "magma", "vmin": top_db - _RANGE_DB, "vmax": top_db, "aspect": "auto"}
    extent = (0, len(audio) / rate, 0, rate / 2000)
    axes.imshow(spectra.spectrogram_db(audio, rate).T, origin="lower", extent=extent, **shades)
    axes.set(xlabel="seconds", ylabel="kHz")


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
        top = spectra.spectrogram_db(clip.recording, self._config.sample_rate).max()
        for system, audio in signals.items():
            recordings.write(
                self._folder / f"{stem}-{system}.wav", [audio], self._config.sample_rate
            )
            self._save(self._spectrogram(audio, top), f"{stem}-{system}.png")
            tracks.append({"system": system, "stem": f"{stem}-{system}"})
        self._save(self._spectra(signals), f"{stem}-spectra.png")
        picture = f"{stem}-iterations.png" if iterations else None
        if iterations and picture:
            self._save(self._waveforms(iterations), picture)
        self._clips.append(
            {
                "name": name,
                "stem": stem,
                "scores": clip.scores,
                "tracks": tracks,
                "iterations": picture,
            }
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
        figure = Figure((4.4, 2.4), layout="constrained")
        draw_spectrogram(figure.subplots(), audio, self._config.sample_rate, top)
        return figure

    def _spectra(self, signals: Mapping[str, np.ndarray]) -> Figure:
        figure = Figure((13, 2.8), layout="constrained")
        whole, lowest = figure.subplots(1, 2, width_ratios=(4, 1), sharey=True)
        for system, audio in signals.items():
            hz, power = spectra.long_term(audio, self._config.sample_rate)
            whole.plot(hz / 1000, 10 * np.log10(power), linewidth=0.7, label=system)
            lowest.plot(hz, 10 * np.log10(power), linewidth=0.9)
        whole.set(xlabel="kHz", ylabel="dB", xlim=(0, hz[-1] / 1000))
        lowest.set(xlabel="Hz", xlim=(0, 300))
        whole.legend()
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
