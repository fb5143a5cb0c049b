"""`wavegrad-tf tune`."""

from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.cli import console
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Options
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.diffusion.schedules import NoiseSchedule, choose_schedule
from wavegrad_tf.errors import InputError, describe, require, warn
from wavegrad_tf.files import recordings
from wavegrad_tf.mels.analysis import analyse
from wavegrad_tf.runtimes import load_model

OPTIONS = (
    Options(
        "tune DATA --model M --iterations N -o OUT",
        "Searches the paper's grid of betas, {1..9} x 10^-k, for the lowest LS-MSE on excerpts "
        "of DATA, with the same noise for every candidate. For a harmonic model, it searches the "
        "levels within 4 dB of its own.",
    )
    .output("OUT", "a schedule file (.json, .txt, .npy), or a .keras copy that has it as its own")
    .text("model", "M", "a .keras file, a run folder or `speech`", required=True)
    .number("iterations", "N", "the length of the schedule", default=6, upper_bound=100)
    .number("clips", "N", "recordings to take an excerpt of 2 s from", default=6)
    .number("passes", "N", "the most times to go over all betas", default=3)
    .seed()
)

_EXCERPT_SECONDS = 2


def run(arguments: list[str], given: Any) -> None:
    paths = find_recordings(arguments[0])
    files.protect(given.output, given.model, arguments[0], *paths)
    require(not Path(given.output).is_dir(), f"{given.output} is a folder; name a file")
    model = load_model(given.model)
    reason, config = model.config.fixed_schedule_reason, model.config.mel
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
            made = (runtime.run(mel, schedule, given.seed, 0, None) for mel in mels)
            errors = [
                ls_mse(wanted, audio[: len(wanted)], rate) if np.isfinite(audio).all() else np.inf
                for wanted, audio in zip(excerpts, made, strict=True)
            ]
            return float(np.mean(errors))

        default = choose_schedule(model.config, given.iterations)
        grid = around(default) if model.config.family == "harmonic" else on_the_papers_grid
        before = error_of(default)
        best, after = search(error_of, given.iterations, given.passes, grid)

    if Path(given.output).suffix == ".keras":
        model.for_inference(schedule=best.betas).save(given.output)
    else:
        best.save(given.output)
    console.say(f"betas: {', '.join(f'{beta:g}' for beta in best.betas)}")
    untuned = f"{before:.3f} with --iterations {given.iterations}"
    console.say(f"{given.output}: LS-MSE {after:.3f}, against {untuned}")
    best.warn_if_poor(model.config.diffusion, given.output)
    if after > before:
        warn("the default schedule is not on the grid, and is better than all that were tried")


def _excerpts(paths: list[Path], count: int, rate: int) -> list[np.ndarray]:
    """The middle of `count` recordings from all over the data set."""
    excerpts, length = [], _EXCERPT_SECONDS * rate
    for number in np.random.default_rng(0).permutation(len(paths)):
        try:
            audio = recordings.read(paths[number], rate)
        except (InputError, OSError) as error:
            warn(f"skipped {describe(error)}")
            continue
        excerpts.append(audio[max(len(audio) - length, 0) // 2 :][:length].copy())
        if len(excerpts) == count:
            break
    require(excerpts, "none of the recordings can be read")
    return excerpts
