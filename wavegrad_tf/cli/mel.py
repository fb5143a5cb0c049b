"""Writes the mel of each recording, or of each in a folder, as float32 [frames, mels].

A mel that is named here, in any format that vocode reads, is written in that form too.
"""

from pathlib import Path
from typing import Any

from wavegrad_tf.cli import batch, options
from wavegrad_tf.cli.options import Parser, UsageError
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import convention
from wavegrad_tf.core.mel.reading import is_mel_file, read_mel
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.runtimes.facts import read_facts


def define(parser: Parser) -> None:
    parser.add_argument("inputs", metavar="AUDIO", nargs="+")
    options.output(parser, "OUT", "a .npy file for one input, else a folder for <stem>.npy")
    options.model(parser)
    options.mel(parser, "make this mel instead of a model's")
    options.layout(parser)


def run(given: Any) -> int:
    if given.model and given.mel:
        raise UsageError("give --model or --mel, not both")
    config: MelConfig = (
        convention(given.mel) if given.mel else read_facts(given.model).description.mel
    )
    sources = batch.gather(given.inputs, config, mels_in_folders=False)
    pairs = batch.plan(given.inputs, sources, given.output, ".npy")
    require(
        all(target.suffix.lower() == ".npy" for _, target in pairs),
        f"{given.output}: a mel's name must end in .npy",
    )

    def job(source: batch.Source, target: Path, _: object) -> str:
        if is_mel_file(source):
            mel = read_mel(source, config, given.layout)
        else:
            mel = analyse(source, None, config)[0]
        files.write_array(target, mel)
        return f"{len(mel)} frames of {config.mels} bands"

    return batch.work_through(pairs, job)
