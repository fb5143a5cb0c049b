"""Searches for the schedule with the lowest LS-MSE on excerpts of some recordings.

For the paper's network it searches the paper's grid of betas, {1..9} x 10^-k, and for a harmonic
model the levels within 4 dB of its own. Every candidate gets the same noise.
"""

from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf.cli import console, options
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Parser, number
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, describe, require, warn
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.runtime import Request
from wavegrad_tf.core.schedules import NoiseSchedule
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.runtimes import load_model

_EXCERPT_SECONDS = 2


def define(parser: Parser) -> None:
    parser.add_argument("data", metavar="DATA", help="a folder of recordings, or a list of them")
    about = "a schedule file (.json, .txt, .npy), or a .keras copy that has it as its own"
    options.output(parser, "OUT", about)
    parser.flag("--model", "M", "a .keras file, a run folder or `speech`", required=True)
    parser.flag("--iterations", "N", "the schedule's length", type=number(1, 100), default=6)
    parser.flag("--clips", "N", "recordings to take 2 s from", type=number(), default=6)
    parser.flag("--passes", "N", "the most times to go over all betas", type=number(), default=3)
    options.seed(parser)


def run(given: Any) -> None:
    paths = find_recordings(given.data)
    files.protect(given.output, given.model, given.data, *paths)
    require(not Path(given.output).is_dir(), f"{given.output} is a folder; name a file")
    model = load_model(given.model)
    reason, config = model.config.why_one_schedule, model.config.mel
    require(not reason, f"{given.model}: {reason}, so there is nothing to tune")
    from wavegrad_tf.evaluation.metrics import ls_mse
    from wavegrad_tf.evaluation.tuning import around, on_the_papers_grid, search
    from wavegrad_tf.runtimes.keras_model import KerasRuntime

    runtime, rate = KerasRuntime(model), config.sample_rate
    excerpts = _excerpts(paths, given.clips, rate)
    mels = [analyse(audio, rate, config, cover=True)[0] for audio in excerpts]

    with progress_bar() as bar:
        task = bar.add_task("searching", total=10 + 8 * given.iterations * given.passes)

        def error_of(schedule: NoiseSchedule) -> float:
            bar.advance(task)
            made = (runtime.run(mel, Request(schedule, given.seed), 0) for mel in mels)
            errors = [
                ls_mse(wanted, audio[: len(wanted)], rate) if np.isfinite(audio).all() else np.inf
                for wanted, audio in zip(excerpts, made, strict=True)
            ]
            return float(np.mean(errors))

        default = model.config.schedule(given.iterations)
        grid = around(default) if model.config.pitched else on_the_papers_grid
        before = error_of(default)
        best, after = search(error_of, given.iterations, given.passes, grid)
        if before < after:  # The default need not be on the grid.
            best, after = default, before

    if Path(given.output).suffix == ".keras":
        model.for_inference(schedule=best.betas).save(given.output)
    else:
        best.save(given.output)
    console.say(f"betas: {', '.join(f'{beta:g}' for beta in best.betas)}")
    untuned = f"{before:.3f} with --iterations {given.iterations}"
    console.say(f"{given.output}: LS-MSE {after:.3f}, against {untuned}")
    model.config.warn_if_poor(best, given.output)


def _excerpts(paths: list[Path], count: int, rate: int) -> list[np.ndarray]:
    """The middle of `count` recordings from all over the data set."""
    excerpts, length = [], _EXCERPT_SECONDS * rate
    for index in np.random.default_rng(0).permutation(len(paths)):
        try:
            audio = recordings.read(paths[index], rate)
        except (InputError, OSError) as error:
            warn(f"skipped {describe(error)}")
            continue
        excerpts.append(audio[max(len(audio) - length, 0) // 2 :][:length].copy())
        if len(excerpts) == count:
            break
    require(excerpts, "none of the recordings can be read")
    return excerpts
