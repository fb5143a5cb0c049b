"""`wavegrad-tf vocode`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from wavegrad_tf.audio import recordings
from wavegrad_tf.cli import batch
from wavegrad_tf.cli.options import Options
from wavegrad_tf.config.conventions import convention
from wavegrad_tf.vocoder import Vocoder

OPTIONS = (
    Options(
        "vocode INPUT... -o OUT",
        "Makes speech from each INPUT: a mel (.npy), a recording, which is resynthesised, or a "
        "folder of them.",
        arguments=(1, None),
    )
    .output("OUT", "a .wav, .flac, .ogg or .mp3 file for one input, else a folder for <stem>.wav")
    .model()
    .sampling()
    .seed()
    .convention("what the .npy inputs are, if not the model's own mel")
    .number("threads", "N", "use at most N threads")
)


def run(arguments: list[str], given: Any) -> int:
    pairs = batch.plan(arguments, given.output, ".wav", mels_too=True)
    for _, target in pairs:
        recordings.output_format(target)
    vocoder = Vocoder.load(given.model, given.threads)
    sampling = {"iterations": given.iterations, "schedule": given.schedule}
    vocoder.schedule(**sampling)  # A mistake in it is not each input's.
    kind = convention(given.mel) if given.mel else None

    def job(source: Path, target: Path, show: Callable[[float], None]) -> str:
        seconds = vocoder.convert_file(
            source, target, **sampling, seed=given.seed, convention=kind, on_progress=show
        )
        return f"{seconds:.2f} s"

    return batch.work_through(pairs, job)
