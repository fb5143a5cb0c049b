"""`wavegrad-tf mel`."""

from pathlib import Path
from typing import Any

import numpy as np

from wavegrad_tf import files
from wavegrad_tf.audio.mel_arrays import analyse, is_mel_file
from wavegrad_tf.cli import batch
from wavegrad_tf.cli.options import Options, UsageError
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.conventions import convention
from wavegrad_tf.config.validation import require
from wavegrad_tf.runtimes import load_runtime

OPTIONS = (
    Options(
        "mel AUDIO... -o OUT",
        "Writes the mel of each recording, or of each in a folder, as float32 [frames, mels].",
        arguments=(1, None),
    )
    .output("OUT", "a .npy file for one input, else a folder for <stem>.npy")
    .model()
    .convention("make this mel instead of a model's")
)


def run(arguments: list[str], given: Any) -> int:
    if given.model and given.mel:
        raise UsageError("give --model or --mel, not both")
    pairs = batch.plan(arguments, given.output, ".npy", mels_too=False)
    require(
        all(is_mel_file(target) for _, target in pairs),
        f"{given.output}: a mel's name must end in .npy",
    )
    config: MelConfig = convention(given.mel) if given.mel else load_runtime(given.model).config.mel

    def job(source: Path, target: Path, _: object) -> str:
        mel = analyse(source, None, config)[0]
        with files.atomic(target) as partial, partial.open("wb") as file:
            np.save(file, mel)
        return f"{len(mel)} frames of {config.mels} bands"

    return batch.work_through(pairs, job)
