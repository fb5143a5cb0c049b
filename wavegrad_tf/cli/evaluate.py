"""Resynthesises recordings, and scores the result beside plain Griffin-Lim.

The scores are LS-MSE, MCD, FFE, PESQ, STOI, repetition, clipping, clicks, whistles, rumble, the
long-term spectrum and the real-time factor.
"""

import functools
import importlib.util
import math
from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.cli import console, options
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Parser, UsageError
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, describe, require, warn
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.conventions import convention
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.model.presets import DEFAULT
from wavegrad_tf.runtimes import load_runtime
from wavegrad_tf.runtimes.vocoder import Vocoder

_JSON_VERSION = 1
_EXTRA = 'install the extra `eval`, as in pip install ".[eval]"'
_TRACED_FRAMES, _TRACED_ROWS = 800, 7
_FOR_EACH_CLIP = "ls_mse", "mcd", "ffe", "pesq", "stoi"  # The JSON and the report have all.
_COLUMNS = 80


def define(parser: Parser) -> None:
    parser.add_argument("data", metavar="DATA", help="a folder of recordings, or a list of them")
    options.model(parser)
    parser.flag("--generated", "DIR", "score the files in DIR, named as in DATA, and no model")
    options.mel(parser, "the mel to go through, if not the model's own")
    options.sampling(parser)
    options.seed(parser)
    parser.flag("--json", "FILE", "also write the scores as JSON")
    parser.flag("--report", "DIR", "also write DIR/index.html, with players and pictures")


def run(given: Any) -> int:
    sampling = (given.model, given.iterations, given.schedule, given.consistency)
    if given.generated and any(option is not None for option in sampling):
        raise UsageError("--generated scores finished files, so it takes no model or sampling")
    paths = find_recordings(given.data)
    files.protect(given.json, given.data, given.model, given.schedule, *paths)
    can_draw = all(map(importlib.util.find_spec, ("matplotlib", "jinja2")))
    require(can_draw or not given.report, f"--report draws with matplotlib; {_EXTRA}")
    from wavegrad_tf.evaluation import metrics, scoring

    if not {"pesq", "stoi"} <= metrics.available().keys():
        warn(f"PESQ and STOI are left out; {_EXTRA}")
    mel = convention(given.mel) if given.mel else None
    subject = _Files(given.generated, mel) if given.generated else _Model(given, mel)
    report = None
    if given.report:
        from wavegrad_tf.evaluation.report import Report

        report = Report(given.report, subject.mel)

    scores = {}
    with progress_bar() as bar:
        task = bar.add_task("scoring", total=len(paths))
        for number, path in enumerate(paths):
            bar.update(task, completed=number)
            name = _name(path, Path(given.data))
            try:
                clip = scoring.score_clip(path, subject.mel, subject.systems(path), given.seed)
            except (InputError, OSError) as error:
                console.error(describe(error))
                continue
            scores[name] = clip.scores
            if report:
                report.add(name, clip, subject.iterations(clip.mel))
    require(scores, f"{given.data}: no clip could be scored")

    means = scoring.summarise(list(scores.values()))
    _print(scores, means)
    if given.json:
        clips = [{"file": name, **systems} for name, systems in scores.items()]
        content = {"version": _JSON_VERSION, "source": subject.name, "means": means, "clips": clips}
        files.write_json(given.json, _without_nan(content))
    if report:
        console.say(f"report: {report.write(f'{subject.name} on {given.data}')}")
    return int(len(scores) < len(paths))


class _Model:
    def __init__(self, given: Any, mel: MelConfig | None) -> None:
        runtime = load_runtime(given.model)
        if given.consistency is not None:
            runtime = runtime.replace(consistency=given.consistency)
        vocoder = Vocoder(runtime, mel)
        self.name, self.mel = given.model or DEFAULT, vocoder.convention
        self._request = Request(vocoder.schedule(given.iterations, given.schedule), given.seed)
        self._keras = runtime.for_mel(self.mel) if runtime.kind == "keras" else None
        self._vocode = functools.partial(
            vocoder, schedule=self._request.schedule, seed=given.seed, layout="frames-first"
        )
        self._vocode(np.tile(bands.silence(self.mel), (4, 1)))  # Keeps tracing out of the RTF.

    def systems(self, path: Path) -> dict[str, Any]:
        return {"model": self._vocode}

    def iterations(self, mel: np.ndarray) -> dict[int, np.ndarray] | None:
        """An export shows only its last."""
        if not self._keras:
            return None
        rows = self._keras.iterations(mel[:_TRACED_FRAMES], self._request)
        return {n: rows[n] for n in np.linspace(0, len(rows) - 1, _TRACED_ROWS).round().astype(int)}


class _Files:
    def __init__(self, folder: str, mel: MelConfig | None) -> None:
        self.name, self.mel = folder, mel or MelConfig()
        self._by_stem: dict[str, list[Path]] = {}
        for path in find_recordings(folder):
            self._by_stem.setdefault(path.stem, []).append(path)

    def systems(self, path: Path) -> dict[str, Any]:
        """The file of the same stem; of several, the one whose folders are named alike."""
        found = self._by_stem.get(path.stem, [])
        for depth in range(2, len(path.parts) + 1):
            if len(found) > 1:
                found = [p for p in found if p.parts[-depth:-1] == path.parts[-depth:-1]] or found
        require(found, f"{path}: {self.name} has no file named {path.stem}")
        require(len(found) == 1, f"{path}: {self.name} has several files named {path.stem}")
        return {"generated": found[0]}

    def iterations(self, mel: np.ndarray) -> None:
        return None


def _name(path: Path, data: Path) -> str:
    root = data if data.is_dir() else data.parent
    return str(path.relative_to(root) if path.is_relative_to(root) else path)


def _print(scores: dict[str, Any], means: dict[str, Any]) -> None:
    from wavegrad_tf.evaluation.scoring import LABELS, cell

    subject = next(iter(means))
    keys = [key for key in _FOR_EACH_CLIP if key in means[subject]]
    rows = ([name, *(cell(k, clip[subject][k]) for k in keys)] for name, clip in scores.items())
    console.table(["clip", *(LABELS[key][0] for key in keys)], rows, _COLUMNS)
    print()
    rows = (
        [LABELS[key][0], *(cell(key, **system[key]) for system in means.values())]
        for key in means[subject]
    )
    heading = f"mean of {len(scores)}, 95% interval" if len(scores) > 1 else ""
    console.table([heading, *means], rows, _COLUMNS)
    print("↑ higher is better, ↓ lower is better")


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and math.isnan(value) else value
