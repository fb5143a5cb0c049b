"""Converts a PyTorch WaveGrad of lmnt, ivanvovk or Coqui, with its mel, clamping and schedule.

The last two need their config.json beside the checkpoint.
"""

from pathlib import Path
from typing import Any

from wavegrad_tf.cli import console, options
from wavegrad_tf.cli.options import Parser, parse_settings
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require


def define(parser: Parser) -> None:
    parser.add_argument("checkpoint", metavar="CHECKPOINT")
    options.output(parser, "FILE.keras", "the model to write")
    options.mel(parser, "the mel that it was trained on, if not what its files say")
    options.settings(parser, "scale=slaney")


def run(given: Any) -> None:
    require(Path(given.output).suffix == ".keras", f"{given.output}: the name must end in .keras")
    files.protect(given.output, files.existing(given.checkpoint))
    from wavegrad_tf.importing import import_checkpoint

    model = import_checkpoint(given.checkpoint, given.mel, parse_settings(given.set))
    model.save(given.output)
    mel, iterations = model.config.mel, len(model.config.schedule())
    console.say(
        f"{given.output}: {model.count_params():,} parameters, {mel.mels} bands at "
        f"{mel.sample_rate} Hz, {iterations} iterations unless told otherwise"
    )
